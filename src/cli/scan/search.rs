//! Finds which units answer at one address, and which profile fits each.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use indicatif::ProgressBar;

use crate::config::{DeviceSettings, Endpoint};
use crate::link::{Prober, SystemConnector};
use crate::model::modbus::{Failure, Space};
use crate::vendors::{Signature, signatures};

/// For a unit that is known to be there.
const LONG_PATIENCE: Duration = Duration::from_secs(3);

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
    pub oddities: Vec<Failure>,
}

/// The ids that products leave the factory with come first. A bus has its other ids after those.
pub fn usual_unit_ids(endpoint: &Endpoint) -> Vec<u8> {
    let port = if let Endpoint::Tcp { address, .. } = endpoint { Some(address.port) } else { None };
    let at_home = signatures().filter(|signature| signature.tcp_ports.is_some_and(|ports| Some(ports.main) == port));
    let mut factory: Vec<u8> = signatures().flat_map(|signature| signature.unit_ids.clone()).collect();
    factory.sort_unstable();
    let ids = at_home.flat_map(|signature| signature.unit_ids.clone()).chain([1]).chain(factory);
    let mut seen = HashSet::new();
    let ids = ids.chain((1..=247).filter(|_| port.is_none()));
    ids.filter(|id| (port.is_some() || (1..=247).contains(id)) && seen.insert(*id)).collect()
}

/// The likeliest first, since a device may ignore a request that it does not know instead of refusing it.
fn candidates(unit_id: u8, is_tcp: bool) -> Vec<&'static Signature> {
    let mut candidates: Vec<_> = signatures().filter(|signature| is_tcp || signature.tcp_ports.is_none()).collect();
    // On TCP, 0 and 255 both mean the host itself.
    let unit_id = if unit_id == 255 { 0 } else { unit_id };
    candidates.sort_by_key(|signature| {
        let is_usual_id = signature.unit_ids.contains(&unit_id);
        (!is_usual_id, signature.tcp_ports.is_some(), signature.is_weak, signature.read.space != Space::Holding)
    });
    candidates
}

pub struct Scan {
    prober: Prober,
    endpoint: Endpoint,
    patience: Duration,
}

impl Scan {
    pub fn new(settings: &DeviceSettings) -> Self {
        let prober = Prober::new(settings, Arc::new(SystemConnector));
        Self { prober, endpoint: settings.endpoint.clone(), patience: settings.timeout }
    }

    /// Fails only if the port cannot be opened.
    pub async fn run(&mut self, unit_ids: &[u8], findings: &mut Findings, bar: &ProgressBar) -> Result<(), Failure> {
        for unit_id in unit_ids {
            bar.set_message(match findings.units.len() {
                0 => format!("unit {unit_id}"),
                count => format!("unit {unit_id}; {count} found, Ctrl-C shows them"),
            });
            let found = self.identify(*unit_id, false, findings).await?;
            bar.inc(1);
            if found.is_some_and(|signature| self.is_tcp() && signature.tcp_ports.is_some())
                || self.is_catch_all(*unit_id, findings).await
            {
                break;
            }
        }
        let mut late_units = self.prober.rest().await;
        late_units.sort_unstable();
        late_units.dedup();
        for unit_id in late_units.into_iter().filter(|unit_id| unit_ids.contains(unit_id)) {
            if !findings.units.iter().any(|found| found.unit_id == unit_id) {
                bar.set_message(format!("unit {unit_id}, which answered late"));
                self.identify(unit_id, true, findings).await?;
            }
        }
        Ok(())
    }

    /// Leaves the devices the pause that they are owed.
    pub async fn end(mut self) {
        self.prober.rest().await;
    }

    fn is_tcp(&self) -> bool {
        matches!(self.endpoint, Endpoint::Tcp { .. })
    }

    async fn identify(
        &mut self,
        unit_id: u8,
        is_slow: bool,
        findings: &mut Findings,
    ) -> Result<Option<&'static Signature>, Failure> {
        let (mut has_answered, mut fitting) = (false, None);
        for signature in candidates(unit_id, self.is_tcp()) {
            if fitting.is_some_and(|found: &Signature| !found.is_weak || signature.is_weak) {
                continue;
            }
            let patience = if has_answered || is_slow { LONG_PATIENCE.max(self.patience) } else { self.patience };
            match self.prober.read(unit_id, signature.read, patience).await {
                Ok(words) if (signature.fits)(&words) => fitting = Some(signature),
                Ok(_) => {}
                Err(failure) if failure.is_refusal() => {}
                Err(failure @ Failure::Connect(_)) => return Err(failure),
                Err(_) if has_answered => {}
                Err(failure) => {
                    let is_odd = matches!(failure, Failure::BadReply(_) | Failure::Disconnected(_));
                    if is_odd && !findings.oddities.contains(&failure) {
                        findings.oddities.push(failure);
                    }
                    return Ok(None);
                }
            }
            has_answered = true;
        }
        let endpoint = self.endpoint.clone();
        findings.units.push(Found { endpoint, unit_id, signature: fitting, is_slow, answers_any_id: false });
        Ok(fitting)
    }

    /// Many TCP devices ignore the unit id, and must not be listed once for each.
    async fn is_catch_all(&mut self, unit_id: u8, findings: &mut Findings) -> bool {
        let mut here = findings.units.iter_mut().filter(|found| found.endpoint == self.endpoint);
        let first =
            here.find(|found| found.signature.is_some()).filter(|found| found.unit_id == unit_id && self.is_tcp());
        let Some((signature, found)) = first.and_then(|found| Some((found.signature?, found))) else { return false };
        let unlikely_id = if unit_id == 247 { 246 } else { 247 };
        let reply = self.prober.read(unlikely_id, signature.read, self.patience).await;
        found.answers_any_id = reply.is_ok_and(|words| (signature.fits)(&words));
        found.answers_any_id || signature.is_alone_on_host
    }
}
