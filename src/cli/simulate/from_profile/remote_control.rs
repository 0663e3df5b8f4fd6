//! Behaves as a profile's `control` section says that its device does.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bessgate_sim::WriteEffect;

use crate::model::modbus::Read;
use crate::profile::control::{Control, Setting};
use crate::profile::image::{RegisterImage, each_register};
use crate::profile::{Build, Profile};

pub struct RemoteControl {
    control: Arc<Control>,
    /// What each register must hold before a setpoint counts.
    start_words: HashMap<Read, u16>,
    /// `external_if` tests registers that no client writes, so they must be made to follow.
    shows_external: bool,
    timeout: Option<Duration>,
    /// Of the last write, while a client is in control.
    last_write: Option<Duration>,
}

impl RemoteControl {
    /// `watchdog` is the timeout of a device that has a keepalive and no `device_timeout`.
    pub fn new(
        profile: &Profile,
        control: &Arc<Control>,
        image: &mut RegisterImage,
        watchdog: Option<Duration>,
    ) -> Self {
        for requirement in
            control.requires.iter().chain(control.device_timeout.iter().flat_map(|timeout| &timeout.requires))
        {
            image.satisfy(&requirement.condition, true);
        }
        let settings = control.start.iter().chain(&control.enable).filter(|setting| setting.unless.is_none());
        let writes: Vec<_> = settings.filter_map(|setting| setting.write(image.word_order())).collect();
        let words = writes.iter().flat_map(|write| each_register(write.target()).zip(write.words().iter().copied()));
        let is_reset = |one: &Read| control.reset_alarms.iter().any(|setting| setting.place().overlaps(one));
        let is_keepalive = |one: &Read| {
            control
                .keepalive
                .iter()
                .flat_map(|keepalive| &keepalive.register)
                .any(|(target, _)| target.place().overlaps(one))
        };
        let mut external = control.external_if.iter().flat_map(|condition| condition.reads(&profile.plan));
        if let Some(condition) = &control.external_if {
            image.satisfy(condition, false);
        }
        Self {
            control: control.clone(),
            start_words: words
                .filter(|(one, _)| !is_setpoint(control, *one) && !is_reset(one) && !is_keepalive(one))
                .collect(),
            shows_external: !external.any(|read| control.places().any(|place| place.overlaps(&read))),
            timeout: control
                .device_timeout
                .as_ref()
                .map_or(control.keepalive.as_ref().and(watchdog), |timeout| timeout.after),
            last_write: None,
        }
    }

    /// The image has the written words already.
    pub fn on_write(&mut self, place: Read, image: &RegisterImage, now: Duration) -> WriteEffect {
        let control = &self.control;
        let is_this = |setting: &Setting| {
            setting.place() == place
                && setting.write(image.word_order()).is_some_and(|write| write.words() == image.get(place))
        };
        let starts = control.start_settings().any(is_this);
        if control.release.iter().any(is_this) && !starts {
            self.last_write = None;
        } else if starts || is_setpoint(control, place) || self.last_write.is_some() {
            self.last_write = Some(now);
        }
        if control.reset_alarms.iter().any(is_this) {
            WriteEffect::ResetAlarms
        } else if starts && !control.runs_itself {
            WriteEffect::Start
        } else {
            WriteEffect::None
        }
    }

    fn is_in_control(&self, image: &RegisterImage) -> bool {
        self.last_write.is_some() && self.start_words.iter().all(|(one, word)| image.get(*one) == [*word])
    }

    pub fn show(&self, image: &mut RegisterImage) {
        if let Some(condition) = self.control.external_if.as_ref().filter(|_| self.shows_external) {
            image.satisfy(condition, self.is_in_control(image));
        }
    }

    pub fn setpoint(&self, image: &RegisterImage) -> (f64, f64) {
        if !self.is_in_control(image) {
            return (0.0, 0.0);
        }
        (
            image.setpoint(&self.control.power),
            self.control.reactive_power.as_ref().map_or(0.0, |register| image.setpoint(register)),
        )
    }

    pub fn timeout_at(&self, image: &RegisterImage) -> Option<Duration> {
        (self.setpoint(image) != (0.0, 0.0)).then_some(self.last_write? + self.timeout?)
    }

    pub fn time_out(&mut self, image: &mut RegisterImage) {
        self.last_write = None;
        let build = Build { word_order: image.word_order(), rating: None, phases: Some(3.0) };
        for write in self.control.setpoints().flat_map(|register| register.stop_writes(build)) {
            image.put(write.target(), write.words());
        }
    }
}

fn is_setpoint(control: &Control, place: Read) -> bool {
    control.setpoints().flat_map(|register| register.targets()).any(|target| target.place().overlaps(&place))
}
