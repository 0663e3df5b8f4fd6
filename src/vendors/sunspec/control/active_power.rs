//! Model 704: an active power setpoint, in watts or in percent of the inverter's maximum.

use sunspec::Value;
use sunspec::models::model704::{WSetEna, WSetEnaRvrt, WSetMod};

use super::interface::{
    Interface, NOT_DISABLED, NOT_ENABLED, REVERSION_TIME_S, SETTLING_TIME, TIMER_NOT_SET, confirm, write, writes,
};
use crate::control::driver::Step;
use crate::model::modbus::{Read, Space, Write};
use crate::profile::Registers;
use crate::vendors::sunspec::catalog::PowerControl as Control;
use crate::vendors::sunspec::model::Model;
use crate::vendors::sunspec::system::System;

const TIMER_NOT_RUNNING: &str = "the device's reversion timer does not run, so it would not stop by itself; to control it \
                                 anyway, add `no_device_timeout` to `control.allow`";

pub struct ActivePower<'a> {
    model: Model<'a, Control>,
    mode: WSetMod,
    /// What 100 % stands for.
    max_power_w: Option<f64>,
}

impl<'a> ActivePower<'a> {
    pub fn find(registers: &'a Registers) -> Option<Self> {
        let model = Model::<Control>::find(registers)?;
        model.get(Control::W_SET_ENA)??;
        let in_watts = model.number(Control::W_SET).map(|_| WSetMod::Watts);
        let mode = in_watts.or(model.number(Control::W_SET_PCT).map(|_| WSetMod::WMaxPct))?;
        Some(Self { model, mode, max_power_w: System::new(registers).max_active_power_w() })
    }

    fn has<T>(&self, point: sunspec::Point<Control, Option<T>>) -> bool
    where
        Option<T>: Value,
    {
        self.model.get(point).flatten().is_some()
    }

    fn counts(&self, counts: i32) -> Option<Write> {
        Some(match self.mode {
            WSetMod::Watts => write(&self.model, Control::W_SET, Some(counts)),
            _ => write(&self.model, Control::W_SET_PCT, Some(counts.try_into().ok()?)),
        })
    }

    /// Makes zero the power that the device reverts to.
    fn zero_reversion(&self) -> Option<Write> {
        match self.mode {
            WSetMod::Watts => self.has(Control::W_SET_RVRT).then(|| write(&self.model, Control::W_SET_RVRT, Some(0))),
            _ => self.has(Control::W_SET_PCT_RVRT).then(|| write(&self.model, Control::W_SET_PCT_RVRT, Some(0))),
        }
    }

    fn reversion_enable(&self, value: WSetEnaRvrt) -> Option<Write> {
        self.has(Control::W_SET_ENA_RVRT).then(|| write(&self.model, Control::W_SET_ENA_RVRT, Some(value)))
    }

    /// Goes on if the time left is above zero. Otherwise it takes these steps, or fails without them.
    fn unless_counting(&self, otherwise: Option<Vec<Step>>) -> Vec<Step> {
        let time_left = Control::W_SET_RVRT_REM;
        let read = Read::new(Space::Holding, self.model.address() + time_left.offset, time_left.length);
        let check = |otherwise: Option<Vec<Step>>| {
            Step::then(move |view| match view.words(&read).as_deref().map(Option::<u32>::decode) {
                Some(Ok(Some(1..))) => Ok(Vec::new()),
                _ => otherwise.clone().ok_or(TIMER_NOT_RUNNING.into()),
            })
        };
        vec![Step::Read(read), check(Some(vec![Step::Pause(SETTLING_TIME), Step::Read(read), check(otherwise)]))]
    }
}

impl Interface for ActivePower<'_> {
    fn addresses_battery(&self) -> bool {
        false
    }

    fn step_w(&self) -> Option<f64> {
        match self.mode {
            WSetMod::Watts => self.model.resolution(Control::W_SET),
            _ => Some((self.model.resolution(Control::W_SET_PCT)? * self.max_power_w? * 1e7).round() / 1e9),
        }
    }

    fn most_w(&self) -> Option<f64> {
        match self.mode {
            WSetMod::Watts => Some(self.step_w()? * f64::from(i32::MAX)),
            _ => Some(self.max_power_w?.min(self.step_w()? * f64::from(i16::MAX))),
        }
    }

    fn setpoint(&self, power_w: f64) -> Option<Write> {
        match power_w {
            0.0 => self.counts(0),
            _ if power_w.abs() > self.most_w()? + 1e-6 => None,
            _ => self.counts((power_w / self.step_w()?).round() as i32),
        }
    }

    fn timer(&self) -> Option<Write> {
        let seconds = Some(REVERSION_TIME_S.into());
        self.has(Control::W_SET_RVRT_TMS).then(|| write(&self.model, Control::W_SET_RVRT_TMS, seconds))
    }

    fn enable(&self) -> Write {
        write(&self.model, Control::W_SET_ENA, Some(WSetEna::Enabled))
    }

    fn is_enabled(&self) -> bool {
        self.model.shows(&self.enable())
    }

    fn is_in_force(&self) -> bool {
        self.is_enabled() && self.model.get(Control::W_SET_MOD).flatten().is_none_or(|mode| mode == self.mode)
    }

    fn shows(&self, write: &Write) -> bool {
        self.model.shows(write)
    }

    /// The standard's description of `WSetEnaRvrt` can be read in two ways: as the value that `WSetEna` reverts to, or
    /// as the switch of the timer. 0 hands control back under the first, and never expires under the second. 1, with a
    /// reversion power of zero, stops the battery under both. So 0 is kept only if the timer is seen to run with it.
    fn start(&self, setpoint: Step, needs_timer: bool) -> Vec<Step> {
        let shows_time_left = self.has_timer() && self.has(Control::W_SET_RVRT_REM);
        let stays_enabled = self.zero_reversion().and(self.reversion_enable(WSetEnaRvrt::Enabled));
        let hands_back = self.reversion_enable(WSetEnaRvrt::Disabled);
        let after_expiry =
            if shows_time_left && needs_timer { hands_back } else { stays_enabled.clone().or(hands_back) };
        let reversion: Vec<_> = [self.zero_reversion(), after_expiry, self.timer()].into_iter().flatten().collect();

        let mut steps = writes(reversion.clone());
        if needs_timer {
            steps.extend(confirm(reversion, TIMER_NOT_SET));
        }
        // The register of the other mode may hold anything, so the mode must be right before the enable.
        let mode = self.has(Control::W_SET_MOD).then(|| write(&self.model, Control::W_SET_MOD, Some(self.mode)));
        steps.extend(writes(self.counts(0).into_iter().chain(mode.clone())));
        steps.extend(confirm(mode.into_iter().collect(), "the device does not take the mode of the setpoint"));
        steps.push(Step::Write(self.enable()));
        steps.extend(confirm(vec![self.enable()], NOT_ENABLED));
        if needs_timer && shows_time_left {
            let second_try = |switch| [writes([switch, self.enable()]), self.unless_counting(None)].concat();
            steps.extend(self.unless_counting(stays_enabled.map(second_try)));
        }
        steps.push(setpoint);
        steps
    }

    fn release(&self) -> Vec<Step> {
        let disable = write(&self.model, Control::W_SET_ENA, Some(WSetEna::Disabled));
        [writes(self.counts(0).into_iter().chain([disable.clone()])), confirm(vec![disable], NOT_DISABLED)].concat()
    }
}
