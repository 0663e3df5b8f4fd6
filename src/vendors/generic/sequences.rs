//! The write sequences of a profile's `control` section. Each reads all that it needs first, and then decides.

use std::sync::Arc;
use std::time::Duration;

use super::device::{Device, merged};
use crate::control::driver::{Step, View};
use crate::model::modbus::{Read, Request, Write};
use crate::profile::control::{Content, Setting};

const READ_BACK_LAG: Duration = Duration::from_secs(1);
/// A device may show a write only some time after it has taken it.
const VERIFY_ATTEMPTS: u8 = 3;
const VERIFY_PAUSE: Duration = Duration::from_secs(1);

impl Device {
    pub fn setpoint_step(&self) -> Step {
        let this = self.clone();
        Step::Setpoint(Arc::new(move |setpoint, _, view| Ok(this.setpoint_writes(setpoint.total(), view))))
    }

    /// Sets the device's timeout, switches to external control, and writes the first setpoint.
    pub fn take_control(&self) -> Vec<Step> {
        let external = self.external_reads().filter(|_| self.restored().next().is_some());
        let reads = self.control.start_settings().flat_map(|setting| self.reads_for(setting));
        self.read_then(reads.chain(external).chain(self.restored().map(Setting::place)), |this, view| {
            this.remember_earlier(view);
            let before = this
                .usable_timeout(view)
                .iter()
                .chain(&this.control.start)
                .flat_map(|setting| this.steps(setting, view));
            let after = this.control.enable.iter().flat_map(|setting| this.steps(setting, view));
            Ok(before.chain([this.setpoint_step()]).chain(after).collect())
        })
    }

    /// Zero power, confirmed, then the `release` writes. A leftover is what was found without a lease.
    pub fn hand_back(&self, is_leftover: bool) -> Vec<Step> {
        let this = self.clone();
        let stop = Step::then(move |view| Ok(this.stop_writes(view).into_iter().map(Step::Write).collect()));
        [stop].into_iter().chain(self.after_stop(is_leftover, !is_leftover)).collect()
    }

    fn after_stop(&self, is_leftover: bool, may_lag: bool) -> Vec<Step> {
        let reads = self.control.release.iter().flat_map(|setting| self.reads_for(setting));
        self.read_then(self.power_reads().chain(self.external_reads()).chain(reads), move |this, view| {
            // After a very short lease the registers may not show its start yet, and nothing would be put back.
            if may_lag && this.is_external(view) == Some(false) {
                return Ok([vec![Step::Pause(READ_BACK_LAG)], this.after_stop(is_leftover, false)].concat());
            }
            // Under its own control, a device may ignore the write or put its own setpoint there.
            if this.is_external(view) != Some(false) && this.shows_power(&this.stop_writes(view), view) != Some(true) {
                return Err("the setpoint does not read back as zero".into());
            }
            let steps = |setting: &Setting| match setting.restores {
                true => this.restore(setting, is_leftover, view),
                false => this.steps(setting, view),
            };
            Ok(this.control.release.iter().flat_map(steps).collect())
        })
    }

    pub fn reset_alarms(&self) -> Vec<Step> {
        let reads = self.control.reset_alarms.iter().flat_map(|setting| self.reads_for(setting));
        self.read_then(reads, |this, view| {
            Ok(this.control.reset_alarms.iter().flat_map(|setting| this.steps(setting, view)).collect())
        })
    }

    fn read_then(
        &self,
        reads: impl Iterator<Item = Read>,
        decide: impl Fn(&Self, &View) -> Result<Vec<Step>, String> + Send + Sync + 'static,
    ) -> Vec<Step> {
        let this = self.clone();
        merged(reads).into_iter().map(Step::Read).chain([Step::then(move |view| decide(&this, view))]).collect()
    }

    /// What decides whether a setting is written.
    fn reads_for(&self, setting: &Setting) -> Vec<Read> {
        let own = (setting.is_stored || setting.restores).then(|| setting.place());
        setting.unless.iter().flat_map(|condition| condition.reads(&self.profile.plan)).chain(own).collect()
    }

    fn steps(&self, setting: &Setting, view: &View) -> Vec<Step> {
        self.write_steps(setting, setting.write(view.polled.word_order()), view)
    }

    fn write_steps(&self, setting: &Setting, write: Option<Write>, view: &View) -> Vec<Step> {
        let is_excused = setting.unless.as_ref().is_some_and(|condition| self.holds(condition, view) == Some(true));
        let is_there = |write: &Write| (setting.is_stored || setting.restores) && view.shows(write);
        let Some(write) = write.filter(|write| !is_excused && !is_there(write)) else { return Vec::new() };
        let mut steps = vec![Step::Write(write.clone())];
        steps.extend(setting.pause.map(Step::Pause));
        if setting.is_verified {
            steps.extend(verify(write, VERIFY_ATTEMPTS));
        }
        steps
    }

    fn restored(&self) -> impl Iterator<Item = &Setting> {
        self.control.release.iter().filter(|setting| setting.restores)
    }

    /// What is there while external control is on is not the owner's choice, so it is not kept.
    fn remember_earlier(&self, view: &View) {
        let found = self.restored().map(Setting::place).filter_map(|place| Some((place, view.words(&place)?)));
        if self.is_external(view) == Some(true) {
            self.memory().earlier.get_or_insert_default();
        } else {
            self.memory().earlier = Some(found.collect());
        }
    }

    fn restore(&self, setting: &Setting, is_leftover: bool, view: &View) -> Vec<Step> {
        let (place, order) = (setting.place(), view.polled.word_order());
        let earlier = self.memory().earlier.clone();
        let is_untouched = earlier.is_none() && !is_leftover;
        let ours = self.control.start_settings().filter(|own| own.place() == place).find_map(|own| own.write(order));
        let was_changed_since = ours.zip(view.words(&place)).is_some_and(|(ours, now)| now != ours.words());
        if is_untouched || was_changed_since {
            return Vec::new();
        }
        match (earlier.into_iter().flatten().find(|(known, _)| *known == place), &setting.content) {
            (Some((_, words)), _) => self.write_steps(setting, setting.target.write_words(words), view),
            (None, Content::Points(points)) => {
                let (setting, points) = (setting.clone(), points.clone());
                let reads: Vec<_> = points.iter().map(|point| self.profile.plan.points[*point].place).collect();
                self.read_then(reads.into_iter(), move |this, view| {
                    let number =
                        points.iter().filter_map(|point| this.number(*point, view)).find(|number| *number > 0.0);
                    Ok(this.write_steps(&setting, number.and_then(|number| setting.target.write(number, order)), view))
                })
            }
            (None, _) => self.steps(setting, view),
        }
    }
}

fn verify(write: Write, attempts: u8) -> Vec<Step> {
    let read = Step::Read(write.target());
    let check = Step::then(move |view| match attempts {
        _ if view.shows(&write) => Ok(Vec::new()),
        0 | 1 => Err(format!(
            "the device's own timeout could not be set, so no setpoint was sent: the {} does not read back",
            Request::Write(write.clone())
        )),
        _ => Ok([Step::Pause(VERIFY_PAUSE)].into_iter().chain(verify(write.clone(), attempts - 1)).collect()),
    });
    vec![read, check]
}
