//! Serves a recording: the device's simulator, with each recorded register pinned to its value at that time.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use bessgate_sim::{Fault, Simulator, Space};
use serde_json::{Map, Value};
use tokio::time::{Instant, sleep_until};

use super::product::Product;
use crate::cli::recording::{Entry, Recording};

/// A profile of one's own is written beside the recording, so that the printed config can name it.
pub fn product(recording: &Recording, path: &Path) -> Result<Product, String> {
    let profile = match &recording.profile_text {
        None if recording.profile.contains(['/', '.']) => return Err("the recording does not have its profile".into()),
        None => recording.profile.clone(),
        Some(text) => {
            let file = path.with_extension("profile.yaml");
            std::fs::write(&file, text).map_err(|cause| format!("cannot write {}: {cause}", file.display()))?;
            file.to_string_lossy().into_owned()
        }
    };
    format!("{profile}:{}", recording.unit_id).parse()
}

/// Gives the config's entry the recorded settings. The ports stay the simulator's.
pub fn complete_entry(recording: &Recording, entry: &mut Value) {
    let recorded = recording.options.as_object().into_iter().flatten();
    let mut options: Map<_, _> = (recorded.filter(|(key, value)| !key.ends_with("_port") && !value.is_null()))
        .map(|(key, value)| (key.clone(), value.clone()))
        .collect();
    options.extend(entry["options"].as_object().cloned().unwrap_or_default());
    if !options.is_empty() {
        entry["options"] = options.into();
    }
    entry["word_order"] = serde_json::json!(recording.word_order);
}

/// Pins the first value of every register at once. The future plays the rest, from the first request on.
pub fn start(recording: Recording, simulator: Simulator) -> impl Future<Output = ()> {
    let reads = || recording.exchanges.iter().filter(|entry| entry.is_read());
    reads().rev().for_each(|entry| pin(entry, &simulator));
    // What the device never gave stays refused. Every other failure strikes once, at its time.
    let given: BTreeSet<(u8, u16)> = reads()
        .flat_map(|entry| (entry.address..=u16::MAX).take(entry.words.len()).map(|address| (entry.function, address)))
        .collect();
    let is_lasting = move |entry: &Entry| {
        entry.is_read() && entry.exception.is_some() && !given.contains(&(entry.function, entry.address))
    };
    let refused: BTreeSet<_> =
        reads().filter(|entry| is_lasting(entry)).map(|entry| (entry.address, entry.exception)).collect();
    for (address, code) in refused {
        simulator.inject(Fault::Exception(code.unwrap_or_default()).on_reads().at(address));
    }
    async move {
        simulator.wait_until(|simulator| simulator.request_count() > 0).await;
        let began = Instant::now();
        for entry in recording.exchanges.iter().filter(|entry| !is_lasting(entry)) {
            sleep_until(
                began + Duration::from_millis(entry.at_ms.saturating_sub(entry.elapsed_ms).min(u32::MAX.into())),
            )
            .await;
            pin(entry, &simulator);
            if entry.failure.is_some() {
                let fault = entry.exception.map_or(Fault::Silent, Fault::Exception).at(entry.address).times(1);
                simulator.inject(if entry.is_read() { fault.on_reads() } else { fault.on_writes() });
            }
        }
    }
}

fn pin(entry: &Entry, simulator: &Simulator) {
    let space = match entry.function {
        1 | 2 => Space::Coil,
        3 => Space::Holding,
        4 if entry.meter_port => Space::Meter,
        4 => Space::Input,
        _ => return,
    };
    simulator.override_registers(space, entry.address, &entry.words);
}
