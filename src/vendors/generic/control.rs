//! The simple control that a profile of one's own declares.

use std::sync::Arc;

use crate::control::driver::{
    Driver, Goal, Held, Interruption, Inverter, KeepaliveSchedule, MovingLimits, Range, Sequence, Step, View,
};
use crate::model::command::Power;
use crate::model::modbus::{Order, Read, Write};
use crate::model::state::{Quantity, Status};
use crate::profile::{Profile, SetpointRegister, SimpleControl};

pub struct Generic(Option<Declared>);

#[derive(Clone)]
struct Declared {
    control: Arc<SimpleControl>,
    word_order: Order,
    reports_status: bool,
    reports_charge_limit: bool,
    reports_discharge_limit: bool,
}

impl Generic {
    pub fn new(profile: &Profile, word_order: Order) -> Self {
        Self(profile.control.clone().map(|control| Declared {
            control: Arc::new(control),
            word_order,
            reports_status: profile.plan.mapping.status.is_some(),
            reports_charge_limit: profile.plan.mapping.has(Quantity::MaxChargePower),
            reports_discharge_limit: profile.plan.mapping.has(Quantity::MaxDischargePower),
        }))
    }
}

impl Driver for Generic {
    fn inverter(&self) -> Option<&dyn Inverter> {
        self.0.as_ref().map(|declared| declared as &dyn Inverter)
    }

    fn reset_alarms(&self) -> Option<Sequence> {
        let writes = &self.0.as_ref()?.control.reset_alarms;
        (!writes.is_empty()).then(|| Sequence { steps: steps(writes), release_first: true })
    }
}

impl Declared {
    fn writes(&self, power: Power) -> Vec<Write> {
        let reactive = self.control.reactive_power.as_ref().map(|register| (register, power.reactive_var));
        std::iter::once((&self.control.power, power.active_w))
            .chain(reactive)
            // The profile was refused unless its whole range can be written.
            .filter_map(|(register, value)| register.target.write(value, self.word_order))
            .collect()
    }

    fn shows_active_power(&self, writes: &[Write], view: &View) -> bool {
        self.read_back().is_empty() || writes.first().is_some_and(|write| view.shows(write))
    }
}

impl Inverter for Declared {
    fn range(&self, _view: &View) -> Option<Range> {
        let step = |register: &SetpointRegister| Some(register.target.step().abs()).filter(|step| *step > 0.0);
        let reactive = self.control.reactive_power.as_ref();
        Some(Range {
            active_w: self.control.power.range,
            reactive_var: reactive.map_or((0.0, 0.0), |register| register.range),
            active_step_w: step(&self.control.power).unwrap_or(1.0),
            reactive_step_var: reactive.and_then(step).unwrap_or(1.0),
        })
    }

    fn moving_limits(&self, view: &View) -> MovingLimits {
        let reported = MovingLimits::from_state(view);
        MovingLimits {
            max_charge_w: if self.reports_charge_limit { reported.max_charge_w } else { f64::INFINITY },
            max_discharge_w: if self.reports_discharge_limit { reported.max_discharge_w } else { f64::INFINITY },
            ..reported
        }
    }

    /// In doubt it is not, since a setpoint of zero would then send the `start` writes.
    fn is_running(&self, view: &View) -> bool {
        match view.state.status {
            Status::Idle if self.reports_status => true,
            Status::Idle | Status::Unknown => self.control.start.is_empty(),
            _ => may_run(view),
        }
    }

    fn start(&self, _goal: &Goal, view: &View) -> Vec<Step> {
        let mut start = steps(&self.control.start);
        start.push(self.setpoint());
        if !may_run(view) {
            start.extend([Step::wait("the device to run", Step::START_LIMIT, may_run), self.setpoint()]);
        }
        start
    }

    fn setpoint(&self) -> Step {
        let this = self.clone();
        Step::setpoint(move |setpoint, _| this.writes(setpoint.total()))
    }

    fn release(&self, _goal: Option<&Goal>) -> Vec<Step> {
        let zero = self.writes(Power::default());
        let mut release = steps(&zero);
        release.extend(self.leftover_reads());
        let this = self.clone();
        release.push(Step::check("the setpoint does not read back as zero", move |view| {
            this.shows_active_power(&zero, view)
        }));
        release.extend(steps(&self.control.release));
        release
    }

    fn interruption(&self, _goal: &Goal, view: &View) -> Option<Interruption> {
        (!may_run(view)).then_some(Interruption::Stopped)
    }

    fn read_back(&self) -> Vec<Read> {
        self.control.power.target.read_back().into_iter().collect()
    }

    fn holds(&self, held: &Held, view: &View) -> bool {
        self.shows_active_power(held.writes, view)
    }

    fn leftover_reads(&self) -> Vec<Step> {
        self.read_back().into_iter().map(Step::Read).collect()
    }

    /// The setpoint does not show what the `start` writes or a keepalive have left, so a suspicion is enough.
    fn has_leftover(&self, suspected: bool, view: &View) -> bool {
        let is_readable = self.read_back().iter().all(|read| view.words(read).is_some());
        suspected || is_readable && !self.shows_active_power(&self.writes(Power::default()), view)
    }

    fn keepalive_schedule(&self) -> Option<KeepaliveSchedule> {
        let keepalive = self.control.keepalive.as_ref()?;
        Some(KeepaliveSchedule { interval: keepalive.interval, also_without_lease: false })
    }

    fn keepalive(&self, _held: Option<&Held>, count: u16, _view: &View) -> Vec<Write> {
        let Some(keepalive) = &self.control.keepalive else { return Vec::new() };
        vec![match keepalive.write.clone() {
            Write::Register { address, .. } if keepalive.counts => Write::Register { address, value: count },
            Write::Registers { address, .. } if keepalive.counts => Write::Registers { address, values: vec![count] },
            constant => constant,
        }]
    }
}

fn may_run(view: &View) -> bool {
    !matches!(view.state.status, Status::Off | Status::Standby | Status::Starting | Status::Fault)
}

fn steps(writes: &[Write]) -> Vec<Step> {
    writes.iter().cloned().map(Step::Write).collect()
}
