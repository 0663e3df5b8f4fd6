//! A whole site in one process, on loopback.

use std::io;
use std::net::Ipv4Addr;
use std::path::Path;

use bessgate_sim::{Kind, Options};
use serde_json::json;

use super::autopilot;
use super::simulated::{Bench, Simulated};
use crate::config::{self, ConfigError, Environment, Settings};

pub const POOLS: usize = 1;

/// All five, with the two bare batteries on one serial bus.
pub fn serve_devices() -> io::Result<Bench> {
    let device = |kind: Kind, soc_pct| {
        let capacity_wh = (kind.name() == autopilot::DEVICE).then_some(autopilot::CAPACITY_WH);
        Simulated::new(kind.name().into(), Options { soc_pct, capacity_wh, ..Options::new(kind) })
    };
    let mut bench = Bench::new(Ipv4Addr::LOCALHOST.into(), 0, None);
    bench.serve_tcp(&[device(Kind::Eaton, 72.0)])?;
    let on_bus = [device(Kind::BmsMini, 64.0), device(Kind::NetSure, 81.0)];
    // Some sandboxes have no pseudo-terminals, and an older QEMU cannot set one up.
    bench.serve_serial(&on_bus, None).or_else(|_| bench.serve_rtu_over_tcp(&on_bus))?;
    bench.serve_tcp(&[device(Kind::StoraXe, 40.0)])?;
    bench.serve_tcp(&[device(Kind::Socomec, 55.0)])?;
    Ok(bench)
}

/// No variable of the environment counts, and nothing is stored.
pub fn settings(bench: &Bench, mqtt_url: &str) -> Result<Settings, ConfigError> {
    let mut devices = bench.entries(true);
    for device in &mut devices {
        // A simulator on a busy PC is slower than a real device.
        device["timeout"] = "3s".into();
    }
    let pool = json!({"name": "site", "members": ["eaton", "socomec"], "control": {"enabled": true}});
    let config =
        json!({"mqtt": {"url": mqtt_url}, "http": {"listen": "127.0.0.1:0"}, "devices": devices, "pools": [pool]});
    config::parse("the demo's config", &config.to_string(), Path::new("/"), &Environment::default())
}
