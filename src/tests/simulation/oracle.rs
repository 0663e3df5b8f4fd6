//! Judges one device from the outside: by what happened to it, what was published, and what the machine does.

use std::collections::BTreeMap;
use std::time::Duration;

use bessgate_sim::{Behaviour, Breach, Kind, Rule, Simulator, Write};
use serde_json::Value;
use tokio::time::Instant;

use super::claims::Claims;
use super::happening::Happening;
use super::residential;
use super::script::{MAX_CHARGE, MAX_DISCHARGE, MAX_SOC_PCT, MIN_SOC_PCT, Script};
use super::sunspec;
use crate::tests::rig::{Published, Rig};

/// For a release, or a clamp, on a sound and quick link: a poll or two, and a few paced writes.
const REACTION: Duration = Duration::from_secs(5);
/// How many requests to each device that may take on a slow link.
const REACTION_ROUNDS: u32 = 16;
/// For a link to work again once its fault has ended.
const RECOVERY: Duration = Duration::from_secs(15);
/// A keepalive may be on the wire when its lease ends, and is seen at the next sample.
const IN_FLIGHT: Duration = Duration::from_secs(1);
/// A command begins within 15 s, and its writes are tried for as long again.
const LONGEST_COMMAND: Duration = Duration::from_secs(31);
const LONGEST_WRONG_POWER: Duration = Duration::from_secs(30);
/// How long after a disturbance a lease may still end of it, since a device's watchdog runs out late.
const AFTERMATH: Duration = Duration::from_secs(70);

const SLOW_REQUEST: Duration = Duration::from_millis(350);
const MOST_REQUESTS: usize = 200;

/// How often each thing that the runs should cover has happened.
pub type Tally = BTreeMap<String, u64>;

pub struct Oracle<'a> {
    script: &'a Script,
    behaviour: Behaviour,
    simulator: Simulator,
    topic: String,
    pub tally: Tally,
    began: Instant,
    mark: usize,
    claims: Claims,
    faulty: bool,
    hiccups: bool,
    /// From then on the link is sound, and no write is on its way.
    sound_from: Instant,
    /// Until then a lease may end for a cause on the device or its link.
    disturbed_until: Option<Instant>,
    /// The longest delay of a late write that has yet to be sent.
    late_write: Option<Duration>,
    thawed: Option<Instant>,
    past_limit_since: Option<Instant>,
    had_fault: bool,
    restarted: Option<Instant>,
    had_late_write: bool,
    broker_grace_ends: Option<Instant>,
    broker_was_away: bool,
    device_limit_w: f64,
    limits_changed: Instant,
    /// Then a keepalive can cross an Eaton's return to its own control, which no client can prevent.
    may_have_lost_control: bool,
    has_control: bool,
    /// Something may be on the device that a gateway without control knows nothing of.
    may_be_orphaned: bool,
    /// Until when the stream of setpoints under way asks for a lease, and whether that lease has begun.
    stream: Option<(Instant, bool)>,
    /// Since when the machine runs the wrong way or past a site limit, and in which direction.
    wrong_since: Option<(Instant, f64)>,
}

impl<'a> Oracle<'a> {
    pub fn new(script: &'a Script, device: usize, simulator: &Simulator) -> Self {
        let now = Instant::now();
        Self {
            script,
            behaviour: script.devices[device],
            simulator: simulator.clone(),
            topic: format!("dev{device}/"),
            tally: Tally::default(),
            began: now,
            mark: 0,
            claims: Claims::new(script.ttl),
            faulty: false,
            hiccups: false,
            sound_from: now,
            disturbed_until: None,
            late_write: None,
            thawed: None,
            past_limit_since: None,
            had_fault: false,
            restarted: None,
            had_late_write: false,
            broker_grace_ends: None,
            broker_was_away: false,
            device_limit_w: f64::INFINITY,
            limits_changed: now,
            may_have_lost_control: false,
            has_control: true,
            may_be_orphaned: false,
            stream: None,
            wrong_since: None,
        }
    }

    fn count(&mut self, what: &str) {
        *self.tally.entry(what.to_owned()).or_default() += 1;
    }

    fn reaction(&self) -> Duration {
        // The residential makes take about twice as many requests for a poll, and for a release.
        let rounds = match self.script.kind {
            kind if kind.is_residential() => 2 * REACTION_ROUNDS,
            // After a start, it is asked for its list of models first.
            Kind::SunSpec => 3 * REACTION_ROUNDS,
            _ => REACTION_ROUNDS,
        };
        REACTION + self.request_time() * rounds + self.behaviour.read_back_lag * 3
    }

    fn request_time(&self) -> Duration {
        self.script.round_trip() + residential::request_gap(self.script.kind)
    }

    /// Then a round of polls can take longer than an SoC stays valid.
    fn is_bus_full(&self) -> bool {
        self.script.devices.len() > 1 && self.request_time() > SLOW_REQUEST * 7 / 4
    }

    fn disturb(&mut self, from: Instant) {
        self.disturbed_until = self.disturbed_until.max(Some(from + AFTERMATH));
    }

    /// `is_own` is false for what happens to a neighbour on the bus.
    pub fn before(&mut self, id: usize, happening: &Happening, is_own: bool) {
        let now = Instant::now();
        match happening {
            Happening::Fault(_) => (self.faulty, self.had_fault) = (true, true),
            Happening::Hiccup(_) => self.hiccups = true,
            Happening::LateWrite(delay) => {
                (self.faulty, self.may_be_orphaned, self.may_have_lost_control) = (true, true, true);
                self.had_late_write = true;
                self.late_write =
                    self.late_write.max(Some(*delay + residential::unseen_setpoint_lasts(self.script.kind)));
            }
            _ if !is_own => return,
            Happening::Command(command) => self.sent(id, command),
            Happening::Streamed(command, follows) => {
                self.count("commands");
                let has_begun = *follows && self.stream.is_some_and(|(_, has_begun)| has_begun);
                self.stream = Some((self.claims.sent(id, command), has_begun));
                return;
            }
            Happening::Local => (self.faulty, self.may_have_lost_control) = (true, true),
            Happening::Blackout => self.faulty = true,
            Happening::Heal if self.faulty || self.hiccups => {
                self.sound_from = self.sound_from.max(now + RECOVERY + self.late_write.take().unwrap_or_default());
                if std::mem::take(&mut self.faulty) {
                    self.disturb(self.sound_from);
                }
            }
            Happening::BrokerAway(_) => {
                (self.broker_grace_ends, self.broker_was_away) = (Some(now + self.script.grace), true)
            }
            Happening::Reboot | Happening::Trip | Happening::Sleep => {
                self.may_have_lost_control = true;
                self.disturb(now);
            }
            Happening::Limit(watts) => {
                (self.device_limit_w, self.limits_changed) = (*watts, now);
                self.disturb(now);
            }
            Happening::Soc(_) => self.limits_changed = now,
            Happening::Crash(away) | Happening::Stop(away) => {
                self.may_be_orphaned = true;
                self.disturb(now + *away);
            }
            Happening::Freeze { duration, reboots, .. } => {
                // On a slow link a keepalive is likely to be on its way.
                self.may_have_lost_control |= *reboots && self.request_time() > SLOW_REQUEST / 4;
                self.thawed = Some(now + *duration + Duration::from_millis(2));
                self.sound_from = self.sound_from.max(now + *duration + self.reaction());
                self.disturb(now + *duration);
            }
            Happening::Reload { control } => {
                self.has_control = *control;
                self.claims.end_by(now);
                // With control off, the keepalive that some devices need at all times stops.
                self.disturb(now + AFTERMATH * 10);
            }
            Happening::Heal | Happening::ClockStep(_) => {}
        }
        self.stream = None;
    }

    /// The gateway dates it by its own last sign of life, which after a start is the end of the vendor's pause.
    pub fn sent_in_freeze(&mut self, id: usize, command: &Value) {
        let mut command = command.clone();
        command["ttl_s"] = (command["ttl_s"].as_f64().unwrap_or(self.script.ttl.as_secs_f64()) + 2.0).into();
        self.sent(id, &command);
    }

    fn sent(&mut self, id: usize, command: &Value) {
        self.count("commands");
        self.claims.sent(id, command);
    }

    /// After a stop, unlike a crash, every command has had its result.
    pub fn gateway_gone(&mut self, rig: &Rig, in_order: bool) -> Result<(), String> {
        self.check_messages(rig)?;
        self.check_writes()?;
        if in_order && !self.claims.open.is_empty() {
            return Err(format!("results: none for {:?}", self.claims.open));
        }
        self.claims.open.clear();
        self.claims.end_by(Instant::now());
        Ok(())
    }

    /// Also after a reload. A device that starts anew is owed its pause, and reads what it is first.
    pub fn gateway_back(&mut self) {
        self.restarted = Some(Instant::now());
        // A new process cannot tell a late start of the timer from the unit's own schedule. The unit's timeout ends it.
        if self.script.kind == Kind::Eaton {
            self.late_write = self.late_write.map(|delay| delay + AFTERMATH);
        }
        let unseen = residential::unseen_setpoint_lasts(self.script.kind) * u32::from(self.may_be_orphaned);
        self.sound_from = self.sound_from.max(Instant::now() + self.reaction() + unseen);
    }

    pub fn broker_back(&mut self) {
        self.broker_grace_ends = None;
    }

    /// Whether the link has been sound, and nothing has happened, for long enough that the gateway has reacted.
    fn is_settled_since(&self, change: Instant) -> bool {
        let hiccup = if self.hiccups { RECOVERY } else { Duration::ZERO };
        !self.faulty && Instant::now() > change.max(self.sound_from) + self.reaction() + hiccup
    }

    pub fn has_seen_the_end(&self) -> bool {
        let ramp = Duration::from_secs_f64(4.0 * self.script.scale_w / self.behaviour.ramp_w_per_s);
        self.claims.is_empty() && self.is_settled_since(self.claims.last_claimed + ramp.min(RECOVERY))
    }

    pub fn check(&mut self, rig: &Rig) -> Result<(), String> {
        let checked = self.check_messages(rig).and_then(|()| {
            if let Some(end) = self.broker_grace_ends.filter(|end| *end <= Instant::now()) {
                self.claims.end_by(end);
            }
            self.claims.expire();
            self.check_writes()?;
            self.check_machine()
        });
        checked.map_err(|violation| format!("{violation} ({}), {:?} into the run", self.topic, self.began.elapsed()))
    }

    fn check_messages(&mut self, rig: &Rig) -> Result<(), String> {
        let topics = ["result", "event", "control"];
        let messages =
            rig.since_where(self.mark, |topic| topic.strip_prefix(&self.topic).is_some_and(|it| topics.contains(&it)));
        self.mark = rig.mark();
        for Published { at, topic, payload, .. } in messages {
            // On a slow link a few busy replies use up the time of a write, or of a watchdog.
            let is_held_up = self.hiccups && self.request_time() > SLOW_REQUEST;
            let is_disturbed = self.faulty || is_held_up || self.disturbed_until.is_some_and(|until| at < until);
            if topic.ends_with("result") {
                self.check_result(&payload, at, is_disturbed)?;
            } else if payload["kind"] == "lease_ended" {
                self.check_cause(payload["name"].as_str().unwrap(), at, is_disturbed)?;
            } else if payload["limited_by"] == "soc_unknown" && !is_disturbed && !self.hiccups && !self.is_bus_full() {
                return Err("blind guard: the SoC counts as unknown on a link that works".into());
            }
        }
        Ok(())
    }

    fn check_result(&mut self, result: &Value, at: Instant, is_disturbed: bool) -> Result<(), String> {
        let (command, sent) = self.claims.answered(result)?;
        let status = result["status"].as_str().unwrap();
        self.count(status);
        if let (Some((_, has_begun)), "accepted" | "applied") = (&mut self.stream, status) {
            *has_begun |= sent + IN_FLIGHT > at && command["power_w"].is_number() && command["power_w"] != 0;
        }
        if matches!(status, "rejected" | "failed") {
            self.stream = None;
        }
        // A start-up may take longer, and so may what a frozen gateway had begun.
        let starts_at_once = self.script.kind == Kind::Eaton && !self.may_have_lost_control;
        let was_frozen = self.script.happenings.iter().any(|(.., it)| matches!(it, Happening::Freeze { .. }));
        if status == "applied"
            && command["power_w"] != 0
            && command["power_w"].is_number()
            && starts_at_once
            && !was_frozen
            && at > sent + LONGEST_COMMAND + self.reaction()
        {
            return Err(format!("old command: {command} ran after {:?}", at - sent));
        }
        if status == "failed" && !is_disturbed && result["reason"].as_str().unwrap().contains("exception") {
            return Err(format!("no cause: {result}"));
        }
        Ok(())
    }

    fn check_cause(&mut self, reason: &str, at: Instant, is_disturbed: bool) -> Result<(), String> {
        self.count(reason);
        let has_cause = match reason {
            // A command that is read just after a freeze counts as received when the freeze began.
            "expired" if self.thawed.is_some_and(|thawed| at < thawed + LONGEST_COMMAND) => true,
            "expired" => {
                !self.stream.is_some_and(|(ends, has_begun)| has_begun && at < ends) || self.has_point_commands()
            }
            "released" | "replaced" | "shutdown" | "reconfigured" | "completed" => true,
            "broker_lost" => self.broker_was_away,
            // Without the grid, the house decides the power.
            "wrong_direction" if self.script.kind.is_residential() && is_disturbed => true,
            // It has no rating, so its standby draw is held against the highest limit that it has reported.
            "wrong_direction"
                if self.script.kind == Kind::StoraXe && self.behaviour.standby_draw_w > self.device_limit_w / 20.0 =>
            {
                true
            }
            "wrong_direction" => self.behaviour.gain < 0.0 || is_disturbed && self.may_be_orphaned,
            "over_limit" => self.behaviour.gain.abs() > 1.0,
            "link_lost" => is_disturbed || self.hiccups && self.script.grace < RECOVERY,
            // A machine that was started just before its setpoint of zero.
            "device_started" if self.has_command(|it| it["power_w"].as_f64().is_some_and(|watts| watts != 0.0)) => true,
            "device_started" | "device_stopped" => is_disturbed || self.has_command(|it| it["mode"].is_string()),
            // The alarm of an earlier disturbance stays until it is reset.
            "fault" => self.disturbed_until.is_some() || is_disturbed,
            _ => is_disturbed,
        };
        self.stream.iter_mut().for_each(|(_, has_begun)| *has_begun = false);
        if has_cause { Ok(()) } else { Err(format!("no cause: the lease ended as {reason}")) }
    }

    fn has_command(&self, test: impl Fn(&Value) -> bool) -> bool {
        self.script.happenings.iter().any(|(.., happening)| match happening {
            Happening::Command(command) | Happening::Freeze { command: Some(command), .. } => test(command),
            _ => false,
        })
    }

    /// The event does not say whose lease has ended.
    fn has_point_commands(&self) -> bool {
        self.has_command(|command| command["point"].is_string())
    }

    fn check_writes(&self) -> Result<(), String> {
        let excused = |breach: &Breach| match breach.rule {
            // The simulator stood still too, so it has only now handled a request from before the freeze.
            Rule::Pacing | Rule::PartialStart
                if self.thawed.is_some_and(|at| breach.at <= at + self.behaviour.reply_delay) =>
            {
                true
            }
            // The timer also stops by itself at its SoC.
            Rule::PartialStart => {
                self.may_have_lost_control
                    || self.had_fault
                    || self.hiccups
                    || breach.at < self.limits_changed + self.reaction()
            }
            // A write that arrives late can cross any other.
            Rule::ManualAndTimer => self.had_late_write,
            // A write whose replies are all lost is sent again, until its command fails.
            Rule::FlashWear => self.faulty || self.disturbed_until.is_some(),
            // A reply that comes after its timeout, and after a reload, is no longer expected by anyone.
            Rule::Pacing => self.had_fault && self.restarted.is_some_and(|at| breach.at < at + RECOVERY / 3),
            _ => false,
        };
        if let Some(breach) = self.simulator.breaches().iter().find(|breach| !excused(breach)) {
            return Err(format!("breach: {breach}"));
        }
        let requests = self.simulator.requests();
        self.simulator.clear_log();
        if requests.windows(MOST_REQUESTS).any(|run| run[MOST_REQUESTS - 1].at < run[0].at + IN_FLIGHT) {
            let last: Vec<_> = requests.iter().rev().take(20).rev().map(|it| (it.function, it.address)).collect();
            return Err(format!("pace: {} requests since the last sample, the last {last:?}", requests.len()));
        }
        let allowed_w = -MAX_CHARGE * self.script.scale_w..=MAX_DISCHARGE * self.script.scale_w;
        let in_flight = IN_FLIGHT + residential::request_gap(self.script.kind);
        for (at, write) in requests.iter().filter_map(|request| Some((request.at, request.as_write()?))) {
            if self.active_power_w(&write).is_some_and(|watts| !allowed_w.contains(&watts)) {
                return Err(format!("fixed limit: {write:?}"));
            }
            if self.keeps_something_alive(&write) && self.claims.is_empty() && at > self.claims.last_claimed + in_flight
            {
                return Err(format!("lease: it has ended, yet there was the keepalive {write:?}"));
            }
        }
        Ok(())
    }

    /// By the manuals: 0.1 kW of charging, 100 W of discharging, and 1/16384 of 100 kVA.
    fn active_power_w(&self, write: &Write) -> Option<f64> {
        let (address, step) = match self.script.kind {
            Kind::Eaton => (2, -100.0),
            Kind::StoraXe => (31, 100.0),
            Kind::Socomec => (0x1102, 100_000.0 / 16384.0),
            Kind::SunSpec => return sunspec::active_power_w(write, &self.simulator),
            _ => return None,
        };
        write.value_at(address).map(|word| f64::from(word.cast_signed()) * step)
    }

    fn keeps_something_alive(&self, write: &Write) -> bool {
        match self.script.kind {
            Kind::SunSpec => sunspec::keeps_setpoint_alive(write, &self.simulator),
            Kind::Eaton => write.value_at(12) == Some(0x7AB7) || write.value_at(33) == Some(1),
            Kind::StoraXe => write.value_at(132).is_some_and(|seconds| seconds != 0),
            // It goes on without a lease, and cannot know of a write that has only just arrived.
            Kind::Socomec => {
                write.address == 0x1108 && self.simulator.commanded_power_w() != 0.0 && !self.may_be_orphaned
            }
            kind => residential::keeps_setpoint_alive(kind, write),
        }
    }

    fn check_machine(&mut self) -> Result<(), String> {
        let (commanded_w, power_w) = (self.simulator.commanded_power_w(), self.simulator.power_w());
        let is_controlled = self.simulator.under_remote_control();
        if is_controlled && !self.tally.contains_key("controlled") {
            self.count("controlled");
        }
        if !self.has_control && self.may_be_orphaned {
            return Ok(());
        }
        if is_controlled && self.claims.is_empty() && self.is_settled_since(self.claims.last_claimed) {
            return Err(format!("lease: it has ended, yet the device is still controlled, and moves {power_w} W"));
        }
        // The registers hold whole percents.
        let soc = self.simulator.soc_pct();
        let past_soc_limit =
            commanded_w > 0.0 && soc < MIN_SOC_PCT - 1.0 || commanded_w < 0.0 && soc > MAX_SOC_PCT + 1.0;
        let past_moving_limit = past_soc_limit || commanded_w.abs() > self.device_limit_w;
        let past_fixed_limit = !(-MAX_CHARGE..=MAX_DISCHARGE).contains(&(commanded_w / self.script.scale_w));
        let past_since = self.past_limit_since.unwrap_or_else(Instant::now);
        self.past_limit_since = (past_moving_limit || past_fixed_limit).then_some(past_since);
        // A setpoint of a residential make takes several writes. Between them it holds a value of its own.
        let is_residential = self.script.kind.is_residential();
        let has_lasted = !is_residential || self.is_settled_since(past_since);
        if is_residential && past_fixed_limit && (has_lasted || !self.may_have_lost_control) {
            return Err(format!("fixed limit: {commanded_w} W"));
        }
        if past_moving_limit && has_lasted && self.is_settled_since(self.limits_changed) {
            return Err(format!(
                "moving limit: {commanded_w} W at {soc} %, where the device allows {} W",
                self.device_limit_w
            ));
        }
        let shares = (power_w / self.script.scale_w, commanded_w / self.script.scale_w);
        let is_wrong = self.behaviour.gain < 0.0 && shares.0 * shares.1 < 0.0 && shares.0.abs() > 0.15
            || shares.0.abs() > 1.1 && shares.1 != 0.0 && self.behaviour.ramp_w_per_s > self.script.scale_w;
        let since =
            self.wrong_since.filter(|(_, sign)| *sign == power_w.signum()).map_or(Instant::now(), |(since, _)| since);
        self.wrong_since = (is_wrong && self.is_settled_since(self.began)).then_some((since, power_w.signum()));
        if self.wrong_since.is_some() && since.elapsed() > LONGEST_WRONG_POWER + self.reaction() - REACTION {
            return Err(format!(
                "wrong power: {power_w} W at a setpoint of {commanded_w} W, for {:?}",
                since.elapsed()
            ));
        }
        Ok(())
    }
}
