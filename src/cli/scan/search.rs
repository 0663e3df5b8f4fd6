//! Finds which units answer at one address, and which profile fits each.

use std::sync::Arc;
use std::time::Duration;

use indicatif::ProgressBar;
use tokio::time::Instant;

use super::order::{candidates, is_first_factory_id};
use crate::config::{DeviceSettings, Endpoint};
use crate::link::{Prober, SystemConnector};
use crate::model::modbus::{Failure, Read};
use crate::vendors::Signature;

/// For a unit that is known to be there.
const LONG_TIMEOUT: Duration = Duration::from_secs(3);
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(150);
/// No product leaves the factory with one of these.
const UNLIKELY_IDS: [u8; 2] = [213, 214];

pub struct Found {
    pub endpoint: Endpoint,
    pub unit_id: u8,
    /// `None` if it answers, but fits no built-in profile.
    pub signature: Option<&'static Signature>,
    pub is_slow: bool,
    pub answers_any_id: bool,
}

/// It grows as the scan goes, so that one that is cut short keeps what it has.
#[derive(Default)]
pub struct Findings {
    pub units: Vec<Found>,
    /// Each once: what came that was neither an answer nor silence.
    pub link_faults: Vec<Failure>,
}

pub struct Scan {
    prober: Prober,
    endpoint: Endpoint,
    timeout: Duration,
    /// The user has given no `--timeout`, so a TCP host may be given less.
    may_hurry: bool,
    /// `None` until a unit of a TCP host has answered.
    host: Option<Host>,
    request_gap: Duration,
}

/// How a TCP host treats a unit id that it does not have.
struct Host {
    /// Some answer with an exception, where a gateway or a bus is silent.
    refusal: Option<Failure>,
    /// Set if it answers quickly, also right after a request that it has ignored.
    short_timeout: Option<Duration>,
}

impl Scan {
    pub fn new(settings: &DeviceSettings, may_hurry: bool) -> Self {
        Self {
            prober: Prober::new(settings, Arc::new(SystemConnector)),
            endpoint: settings.endpoint.clone(),
            timeout: settings.timeout,
            may_hurry,
            host: None,
            request_gap: settings.pacing.request_gap,
        }
    }

    /// Fails only if the port cannot be opened.
    pub async fn run(&mut self, unit_ids: &[u8], findings: &mut Findings, bar: &ProgressBar) -> Result<(), Failure> {
        for unit_id in unit_ids {
            bar.set_message(match findings.units.len() {
                0 => format!("unit {unit_id}"),
                count => format!("unit {unit_id}; {count} found, Ctrl-C shows them"),
            });
            let has_answered = self.identify(*unit_id, false, findings).await?;
            bar.inc(1);
            if let Some(found) = findings.units.last_mut().filter(|_| has_answered && self.is_tcp())
                && self.is_only_unit(found).await
            {
                return Ok(());
            }
        }
        if self.host.as_ref().is_some_and(|host| host.short_timeout.is_some()) {
            // Gives the last units their full time, in which a late reply is noticed.
            let _ = self.prober.read(UNLIKELY_IDS[0], Signature::DEFAULT.read, self.timeout).await;
        }
        let mut late_units = self.prober.rest().await;
        late_units.sort_unstable();
        late_units.dedup();
        for unit_id in late_units.into_iter().filter(|unit_id| unit_ids.contains(unit_id)) {
            if !findings.units.iter().any(|found| found.unit_id == unit_id && found.endpoint == self.endpoint) {
                bar.set_message(format!("unit {unit_id}, which answered late"));
                self.identify(unit_id, true, findings).await?;
            }
        }
        Ok(())
    }

    /// Waits until the devices may be asked again, so that the next command keeps their pacing too.
    pub async fn end(mut self) {
        self.prober.rest().await;
    }

    fn is_tcp(&self) -> bool {
        matches!(self.endpoint, Endpoint::Tcp { .. })
    }

    /// For the first request to a unit.
    fn first_timeout(&self, unit_id: u8) -> Duration {
        match &self.host {
            Some(host) => host.short_timeout.unwrap_or(self.timeout),
            // The next request has to wait for the gap anyway.
            None if self.may_hurry && self.is_tcp() && !is_first_factory_id(unit_id) => {
                self.request_gap.max(SHORTEST_TIMEOUT).min(self.timeout)
            }
            None => self.timeout,
        }
    }

    /// Adds the unit to the findings if it answers, and returns whether it does.
    async fn identify(&mut self, unit_id: u8, is_slow: bool, findings: &mut Findings) -> Result<bool, Failure> {
        let here = findings.units.iter().filter(|found| found.endpoint == self.endpoint);
        let found_here: Vec<_> = here.filter_map(|found| Some(found.signature?.profile)).collect();
        let is_found_here = |signature: &Signature| found_here.contains(&signature.profile);
        let (mut has_answered, mut fitting) = (false, None);
        for signature in candidates(unit_id, self.is_tcp(), is_found_here) {
            // A weak signature may fit by chance, so the first unit that it fits is tried with the others too.
            if fitting.is_some_and(|fit: &Signature| !fit.is_weak || signature.is_weak || is_found_here(fit)) {
                continue;
            }
            let timeout =
                if has_answered || is_slow { LONG_TIMEOUT.max(self.timeout) } else { self.first_timeout(unit_id) };
            let reply = self.prober.read(unit_id, signature.read, timeout).await;
            let refusal_if_absent = self.host.as_ref().and_then(|host| host.refusal.as_ref());
            match reply {
                Ok(words) if (signature.fits)(&words) => fitting = Some(signature),
                Ok(_) => {}
                Err(failure) if !has_answered && refusal_if_absent == Some(&failure) => return Ok(false),
                Err(failure) if failure.is_refusal() => {}
                Err(failure @ Failure::Connect(_)) => return Err(failure),
                Err(_) if has_answered => {}
                Err(failure) => {
                    let is_fault = matches!(failure, Failure::BadReply(_) | Failure::Disconnected(_));
                    if is_fault && !findings.link_faults.contains(&failure) {
                        findings.link_faults.push(failure);
                    }
                    return Ok(false);
                }
            }
            has_answered = true;
        }
        let endpoint = self.endpoint.clone();
        findings.units.push(Found { endpoint, unit_id, signature: fitting, is_slow, answers_any_id: false });
        Ok(true)
    }

    /// Many TCP devices ignore the unit id, and must not be listed once for each. So the first unit of a host is
    /// followed by a request to an id that nobody has.
    async fn is_only_unit(&mut self, found: &mut Found) -> bool {
        if found.signature.is_some_and(|signature| signature.is_alone_on_host) {
            return true;
        } else if self.host.is_some() {
            return false;
        }
        let read = found.signature.map_or(Signature::DEFAULT.read, |signature| signature.read);
        let unlikely_id = UNLIKELY_IDS[usize::from(found.unit_id == UNLIKELY_IDS[0])];
        let refusal = match self.prober.read(unlikely_id, read, self.timeout).await {
            Ok(words) => {
                found.answers_any_id = found.signature.is_none_or(|signature| (signature.fits)(&words));
                None
            }
            Err(failure) => Some(failure).filter(Failure::is_refusal),
        };
        if found.answers_any_id {
            return true;
        }
        let mut host = Host { refusal, short_timeout: None };
        if found.signature.is_some() {
            self.prober.pace_each_unit_alone();
            if self.may_hurry {
                host.short_timeout = self.short_timeout(found.unit_id, unlikely_id, read).await;
            }
        }
        self.host = Some(host);
        false
    }

    /// A gateway is busy for as long as it waits for a unit that is not there, and must not be hurried.
    async fn short_timeout(&mut self, unit_id: u8, absent_id: u8, read: Read) -> Option<Duration> {
        self.prober.rest().await;
        self.prober.keep_connection(true);
        let _ = self.prober.read(absent_id, read, SHORTEST_TIMEOUT).await;
        let asked_at = Instant::now();
        let reply = self.prober.read(unit_id, read, self.timeout).await;
        let timeout = (asked_at.elapsed() * 10).max(SHORTEST_TIMEOUT);
        let is_quick = reply.is_ok() && timeout < self.timeout;
        self.prober.keep_connection(is_quick);
        is_quick.then_some(timeout)
    }
}
