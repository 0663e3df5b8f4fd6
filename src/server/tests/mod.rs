//! Whole devices on their links, with simulators behind them and clients in front, in virtual time.

mod serve;
mod share;

use std::sync::{Arc, Mutex};

use bessgate_sim::Simulator;
use tokio::time::Instant;

use crate::config::DeviceSettings;
use crate::gateway::device::{Device, Reporter};
use crate::model::report::{Observer, Report};
use crate::model::time::Timestamp;
use crate::tests::rig::parse;

/// When each state was published.
#[derive(Clone, Default)]
struct States(Arc<Mutex<Vec<Instant>>>);

impl Observer for States {
    fn observe(&mut self, report: &Report<'_>) {
        if matches!(report, Report::State(_)) {
            self.0.lock().unwrap().push(Instant::now());
        }
    }
}

fn settings(simulator: &Simulator, keys: &str) -> Arc<DeviceSettings> {
    parse(&format!("devices: [{{name: dev, profile: {}, {keys}}}]", simulator.kind().profile())).devices.remove(0)
}

fn device(settings: &Arc<DeviceSettings>, observer: Box<dyn Observer>) -> Device {
    Device::new(
        Arc::clone(settings),
        Reporter::new(settings, vec![observer], Arc::new(Timestamp::now)),
        None,
        Instant::now(),
    )
}
