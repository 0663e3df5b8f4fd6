//! Puts simulators where a gateway can reach them, and writes the config that does.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use bessgate_sim::{Framing, Kind, Options, PtyBus, Simulator, TcpServer};
use serde_json::{Value, json};

use crate::config::{self, Endpoint, HostPort, Parity, SerialSettings};
use crate::control::driver::NO_DEVICE_TIMEOUT;
use crate::profile::Profile;
use crate::vendors;

const DEFAULT_BAUD: u32 = 9600;

#[derive(Clone)]
pub struct Simulated {
    pub name: String,
    pub simulator: Simulator,
    /// With its path or its name, unless it is the usual one of the simulator.
    pub profile: Option<(String, Arc<Profile>)>,
    has_watchdog: bool,
}

impl Simulated {
    pub fn new(name: String, options: Options) -> Self {
        let has_watchdog = options.watchdog.is_some();
        Self {
            name,
            simulator: Simulator::with_options(Options { log: false, ..options }),
            profile: None,
            has_watchdog,
        }
    }
}

/// Dropping it closes its ports and pseudo-terminals.
pub struct Bench {
    ip: IpAddr,
    /// 0 takes a free port each time.
    next_port: u16,
    /// Slows an RTU bus down to the speed of a real one.
    baud: Option<u32>,
    devices: Vec<(Simulated, Endpoint)>,
    servers: Vec<TcpServer>,
    buses: Vec<PtyBus>,
}

impl Bench {
    pub fn new(ip: IpAddr, first_port: u16, baud: Option<u32>) -> Self {
        Self { ip, next_port: first_port, baud, devices: Vec::new(), servers: Vec::new(), buses: Vec::new() }
    }

    /// Units of one kind, behind one port, or an Eaton's three.
    pub fn serve_tcp(&mut self, units: &[Simulated]) -> io::Result<()> {
        let Some(first) = units.first() else { return Ok(()) };
        let ports = first.simulator.kind().ports().iter();
        let bound =
            ports.map(|port| self.listen(&bessgate_sim::Endpoint::new(Framing::Tcp, *port, &simulators(units))));
        if let [main, further @ ..] = bound.collect::<io::Result<Vec<_>>>()?.as_slice() {
            let [meter_port, control_port] = [0, 1].map(|index| further.get(index).map(|address| address.port));
            self.add(units, &Endpoint::Tcp { address: main.clone(), meter_port, control_port });
        }
        Ok(())
    }

    pub fn serve_rtu_over_tcp(&mut self, units: &[Simulated]) -> io::Result<()> {
        let address = self.listen(&self.bus(units))?;
        self.add(units, &Endpoint::RtuOverTcp(address));
        Ok(())
    }

    pub fn serve_serial(&mut self, units: &[Simulated], symlink: Option<&Path>) -> io::Result<()> {
        let bus = self.bus(units).open_pty(symlink)?;
        let (path, baud) = (std::path::absolute(bus.path())?, self.baud.unwrap_or(DEFAULT_BAUD));
        let serial = SerialSettings { path, baud, parity: Parity::None, stop_bits: 1, echo: false };
        self.add(units, &Endpoint::Serial(serial));
        self.buses.push(bus);
        Ok(())
    }

    pub fn devices(&self) -> &[(Simulated, Endpoint)] {
        &self.devices
    }

    /// The config's `devices`.
    pub fn entries(&self, with_control: bool) -> Vec<Value> {
        let entry = |(device, endpoint): &(Simulated, Endpoint)| {
            let (kind, unit_id) = (device.simulator.kind(), device.simulator.unit_id());
            let (reference, profile) = match &device.profile {
                Some((reference, profile)) => (reference.as_str(), Some(profile.clone())),
                None => (kind.profile(), vendors::builtin_profile(kind.profile())),
            };
            let mut entry = config::device_entry(&device.name, reference, endpoint, unit_id);
            if kind == Kind::Socomec && device.has_watchdog {
                entry["options"] = json!({"watchdog_confirmed": true});
            }
            if let Some(profile) = profile.filter(|profile| with_control && !config::is_read_only(profile)) {
                entry["control"] = json!({"enabled": true});
                let timeout = profile.control.as_ref().and_then(|control| control.device_timeout.as_ref());
                if timeout.is_some_and(|timeout| timeout.after.is_none()) {
                    entry["control"]["allow"] = json!([NO_DEVICE_TIMEOUT]);
                }
            }
            entry
        };
        self.devices.iter().map(entry).collect()
    }

    fn bus(&self, units: &[Simulated]) -> bessgate_sim::Endpoint {
        self.baud.into_iter().fold(bessgate_sim::Endpoint::rtu(&simulators(units)), bessgate_sim::Endpoint::baud)
    }

    fn listen(&mut self, endpoint: &bessgate_sim::Endpoint) -> io::Result<HostPort> {
        let server = endpoint.listen(SocketAddr::new(self.ip, self.next_port))?;
        if self.next_port != 0 {
            self.next_port = self.next_port.wrapping_add(1);
        }
        let address = HostPort { host: self.ip.to_string(), port: server.address().port() };
        self.servers.push(server);
        Ok(address)
    }

    fn add(&mut self, units: &[Simulated], endpoint: &Endpoint) {
        self.devices.extend(units.iter().map(|unit| (unit.clone(), endpoint.clone())));
    }
}

fn simulators(units: &[Simulated]) -> Vec<Simulator> {
    units.iter().map(|unit| unit.simulator.clone()).collect()
}
