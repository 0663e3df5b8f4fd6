//! The settings in the shape of the file, with every default filled in and the password hidden.

use std::path::Path;

use serde_json::{Map, Value, json};

use super::control::MEMBER_ONLY_KEYS;
use super::{
    ControlSettings, DeviceSettings, Endpoint, MqttSettings, MqttVersion, PoolSettings, SerialSettings, Settings,
};
use crate::yaml::{Size, Time, TimeOrNever, TimeOrOff};

pub fn effective(settings: &Settings) -> Value {
    let mut tree = json!({
        "mqtt": mqtt(&settings.mqtt),
        "home_assistant": {"discovery": settings.home_assistant.discovery, "prefix": settings.home_assistant.prefix},
        "state_dir": settings.state_dir.as_deref().map(Path::to_string_lossy),
        "buffer": {"max_size": Size(settings.buffer_max_bytes).to_string()},
        "http": settings.http_listen.map(|listen| json!({"listen": listen.address, "proxy": listen.proxy})),
        "devices": settings.devices.iter().map(|settings| device(settings)).collect::<Value>(),
        "pools": (!settings.pools.is_empty()).then(|| settings.pools.iter().map(|settings| pool(settings)).collect::<Value>()),
    });
    drop_unset_keys(&mut tree);
    tree
}

fn drop_unset_keys(tree: &mut Value) {
    match tree {
        Value::Object(map) => map.retain(|_, value| {
            drop_unset_keys(value);
            !value.is_null() && !value.as_object().is_some_and(Map::is_empty)
        }),
        Value::Array(items) => items.iter_mut().for_each(drop_unset_keys),
        _ => {}
    }
}

fn url(mqtt: &MqttSettings) -> String {
    let secure = if mqtt.tls.is_some() { "s" } else { "" };
    let Some(path) = &mqtt.websocket_path else { return format!("mqtt{secure}://{}", mqtt.broker) };
    let path = path.split_once('?').map_or_else(|| path.clone(), |(path, _query)| format!("{path}?(hidden)"));
    format!("ws{secure}://{}{path}", mqtt.broker)
}

fn mqtt(mqtt: &MqttSettings) -> Value {
    json!({
        "url": url(mqtt),
        "prefix": mqtt.prefix,
        "qos": mqtt.qos,
        "client_id": mqtt.client_id,
        "username": mqtt.username,
        "password": mqtt.password.as_ref().map(|secret| format!("{secret:?}")),
        "tls": mqtt.tls.as_ref().map(|tls| json!({
            "ca_file": tls.ca_file.as_deref().map(Path::to_string_lossy),
            "cert_file": tls.client_identity.as_ref().map(|(cert, _)| cert.to_string_lossy()),
            "key_file": tls.client_identity.as_ref().map(|(_, key)| key.to_string_lossy()),
        })),
        "version": match mqtt.version {
            MqttVersion::V5 => "5",
            MqttVersion::V311 => "3.1.1",
        },
    })
}

fn device(device: &DeviceSettings) -> Value {
    let (address_key, address) = match &device.endpoint {
        Endpoint::Tcp { address, .. } => ("tcp", json!(address.to_string())),
        Endpoint::RtuOverTcp(address) => ("rtu_over_tcp", json!(address.to_string())),
        Endpoint::Serial(port) => ("serial", serial(port)),
    };
    let skipped =
        device.read_limits.skip_addresses.iter().map(|address| device.profile.address_base + u32::from(*address));
    let groups = device.group_intervals.iter().map(|(group, interval)| (group, TimeOrOff(*interval).to_string()));
    json!({
        "name": device.name,
        "profile": device.profile_file.as_deref().map_or(device.profile.name.as_str().into(), Path::to_string_lossy),
        address_key: address,
        "unit_id": device.unit_id,
        "unit_ids": device.profile.units.iter().cloned().collect::<Value>(),
        "poll_interval": Time(device.poll_interval).to_string(),
        "publish_interval": device.publish_interval.map(|interval| Time(interval).to_string()),
        "detail_interval": TimeOrOff(device.detail_interval).to_string(),
        "group_intervals": groups.collect::<Value>(),
        "timeout": Time(device.timeout).to_string(),
        "request_gap": Time(device.pacing.request_gap).to_string(),
        "connect_delay": Time(device.connect_delay).to_string(),
        "address_offset": device.address_offset,
        "word_order": device.word_order,
        "byte_order": device.byte_order,
        "tolerate": Some(device.tolerate.names()).filter(|names| !names.is_empty()),
        "max_registers_per_read": device.read_limits.max_registers,
        "skip_gaps": device.read_limits.skip_gaps.then_some(true),
        "skip_addresses": Some(skipped.collect::<Vec<_>>()).filter(|addresses| !addresses.is_empty()),
        "capacity_wh": device.capacity_wh,
        "serial_number": device.serial_number,
        "check_plausibility": device.check_plausibility,
        "log_frames": device.log_frames,
        "options": device.vendor.effective_options(),
        "control": device.control.as_ref().map_or(json!({"enabled": false}), control),
        "share": device.share.as_ref().map(|share| json!({
            "listen": share.listener.address,
            "unit_id": share.unit_id,
            "max_age": Time(share.max_age).to_string(),
            "max_clients": share.listener.max_clients,
            "idle_timeout": Time(share.listener.idle_timeout).to_string(),
        })),
        "serve": device.serve.as_ref().map(|serve| json!({
            "as": serve.profile,
            "serial": serial(&serve.serial),
            "unit_id": serve.unit_id,
        })),
    })
}

fn serial(port: &SerialSettings) -> Value {
    json!({
        "path": port.path.to_string_lossy(),
        "baud": port.baud,
        "parity": port.parity,
        "stop_bits": port.stop_bits,
        "echo": port.echo,
    })
}

fn pool(pool: &PoolSettings) -> Value {
    let mut control = pool.device.control.as_ref().map_or(json!({"enabled": false}), control);
    if let Some(keys) = control.as_object_mut() {
        keys.retain(|key, _| !MEMBER_ONLY_KEYS.contains(&key.as_str()));
    }
    json!({
        "name": pool.device.name,
        "members": pool.members,
        "publish_interval": pool.device.publish_interval.map(|interval| Time(interval).to_string()),
        "control": control,
    })
}

fn control(control: &ControlSettings) -> Value {
    // 50000 rather than 50000.0.
    let number = |limit: Option<f64>| limit.map(|x| if x == x as u32 as f64 { json!(x as u32) } else { json!(x) });
    json!({
        "enabled": true,
        "max_charge_power_w": number(control.max_charge_power_w),
        "max_discharge_power_w": number(control.max_discharge_power_w),
        "min_soc_pct": number(control.min_soc_pct),
        "max_soc_pct": number(control.max_soc_pct),
        "setpoint_ttl": TimeOrNever(control.setpoint_ttl).to_string(),
        "grace": Time(control.grace).to_string(),
        "allow": control.allow,
        "reset_watchdog_alarm": control.reset_watchdog_alarm,
        "warn_only": control.warn_only,
        "invert_setpoint": control.invert_setpoint,
        "setpoint_scale": number(Some(control.setpoint_scale)),
    })
}
