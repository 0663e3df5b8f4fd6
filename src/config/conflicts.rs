//! What must hold between devices.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use super::file::Device;
use super::{DeviceSettings, Endpoint, HostPort, Parity, SerialSettings, endpoint};
use crate::model::deviation::Deviation;
use crate::yaml::{At, Place, Problem};

#[derive(Default)]
pub struct Conflicts {
    names: HashMap<String, Owner>,
    /// By the path with its links resolved.
    serial_ports: HashMap<PathBuf, (Owner, SerialSettings)>,
    tcp_ports: HashMap<HostPort, (Owner, Endpoint)>,
    units: HashMap<(Endpoint, u8), Owner>,
    /// The first device of each RTU bus, and whether it tolerates any unit id.
    buses: HashMap<Endpoint, (Owner, bool)>,
}

/// The device that came first.
#[derive(Clone)]
struct Owner {
    name: Arc<str>,
    place: Place,
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        self.place.line().map_or(Ok(()), |line| write!(f, " (line {line})"))
    }
}

impl Conflicts {
    /// Checks the device against those before it. Devices on one serial port all get the first one's path, so that
    /// they share a link.
    pub fn admit(&mut self, file: &At<Device>, device: &mut DeviceSettings) -> Result<(), Problem> {
        let owner = Owner { name: Arc::clone(&device.name), place: file.name.place };
        self.claim_name(&owner).map_err(|why| file.name.problem(why))?;
        match &mut device.endpoint {
            Endpoint::Serial(serial) => self.claim_serial_port(&owner, serial),
            network => self.claim_tcp_ports(&owner, network),
        }
        .map_err(|why| endpoint::place(file).problem(why))?;
        self.join_bus(&owner, device)
            .map_err(|why| file.tolerate.as_ref().map_or(file.place, |list| list.place).problem(why))?;

        let Some(first) = self.units.insert((device.endpoint.clone(), device.unit_id), owner) else { return Ok(()) };
        Err(file.unit_id.map_or(file.place, |id| id.place).problem(format!(
            "{} and {first} both have unit_id {} on {}; each device there needs its own",
            device.name, device.unit_id, device.endpoint
        )))
    }

    pub fn admit_name(&mut self, name: &Arc<str>, place: Place) -> Result<(), Problem> {
        self.claim_name(&Owner { name: Arc::clone(name), place }).map_err(|why| place.problem(why))
    }

    /// On RTU, only the unit id tells one device's late reply from another's.
    fn join_bus(&mut self, owner: &Owner, device: &DeviceSettings) -> Result<(), String> {
        if matches!(device.endpoint, Endpoint::Tcp { .. }) {
            return Ok(());
        }
        let takes_any_id = device.tolerate.contains(Deviation::UnitId);
        let (first, first_takes_any_id) =
            self.buses.entry(device.endpoint.clone()).or_insert((owner.clone(), takes_any_id));
        if first.name == owner.name || !(takes_any_id || *first_takes_any_id) {
            return Ok(());
        }
        Err(format!(
            "{} shares the bus at {} with {first}, so `tolerate: [unit_id]` could take one's reply for the other's; \
             give that device a bus of its own, or set `tolerate: []`",
            owner.name, device.endpoint
        ))
    }

    fn claim_name(&mut self, owner: &Owner) -> Result<(), String> {
        let words: Vec<_> = owner.name.split(['-', '_']).filter(|word| !word.is_empty()).collect();
        match self.names.insert(words.join("_").to_lowercase(), owner.clone()) {
            None => Ok(()),
            Some(first) if first.name == owner.name => Err(format!("duplicate name: {first} has it already")),
            Some(first) => Err(format!("duplicate name: Home Assistant cannot tell {} from {first}", owner.name)),
        }
    }

    fn claim_serial_port(&mut self, owner: &Owner, serial: &mut SerialSettings) -> Result<(), String> {
        // An adapter that is unplugged now has no path to resolve.
        let port = serial.path.canonicalize().unwrap_or_else(|_| serial.path.clone());
        let (first, settings) = self.serial_ports.entry(port).or_insert_with(|| (owner.clone(), serial.clone()));
        serial.path.clone_from(&settings.path);
        if serial == settings {
            return Ok(());
        }
        Err(format!(
            "{} has {}, but {first} has {} on the same port, {}; one bus has one setting",
            owner.name,
            describe(serial),
            describe(settings),
            settings.path.display()
        ))
    }

    fn claim_tcp_ports(&mut self, owner: &Owner, endpoint: &Endpoint) -> Result<(), String> {
        let (address, further_ports) = match endpoint {
            Endpoint::Tcp { address, meter_port, control_port } => (address, [*meter_port, *control_port]),
            Endpoint::RtuOverTcp(address) => (address, [None, None]),
            Endpoint::Serial(_) => return Ok(()),
        };
        for port in [address.port].into_iter().chain(further_ports.into_iter().flatten()) {
            let taken = match self.tcp_ports.entry(HostPort { host: address.host.clone(), port }) {
                Entry::Occupied(taken) => taken,
                Entry::Vacant(free) => {
                    free.insert((owner.clone(), endpoint.clone()));
                    continue;
                }
            };
            let (address, (first, other)) = (taken.key(), taken.get());
            match (endpoint, other) {
                _ if endpoint == other => {}
                (Endpoint::Tcp { .. }, Endpoint::Tcp { .. }) => {
                    return Err(format!(
                        "{address} is also a port of {first}; check `tcp` and the ports under `options` of both"
                    ));
                }
                _ => return Err(format!("{address} cannot be both tcp and rtu_over_tcp; see {first}")),
            }
        }
        Ok(())
    }
}

/// Such as `9600 8N1`.
pub fn describe(serial: &SerialSettings) -> String {
    let parity = match serial.parity {
        Parity::None => 'N',
        Parity::Even => 'E',
        Parity::Odd => 'O',
    };
    format!("{} 8{parity}{}{}", serial.baud, serial.stop_bits, if serial.echo { " with echo" } else { "" })
}
