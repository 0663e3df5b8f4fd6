mod accepted;
mod advised;
mod hostile;
mod outside;
mod refused;
mod servers;
mod shipped;
mod units;
mod warned;

use std::path::Path;
use std::sync::Arc;

use super::*;

const EATON: &str = "eaton-xstorage-compact";
const BMS_MINI: &str = "movicom-bms-mini";
const NETSURE: &str = "vertiv-netsure-lithium";
const STORAXE: &str = "ads-tec-storaxe";
const SOCOMEC: &str = "socomec-sunsys-pcs2";

/// Every key that needs no file, none at its default.
const EVERY_KEY: &str = "\
mqtt: {url: 'mqtts://[::1]:8884', prefix: a/b, qos: 0, client_id: '007', username: 'true', version: 3.1.1}
home_assistant: {discovery: false, prefix: ha}
state_dir: /var/lib/site
buffer: {max_size: 1.5GB}
http: {listen: '127.0.0.1:9810'}
devices:
  - name: eaton
    profile: eaton-xstorage-compact
    tcp: localhost:1510
    options: {meter_port: 1516, control_port: 1520}
    group_intervals: {grid_meter: 1s}
    request_gap: 600ms
    control: {enabled: true, setpoint_ttl: never, allow: [bypass, island]}
  - name: bms
    profile: movicom-bms-mini
    serial: {path: /dev/bus-a, baud: 19200, parity: even, stop_bits: 2, echo: true}
    unit_id: 33
    poll_interval: 1.5s
    detail_interval: off
    timeout: 250ms
    connect_delay: 2s
    address_offset: 1
    word_order: high_first
    byte_order: low_first
    log_frames: true
    options: {invert_current: true}
  - name: storaxe
    profile: ads-tec-storaxe
    tcp: 127.0.0.1:1502
    options:
      interface_version: 17
      racks: 128
      power_units: 12
      watchdog_timeout: 20s
      run_state: grid
      setpoint_format: float
      invert_reactive_power: true
  - name: pcs
    profile: socomec-sunsys-pcs2
    rtu_over_tcp: 127.0.0.1:4001
    options: {allow_overload: true, watchdog_confirmed: true}
    control:
      enabled: true
      max_charge_power_w: 50000
      max_discharge_power_w: 0
      min_soc_pct: 10.5
      max_soc_pct: 95
      setpoint_ttl: 1h
      grace: 0s
      reset_watchdog_alarm: true
";

fn load_text(text: &str) -> Result<Settings, ConfigError> {
    parse("site.yaml", text, Path::new("/etc/site"), &Environment::default())
}

/// The first of `keys` is on line 4.
fn one_device(profile: &str, keys: &[&str]) -> String {
    format!("devices:\n  - name: a\n    profile: {profile}\n    {}\n", keys.join("\n    "))
}

fn device(profile: &str, keys: &[&str]) -> Arc<DeviceSettings> {
    load_text(&one_device(profile, keys)).unwrap().devices.remove(0)
}

fn host(host: &str, port: u16) -> HostPort {
    HostPort { host: host.into(), port }
}
