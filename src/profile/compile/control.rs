//! Checks the `control` section.

use std::time::Duration;

use super::conditions::condition;
use super::lookup::{Found, find_all};
use super::setpoints::setpoint;
use super::writable::{BEYOND_REGISTER, plain_register, target, write_function};
use super::{Checked, ensure, only_if};
use crate::model::modbus::{Order, Read};
use crate::profile::control::{Content, Control, DeviceTimeout, Keepalive, Requirement, Setting};
use crate::profile::format::{ControlFile, DeviceTimeoutFile, ProfileFile, RequirementFile, WriteFile, WritesFile};
use crate::profile::plan::Plan;
use crate::profile::{SetpointRegister, Target};
use crate::yaml::{At, Flag, Time};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// The list that a write is in, which decides the keys that it may have.
#[derive(Clone, Copy, PartialEq)]
enum List {
    Timeout,
    Start,
    Release,
    ResetAlarms,
}

/// Also adds the points that must be known before a setpoint to the plan's dependencies.
pub fn compile(profile: &ProfileFile, file: &At<ControlFile>, plan: &mut Plan) -> Checked<Control> {
    let section = Section { profile, plan };
    let control = Control {
        runs_itself: file.runs_itself.unwrap_or_default().0,
        shares_terminals: file.shares_terminals.unwrap_or_default().0,
        keeps_own_limits: file.keeps_own_limits.unwrap_or_default().0,
        requires: section.requirements(file.requires.as_ref())?,
        device_timeout: file.device_timeout.as_ref().map(|timeout| section.device_timeout(timeout)).transpose()?,
        external_if: file.external_if.as_ref().map(|given| condition(plan, given, Found::single)).transpose()?,
        start: section.settings(&file.start, List::Start)?,
        power: setpoint(profile, plan, &file.power_w)?,
        reactive_power: file.reactive_power_var.as_ref().map(|given| setpoint(profile, plan, given)).transpose()?,
        enable: section.settings(&file.enable, List::Start)?,
        keepalive: section.keepalive(file)?,
        release: section.settings(&file.release, List::Release)?,
        reset_alarms: section.settings(&file.reset_alarms, List::ResetAlarms)?,
    };
    check_as_a_whole(file, &control)?;

    let timeout = control.device_timeout.iter().flat_map(|timeout| &timeout.requires);
    let required = control.requires.iter().chain(timeout).flat_map(|requirement| requirement.condition.points());
    let of_setpoints = control.setpoints().flat_map(SetpointRegister::dependencies);
    plan.dependencies.extend(required.chain(of_setpoints));
    Ok(control)
}

fn check_as_a_whole(file: &ControlFile, control: &Control) -> Checked<()> {
    let rule = "needs `release` writes that hand the device back when the lease ends";
    only_if(control.start.is_empty() || !control.release.is_empty(), file.start.as_ref(), rule)?;
    only_if(control.enable.is_empty() || !control.release.is_empty(), file.enable.as_ref(), rule)?;

    let covers =
        |setpoint: &SetpointRegister, place: Read| setpoint.targets().iter().any(|own| own.place().overlaps(&place));
    let is_setpoint = |place: Read| control.setpoints().any(|setpoint| covers(setpoint, place));
    let mut reactive = control.reactive_power.iter().flat_map(SetpointRegister::targets);
    let is_clear = reactive.all(|target| !covers(&control.power, target.place()));
    only_if(is_clear, file.reactive_power_var.as_ref(), "overlaps the register of `power_w`")?;
    let register = control.keepalive.as_ref().and_then(|keepalive| keepalive.register.as_ref());
    let register = register.map(|(target, _)| target.place());
    only_if(!register.is_some_and(is_setpoint), file.keepalive.as_ref(), "would overwrite a setpoint")?;

    let set = file.device_timeout.as_ref().and_then(|timeout| timeout.set.as_ref());
    let written = [set, file.start.as_ref(), file.enable.as_ref()].into_iter().flatten().flat_map(|list| list.iter());
    let repeated: Vec<_> = control.start_settings().filter(|setting| setting.repeats).map(Setting::place).collect();
    for (write, setting) in written.zip(control.start_settings()) {
        let place = setting.place();
        if setting.repeats {
            ensure(control.keepalive.is_some(), write, "`repeat` needs a `keepalive` or a `rewrite_interval`")?;
            ensure(!is_setpoint(place), write, "`repeat` would overwrite a setpoint")?;
        }
        let is_rewritten = is_setpoint(place) || repeated.iter().chain(&register).any(|other| other.overlaps(&place));
        let rule = "a `stored` register is in flash, so no keepalive or setpoint may write it again and again";
        ensure(!(setting.is_stored && is_rewritten), write, rule)?;
    }

    if let Some((given, after)) = file.device_timeout.as_ref().and_then(|given| Some((given, given.after.0?))) {
        let is_in_time = control.keepalive.as_ref().is_some_and(|keepalive| keepalive.interval <= after / 2);
        ensure(is_in_time, &given.after, "needs a `keepalive` or a `rewrite_interval` of at most half this time")?;
    }
    Ok(())
}

struct Section<'a> {
    profile: &'a ProfileFile,
    plan: &'a Plan,
}

impl Section<'_> {
    fn requirements(&self, list: Option<&Vec<RequirementFile>>) -> Checked<Vec<Requirement>> {
        let requirement = |RequirementFile { that, otherwise }: &RequirementFile| {
            Ok(Requirement { condition: condition(self.plan, that, Found::single)?, reason: otherwise.0.trim().into() })
        };
        list.into_iter().flatten().map(requirement).collect()
    }

    fn device_timeout(&self, file: &At<DeviceTimeoutFile>) -> Checked<DeviceTimeout> {
        let after = file.after.0;
        let is_bare = file.set.is_none() && file.requires.is_none();
        ensure(after.is_some() || is_bare, file, "a device without a timeout takes neither `set` nor `requires`")?;
        let requires = self.requirements(file.requires.as_ref())?;
        Ok(DeviceTimeout { after, requires, set: self.settings(&file.set, List::Timeout)? })
    }

    fn keepalive(&self, file: &ControlFile) -> Checked<Option<Keepalive>> {
        let reactive = file.reactive_power_var.as_ref().and_then(|setpoint| setpoint.rewrite_interval.as_ref());
        only_if(false, reactive, "belongs in `power_w`, and then holds for both setpoints")?;
        let rewrite = file.power_w.rewrite_interval.as_ref();
        let intervals = || file.keepalive.iter().map(|keepalive| &keepalive.interval).chain(rewrite);
        intervals().try_for_each(|given| ensure(given.0 >= SHORTEST_INTERVAL, given, "must be at least 100ms"))?;
        let Some(interval) = intervals().map(|given| given.0).min() else { return Ok(None) };
        let register = file.keepalive.as_ref().map(|given| {
            let counts = given.counts.unwrap_or_default().0;
            ensure(counts != given.value.value.is_some(), given, "give either `value` or `counts: true`")?;
            let target = plain_register(self.profile, (&given.address, given.unit.as_ref()), given.function.as_ref())?;
            Ok((target, given.value.value.map(|value| value.0)))
        });
        Ok(Some(Keepalive { interval, register: register.transpose()?, rewrites_setpoint: rewrite.is_some() }))
    }

    fn settings(&self, writes: &WritesFile, list: List) -> Checked<Vec<Setting>> {
        writes.iter().flat_map(|writes| writes.iter()).map(|write| self.setting(write, list)).collect()
    }

    fn setting(&self, write: &At<WriteFile>, list: List) -> Checked<Setting> {
        let is_set = |key: Option<At<Flag>>| key.is_some_and(|flag| flag.0);
        let rule = "applies only in `device_timeout.set`, `start` and `enable`";
        only_if(matches!(list, List::Timeout | List::Start), write.repeat.as_ref(), rule)?;
        only_if(list == List::Timeout, write.read_back.as_ref(), "applies only in `device_timeout.set`")?;
        only_if(list == List::Release, write.restore.as_ref(), "applies only in `release`")?;
        only_if(is_set(write.restore), write.value_from.as_ref(), "needs `restore: true`")?;
        only_if(!is_set(write.repeat), write.unless.as_ref(), "excludes `repeat`")?;
        let is_short = write.pause.is_none_or(|pause| pause.0 <= LONGEST_PAUSE);
        only_if(is_short, write.pause.as_ref(), &format!("must be at most {}", Time(LONGEST_PAUSE)))?;

        let (target, content) = self.content(write, is_set(write.restore))?;
        Ok(Setting {
            target,
            content,
            is_stored: write.stored.unwrap_or_default().0,
            unless: write.unless.as_ref().map(|given| condition(self.plan, given, Found::single)).transpose()?,
            repeats: is_set(write.repeat),
            is_verified: list == List::Timeout && write.read_back.is_none_or(|reads| reads.0),
            restores: is_set(write.restore),
            pause: write.pause.map(|pause| pause.0),
        })
    }

    fn content(&self, write: &At<WriteFile>, restores: bool) -> Checked<(Target, Content)> {
        const SIZES: &str = "a coil takes 0 or 1, and a write takes 1 to 123 registers";
        let WriteFile { address, unit, function, value, values, value_from, .. } = &write.value;
        let mut target =
            target(self.profile, (address, unit.as_ref()), &write.encoding(), (function.as_ref(), None), None)?;
        let content = match (value, values, value_from) {
            (Some(value), None, None) => {
                let words = target.write(value.0, Order::default()).map(|write| write.words().to_vec());
                let written = words.and_then(|words| target.decode(&words, Order::default()));
                let is_coil = target.place().space.holds_bits();
                ensure(written == Some(value.0), value, if is_coil { SIZES } else { BEYOND_REGISTER })?;
                Content::Number(value.0)
            }
            (None, Some(values), None) => {
                let is_raw = write.kind.is_none() && !target.encoding.is_scaled() && !target.encoding.swap_bytes;
                ensure(is_raw, values, "are raw registers, and take no `type` or `scale`; give one `value` instead")?;
                let words: Vec<_> = values.iter().map(|value| value.0).collect();
                self.profile.pdu_address(address, words.len() as u64)?;
                target.function = write_function(function.as_ref(), words.len())?;
                ensure(target.write_words(words.clone()).is_some(), address, SIZES)?;
                Content::Words(words)
            }
            (None, None, Some(names)) => {
                let points = find_all(self.plan, names)?.into_iter().map(|found| Ok(found.number()?.single()?.index));
                Content::Points(points.collect::<Checked<_>>()?)
            }
            (None, None, None) if restores => Content::Points(Vec::new()),
            _ => return Err(write.problem("give either `value` or `values`")),
        };
        Ok((target, content))
    }
}
