//! What a profile's `control` section means on one device, and what is remembered of that device.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::control::driver::View;
use crate::model::command::Power;
use crate::model::modbus::{Read, Write};
use crate::profile::control::{Control, Requirement, Setting};
use crate::profile::point::Point;
use crate::profile::{Build, Condition, Profile, SetpointRegister};

/// Its clones share their memory, since the steps of a sequence outlive the call that made them.
#[derive(Clone)]
pub struct Device {
    pub profile: Arc<Profile>,
    pub control: Arc<Control>,
    memory: Arc<Mutex<Memory>>,
}

#[derive(Default)]
pub struct Memory {
    /// The last values of the points on which the setpoints depend. One failed read must not change the writes.
    numbers: Vec<(usize, f64)>,
    /// What the registers that a release restores held before the last lease. `None` before the first.
    pub earlier: Option<Vec<(Read, Vec<u16>)>>,
}

impl Device {
    pub fn new(profile: &Arc<Profile>) -> Option<Self> {
        Some(Self { profile: profile.clone(), control: profile.control.clone()?, memory: Arc::default() })
    }

    pub fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn observe(&self, view: &View) {
        for point in self.control.setpoints().flat_map(SetpointRegister::dependencies) {
            if let Some(number) = view.polled.number(&self.profile.plan.points[point], 0).filter(|number| *number > 0.0)
            {
                let numbers = &mut self.memory().numbers;
                numbers.retain(|(known, _)| *known != point);
                numbers.push((point, number));
            }
        }
    }

    pub fn build(&self, register: &SetpointRegister, view: &View) -> Build {
        let memory = self.memory();
        let number = |point: usize| memory.numbers.iter().find(|(known, _)| *known == point).map(|(_, number)| *number);
        Build {
            word_order: view.polled.word_order(),
            rating: register.percent_of.and_then(number),
            phases: register.phase_count().and_then(number),
        }
    }

    pub fn setpoint_writes(&self, power: Power, view: &View) -> Vec<Write> {
        let values = self.control.setpoints().zip([power.active_w, power.reactive_var]);
        values.flat_map(|(register, value)| register.writes(value, self.build(register, view))).collect()
    }

    pub fn stop_writes(&self, view: &View) -> Vec<Write> {
        self.control.setpoints().flat_map(|register| register.stop_writes(self.build(register, view))).collect()
    }

    /// The registers of the active power that the device can give back.
    pub fn power_reads(&self) -> impl Iterator<Item = Read> {
        self.control.power.targets().into_iter().filter_map(|target| target.read_back())
    }

    /// Whether the active power reads back as these writes left it. `None` if the device has refused the read.
    pub fn shows_power(&self, writes: &[Write], view: &View) -> Option<bool> {
        let checks = lasting(writes).filter_map(|write| Some((self.control.power.read_back_of(write)?, write)));
        checks.into_iter().try_fold(true, |all, (read, write)| Some(view.words(&read)? == write.words() && all))
    }

    /// The writes that set the device's timeout. A device that does not meet its requirements may lack the registers.
    pub fn usable_timeout(&self, view: &View) -> &[Setting] {
        let timeout = self.control.device_timeout.as_ref().filter(|timeout| unmet(&timeout.requires, view).is_none());
        timeout.map_or(&[], |timeout| &timeout.set)
    }

    pub fn external_reads(&self) -> impl Iterator<Item = Read> {
        self.control.external_if.iter().flat_map(|condition| condition.reads(&self.profile.plan))
    }

    /// Whether external control is switched on. `None` if the profile or the device does not say.
    pub fn is_external(&self, view: &View) -> Option<bool> {
        self.holds(self.control.external_if.as_ref()?, view)
    }

    /// By the registers that the control has read for itself.
    pub fn holds(&self, condition: &Condition, view: &View) -> Option<bool> {
        condition.holds(&self.profile.plan, |point| bits(point, view))
    }

    /// By the registers that the control has read for itself.
    pub fn number(&self, point: usize, view: &View) -> Option<f64> {
        let point = &self.profile.plan.points[point];
        view.polled.adjust(point, 0, point.number(bits(point, view)?)?)
    }
}

fn bits(point: &Point, view: &View) -> Option<u64> {
    point.bits(&view.words(&point.place)?, view.polled.word_order())
}

/// The reason of the first requirement that the polled registers do not show to be met.
pub fn unmet(requirements: &[Requirement], view: &View) -> Option<String> {
    let unmet = requirements.iter().find(|requirement| view.polled.holds(&requirement.condition) != Some(true))?;
    Some(unmet.reason.clone())
}

/// The writes that no later one overwrites.
pub fn lasting(writes: &[Write]) -> impl Iterator<Item = &Write> {
    let lasts =
        |(index, write): &(usize, &Write)| writes[index + 1..].iter().all(|later| later.target() != write.target());
    writes.iter().enumerate().filter(lasts).map(|(_, write)| write)
}

/// As few requests as read the same registers and no others.
pub fn merged(reads: impl Iterator<Item = Read>) -> Vec<Read> {
    const MAX_COUNT: u32 = 125;
    let mut reads: Vec<_> = reads.collect();
    let space = |read: &Read| (read.port, read.unit, read.space);
    let end = |read: &Read| u32::from(read.address) + u32::from(read.count);
    reads.sort_by_key(|read| (space(read), read.address));
    reads.dedup_by(|next, kept| {
        let count = end(kept).max(end(next)).saturating_sub(kept.address.into());
        let joins = space(next) == space(kept) && u32::from(next.address) <= end(kept) && count <= MAX_COUNT;
        if joins {
            kept.count = count as u16;
        }
        joins
    });
    reads
}
