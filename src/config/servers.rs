//! A device's `share` and `serve`, on their own and among all devices.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::address::listen_address;
use super::conflicts::describe;
use super::endpoint;
use super::file::{Device, Serve, Share};
use super::settings::{DeviceSettings, Endpoint, ListenSettings, SerialSettings, ServeSettings, ShareSettings};
use crate::vendors::{self, BUILTIN};
use crate::yaml::bounds::{self, DAY, HOUR};
use crate::yaml::{At, Problem};

pub fn share(file: &Share, own_unit_id: u8) -> Result<ShareSettings, Problem> {
    let expected = "expected an IP address of this PC and a port, such as 127.0.0.1:5020";
    let idle_timeout = bounds::duration(file.idle_timeout, Duration::from_secs(1)..=DAY)?;
    Ok(ShareSettings {
        listener: ListenSettings {
            address: listen_address(&file.listen.0).ok_or_else(|| file.listen.problem(expected))?,
            max_clients: bounds::integer(file.max_clients, 1..=64)?.unwrap_or(8),
            idle_timeout: idle_timeout.unwrap_or(Duration::from_secs(60)),
        },
        unit_id: file.unit_id.map_or(own_unit_id, |id| id.0),
        max_age: bounds::duration(file.max_age, Duration::ZERO..=HOUR)?.unwrap_or(Duration::from_secs(2)),
    })
}

pub fn serve(file: &Serve, base_dir: &Path) -> Result<ServeSettings, Problem> {
    let servable = |name: &str| {
        let profile = vendors::builtin_profile(name)?;
        let vendor = vendors::configure(&profile, None).ok()?;
        vendor.register_image().map(|_| (profile, vendor))
    };
    let (profile, vendor) = servable(&file.profile.0).ok_or_else(|| {
        let names: Vec<_> =
            BUILTIN.iter().map(|builtin| builtin.name).filter(|name| servable(name).is_some()).collect();
        file.profile.problem(format!("the gateway can answer only as {}", names.join(" or ")))
    })?;
    Ok(ServeSettings {
        serial: endpoint::serial(&file.serial, &profile, base_dir)?,
        unit_id: bounds::integer(file.unit_id, 1..=247)?.unwrap_or(profile.defaults.unit_id),
        profile: profile.name.clone(),
        vendor,
    })
}

/// The ports of the devices that have been checked so far. Each has the name of the first device that uses it.
#[derive(Default)]
pub struct ServerPorts {
    listeners: HashMap<SocketAddr, (Arc<str>, ListenSettings)>,
    shared_units: HashMap<(SocketAddr, u8), Arc<str>>,
    /// By the path with its links resolved.
    polled_ports: HashMap<PathBuf, Arc<str>>,
    served_ports: HashMap<PathBuf, (Arc<str>, SerialSettings)>,
    served_units: HashMap<(PathBuf, u8), Arc<str>>,
}

impl ServerPorts {
    pub fn admit(&mut self, file: &At<Device>, device: &mut DeviceSettings) -> Result<(), Problem> {
        if let Endpoint::Serial(serial) = &device.endpoint {
            let port = resolved(&serial.path);
            if let Some((first, _)) = self.served_ports.get(&port) {
                return Err(endpoint::place(file).problem(both_roles(&serial.path, &device.name, first)));
            }
            self.polled_ports.entry(port).or_insert_with(|| Arc::clone(&device.name));
        }
        if let (Some(given), Some(share)) = (&file.share, &device.share) {
            self.admit_share(device, share).map_err(|why| given.listen.problem(why))?;
        }
        if let (Some(given), Some(serve)) = (&file.serve, &mut device.serve) {
            self.admit_serve(&device.name, serve).map_err(|why| given.serial.problem(why))?;
        }
        Ok(())
    }

    fn admit_share(&mut self, device: &DeviceSettings, share: &ShareSettings) -> Result<(), String> {
        let (name, address) = (&device.name, share.listener.address);
        let (first, listener) =
            self.listeners.entry(address).or_insert_with(|| (Arc::clone(name), share.listener.clone()));
        if *listener != share.listener {
            return Err(format!(
                "{first} is shared at {address} too; give both the same `max_clients` and `idle_timeout`"
            ));
        }
        for unit_id in share.unit_ids(device) {
            if let Some(first) =
                self.shared_units.insert((address, unit_id), Arc::clone(name)).filter(|first| first != name)
            {
                return Err(format!(
                    "{name} and {first} are both shared as unit {unit_id} at {address}; give one another port or `share.unit_id`"
                ));
            }
        }
        Ok(())
    }

    /// Devices on one port all get the first one's path, so that they share a server.
    fn admit_serve(&mut self, name: &Arc<str>, serve: &mut ServeSettings) -> Result<(), String> {
        let ServeSettings { serial, unit_id, .. } = serve;
        let port = resolved(&serial.path);
        if let Some(first) = self.polled_ports.get(&port) {
            return Err(both_roles(&serial.path, first, name));
        }
        let (first, settings) =
            self.served_ports.entry(port.clone()).or_insert_with(|| (Arc::clone(name), serial.clone()));
        serial.path.clone_from(&settings.path);
        if serial != settings {
            return Err(format!("{first} is served on this port at {}; one bus has one setting", describe(settings)));
        }
        self.served_units.insert((port, *unit_id), Arc::clone(name)).map_or(Ok(()), |first| {
            Err(format!(
                "{name} and {first} are both served as unit {unit_id} on this port; give each its own `serve.unit_id`"
            ))
        })
    }
}

/// An adapter that is unplugged now has no path to resolve.
fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

fn both_roles(path: &Path, polled: &str, served: &str) -> String {
    format!("{} cannot both read {polled} and serve {served}; `serve` needs a serial port of its own", path.display())
}
