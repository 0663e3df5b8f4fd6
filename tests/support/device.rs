//! A simulator on loopback, and its entry in a config.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::slice;

use bessgate_sim::{Endpoint, Framing, Kind, Simulator, TcpServer};

use super::{ReservedPort, in_background};

/// An entry for `devices`, named by [`Kind::name`]. `keys` has the address and the rest, as in `serial: /dev/pts/3`.
pub fn entry(simulator: &Simulator, keys: &str) -> String {
    let (kind, unit_id) = (simulator.kind(), simulator.unit_id());
    // A loaded machine can hold a reply back for longer than the default.
    let timeout = if keys.contains("timeout:") { "" } else { "timeout: 3s, " };
    format!("{{name: {}, profile: {}, unit_id: {unit_id}, {timeout}{keys}}}", kind.name(), kind.profile())
}

pub struct Device {
    pub simulator: Simulator,
    framing: Framing,
    ports: Vec<ReservedPort>,
    servers: Vec<TcpServer>,
}

impl Device {
    /// The product's defaults, on Modbus TCP.
    pub fn tcp(kind: Kind) -> Self {
        Self::serve(Simulator::new(kind))
    }

    pub fn serve(simulator: Simulator) -> Self {
        let mut device = Self::unplugged(simulator, Framing::Tcp, Ipv4Addr::LOCALHOST.into());
        device.plug_in();
        device
    }

    pub fn unplugged(simulator: Simulator, framing: Framing, ip: IpAddr) -> Self {
        let ports = simulator.kind().ports().iter().map(|_| ReservedPort::at((ip, 0).into())).collect();
        Self { simulator, framing, ports, servers: Vec::new() }
    }

    pub fn plug_in(&mut self) {
        for (port, reserved) in self.simulator.kind().ports().iter().zip(&self.ports) {
            let endpoint = Endpoint::new(self.framing, *port, slice::from_ref(&self.simulator));
            self.servers.push(in_background(|| endpoint.listen(reserved.address())).unwrap());
        }
    }

    /// Closes its connections and refuses new ones.
    pub fn unplug(&mut self) {
        self.servers.clear();
    }

    pub fn name(&self) -> &'static str {
        self.simulator.kind().name()
    }

    /// One for each of [`Kind::ports`].
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.ports.iter().map(ReservedPort::address).collect()
    }

    /// Its entry for `devices`, with further keys such as `poll_interval: 100ms`.
    pub fn entry(&self, keys: &str) -> String {
        let key = if self.framing == Framing::Tcp { "tcp" } else { "rtu_over_tcp" };
        let address = match self.addresses()[..] {
            [summary, meter, control] => {
                format!("'{summary}', options: {{meter_port: {}, control_port: {}}}", meter.port(), control.port())
            }
            ref single => format!("'{}'", single[0]),
        };
        entry(&self.simulator, &format!("{key}: {address}, {keys}"))
    }

    pub fn controlled(&self) -> String {
        self.entry("control: {enabled: true}")
    }
}
