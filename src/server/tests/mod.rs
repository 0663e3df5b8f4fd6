//! Whole devices on their links, with simulators behind them and clients in front, in virtual time.

mod serve;
mod share;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bessgate_sim::{self as sim, Framing, Simulator};
use futures_util::future::BoxFuture;
use tokio::time::Instant;

use crate::config::{DeviceSettings, Endpoint};
use crate::gateway::device::{Device, Reporter};
use crate::link::{Connector, Stream};
use crate::model::modbus::Port;
use crate::model::report::{Observer, Report};
use crate::model::time::Timestamp;
use crate::tests::rig::parse;

/// Leads every endpoint to one simulator.
struct Simulated(Simulator);

impl Connector for Simulated {
    fn open<'a>(
        &'a self,
        endpoint: &'a Endpoint,
        port: Port,
        _: Duration,
    ) -> BoxFuture<'a, Result<Box<dyn Stream>, String>> {
        let units = std::slice::from_ref(&self.0);
        let served = match endpoint {
            Endpoint::Serial(serial) => sim::Endpoint::rtu(units).baud(serial.baud),
            _ => sim::Endpoint::new(Framing::Tcp, self.0.kind().ports()[port as usize], units),
        };
        Box::pin(async move { Ok(Box::new(served.connect()) as Box<dyn Stream>) })
    }
}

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
