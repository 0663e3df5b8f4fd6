//! Logs what clients do to a simulator.

use tracing::{info, warn};

use crate::cli::demo::simulated::Simulated;

/// For as long as the runtime lasts.
pub fn log_what_clients_do(device: &Simulated) {
    let name = device.name.clone();
    device.simulator.on_write(move |write| {
        let (function, address, values) = (write.function, write.address, &write.values);
        info!(device = name, "FC{function} write of {values:?} to {address} ({address:#06x})");
    });
    let Simulated { name, simulator, .. } = device.clone();
    tokio::spawn(async move {
        let mut trips = 0;
        loop {
            simulator
                .wait_until(|simulator| !simulator.breaches().is_empty() || simulator.watchdog_trips() != trips)
                .await;
            for breach in simulator.breaches() {
                warn!(device = name, "a client broke a rule of the manual: {breach}");
            }
            simulator.clear_breaches();
            if std::mem::replace(&mut trips, simulator.watchdog_trips()) != trips {
                warn!(device = name, "its watchdog has run out");
            }
        }
    });
}
