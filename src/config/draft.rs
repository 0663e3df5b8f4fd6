//! Config that the program writes: for the user to paste, or to load without a file.

use serde_json::{Value, json};

use super::{Endpoint, Parity};

/// An entry of `devices`, with no more than it takes to reach the device.
pub fn device_entry(name: &str, profile: &str, endpoint: &Endpoint, unit_id: u8) -> Value {
    let mut entry = json!({"name": name, "profile": profile});
    match endpoint {
        Endpoint::Tcp { address, .. } => entry["tcp"] = address.to_string().into(),
        Endpoint::RtuOverTcp(address) => entry["rtu_over_tcp"] = address.to_string().into(),
        Endpoint::Serial(serial) => {
            entry["serial"] = json!({"path": serial.path.to_string_lossy(), "baud": serial.baud});
            if serial.parity != Parity::None {
                entry["serial"]["parity"] = json!(serial.parity);
            }
            if serial.stop_bits != 1 {
                entry["serial"]["stop_bits"] = serial.stop_bits.into();
            }
            if serial.echo {
                entry["serial"]["echo"] = true.into();
            }
        }
    }
    entry["unit_id"] = unit_id.into();
    if let Endpoint::Tcp { meter_port: Some(meter), control_port: Some(control), .. } = endpoint {
        entry["options"] = json!({"meter_port": meter, "control_port": control});
    }
    entry
}

/// A whole config, for a broker and these devices.
pub fn config_yaml(mqtt_url: &str, entries: &[Value]) -> Result<String, String> {
    let mqtt = serde_saphyr::to_string(&json!({"mqtt": {"url": mqtt_url}}));
    Ok(mqtt.map_err(|cause| format!("cannot show the config: {cause}"))? + &devices_yaml(entries)?)
}

/// The `devices` section, indented as the example config is.
pub fn devices_yaml(entries: &[Value]) -> Result<String, String> {
    let list = serde_saphyr::to_string(&entries).map_err(|cause| format!("cannot show the config: {cause}"))?;
    Ok(list.lines().fold("devices:".to_owned(), |yaml, line| format!("{yaml}\n  {line}")))
}
