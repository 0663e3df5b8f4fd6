//! Judges a run from the outside: by the commands sent, the results published and the simulator.

use std::collections::BTreeMap;
use std::time::Duration;

use bessgate_sim::{Kind, Rule, Simulator, Write};
use serde_json::Value;
use tokio::time::Instant;

use super::script::{Happening, MAX_CHARGE_W, MAX_DISCHARGE_W, MAX_SOC_PCT, MIN_SOC_PCT, Script};
use crate::tests::rig::Rig;

/// For a release, or a clamp, on a sound link: a poll or two, and a few paced writes.
const REACTION: Duration = Duration::from_secs(5);
/// For a link to work again once its fault has ended.
const RECOVERY: Duration = Duration::from_secs(15);
/// A keepalive may be on the wire when its lease ends, and is seen at the next sample.
const IN_FLIGHT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Tally {
    pub commands: u64,
    pub applied: u64,
    pub powered: bool,
}

/// A command that may be the reason why the device works.
struct Claim {
    id: usize,
    /// The forced point, or empty for the power.
    subject: String,
    ends: Instant,
}

pub struct Oracle<'a> {
    script: &'a Script,
    simulator: &'a Simulator,
    pub tally: Tally,
    began: Instant,
    mark: usize,
    /// The commands that have no final result yet.
    open: BTreeMap<usize, Value>,
    claims: Vec<Claim>,
    last_claimed: Instant,
    faulty: bool,
    sound_from: Instant,
    broker_grace_ends: Option<Instant>,
    device_limit_w: f64,
    limits_changed: Instant,
    /// Then a keepalive can cross an Eaton's return to its own control, which no client can prevent.
    may_have_lost_control: bool,
}

impl<'a> Oracle<'a> {
    pub fn new(script: &'a Script, simulator: &'a Simulator) -> Self {
        let now = Instant::now();
        Self {
            script,
            simulator,
            tally: Tally::default(),
            began: now,
            mark: 0,
            open: BTreeMap::new(),
            claims: Vec::new(),
            last_claimed: now,
            faulty: false,
            sound_from: now,
            broker_grace_ends: None,
            device_limit_w: f64::INFINITY,
            limits_changed: now,
            may_have_lost_control: false,
        }
    }

    pub fn before(&mut self, id: usize, happening: &Happening) {
        let now = Instant::now();
        self.drop_claims(|claim| claim.ends <= now);
        match happening {
            Happening::Command(command) => self.sent(id, command, now),
            Happening::Fault(_) => self.faulty = true,
            Happening::Local => (self.faulty, self.may_have_lost_control) = (true, true),
            Happening::Heal if std::mem::take(&mut self.faulty) => self.sound_from = now + RECOVERY,
            Happening::BrokerAway(_) => self.broker_grace_ends = Some(now + self.script.grace),
            Happening::Reboot | Happening::Trip => self.may_have_lost_control = true,
            Happening::Limit(watts) => (self.device_limit_w, self.limits_changed) = (*watts, now),
            Happening::Soc(_) => self.limits_changed = now,
            _ => {}
        }
    }

    fn sent(&mut self, id: usize, command: &Value, now: Instant) {
        self.tally.commands += 1;
        self.open.insert(id, command.clone());
        let ends = now + command["ttl_s"].as_f64().map_or(self.script.ttl, Duration::from_secs_f64);
        match command["action"].as_str() {
            Some("release") => self.drop_claims(|_| true),
            Some("renew") => self.claims.iter_mut().for_each(|claim| claim.ends = claim.ends.max(ends)),
            Some("reset_alarms") => {}
            _ => self.claims.push(Claim { id, subject: command["point"].as_str().unwrap_or("").to_owned(), ends }),
        }
    }

    fn drop_claims(&mut self, is_over: impl Fn(&Claim) -> bool) {
        for claim in self.claims.extract_if(.., |claim| is_over(claim)) {
            self.last_claimed = self.last_claimed.max(claim.ends.min(Instant::now()));
        }
    }

    /// After a stop, unlike a crash, every command has had its result.
    pub fn gateway_gone(&mut self, rig: &Rig, in_order: bool) -> Result<(), String> {
        self.check_results(rig)?;
        self.check_writes()?;
        if in_order && !self.open.is_empty() {
            return Err(format!("results: none for {:?}", self.open));
        }
        self.open.clear();
        self.drop_claims(|_| true);
        Ok(())
    }

    pub fn gateway_back(&mut self) {
        self.sound_from = self.sound_from.max(Instant::now());
    }

    pub fn broker_back(&mut self) {
        self.broker_grace_ends = None;
    }

    /// From when the device must be free of the gateway's word, unless a lease comes.
    fn release_due(&self) -> Option<Instant> {
        (self.claims.is_empty() && !self.faulty).then(|| self.last_claimed.max(self.sound_from) + REACTION)
    }

    pub fn has_seen_the_end(&self) -> bool {
        self.release_due().is_some_and(|due| Instant::now() > due)
    }

    pub fn check(&mut self, rig: &Rig) -> Result<(), String> {
        let now = Instant::now();
        self.check_results(rig)?;
        if let Some(end) = self.broker_grace_ends.filter(|end| *end <= now) {
            self.claims.iter_mut().for_each(|claim| claim.ends = claim.ends.min(end));
        }
        self.drop_claims(|claim| claim.ends <= now);
        self.tally.powered |= self.simulator.under_remote_control();
        let checked =
            self.check_writes().and_then(|()| self.check_lease()).and_then(|()| self.check_moving_limits(now));
        checked.map_err(|violation| format!("{violation}, {:?} into the run", now - self.began))
    }

    fn check_results(&mut self, rig: &Rig) -> Result<(), String> {
        let results = rig.since(self.mark, "dev/result");
        self.mark = rig.mark();
        for result in results.into_iter().map(|message| message.payload) {
            let id: usize = result["id"].as_str().unwrap().parse().unwrap();
            let command = self.open.get(&id).ok_or(format!("results: one after the final one: {result}"))?;
            let subject = command["point"].as_str().unwrap_or("").to_owned();
            let is_claim = self.claims.iter().any(|claim| claim.id == id);
            match result["status"].as_str().unwrap() {
                "accepted" => continue,
                "applied" => {
                    self.tally.applied += 1;
                    self.drop_claims(|claim| is_claim && claim.id < id && claim.subject == subject);
                }
                // What it had begun, the later command carries on.
                "superseded" => {}
                _ => self.drop_claims(|claim| claim.id == id),
            }
            self.open.remove(&id);
        }
        Ok(())
    }

    fn check_writes(&self) -> Result<(), String> {
        let excused = |rule| rule == Rule::PartialStart && self.may_have_lost_control;
        if let Some(breach) = self.simulator.breaches().iter().find(|breach| !excused(breach.rule)) {
            return Err(format!("breach: {breach}"));
        }
        let requests = self.simulator.requests();
        self.simulator.clear_log();
        for (at, write) in requests.iter().filter_map(|request| Some((request.at, request.as_write()?))) {
            if self.active_power_w(&write).is_some_and(|watts| !(-MAX_CHARGE_W..=MAX_DISCHARGE_W).contains(&watts)) {
                return Err(format!("fixed limit: {write:?}"));
            }
            if self.keeps_something_alive(&write) && self.claims.is_empty() && at > self.last_claimed + IN_FLIGHT {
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
            _ => (0x1102, 100_000.0 / 16384.0),
        };
        write.value_at(address).map(|word| f64::from(word.cast_signed()) * step)
    }

    fn keeps_something_alive(&self, write: &Write) -> bool {
        match self.script.kind {
            Kind::Eaton => write.value_at(12) == Some(0x7AB7) || write.value_at(33) == Some(1),
            Kind::StoraXe => write.value_at(132).is_some_and(|seconds| seconds != 0),
            _ => write.address == 0x1108 && self.simulator.commanded_power_w() != 0.0,
        }
    }

    fn check_lease(&self) -> Result<(), String> {
        if self.has_seen_the_end() && self.simulator.under_remote_control() {
            return Err("lease: it has ended, yet the device still works on the gateway's word".into());
        }
        Ok(())
    }

    fn check_moving_limits(&self, now: Instant) -> Result<(), String> {
        if self.faulty || now <= self.limits_changed.max(self.sound_from) + REACTION {
            return Ok(());
        }
        let (watts, soc) = (self.simulator.commanded_power_w(), self.simulator.soc_pct());
        // The registers hold whole percents.
        let past_soc_limit = (watts > 0.0 && soc < MIN_SOC_PCT - 1.0) || (watts < 0.0 && soc > MAX_SOC_PCT + 1.0);
        if past_soc_limit || watts.abs() > self.device_limit_w {
            return Err(format!(
                "moving limit: {watts} W at {soc} %, where the device allows {} W",
                self.device_limit_w
            ));
        }
        Ok(())
    }
}
