//! Eaton xStorage Compact. It has three TCP ports: for the summary, the meters and commands.

mod control;
mod grid_limits;
mod normalize;
mod registers;
mod schedule;
#[cfg(test)]
mod tests;

use serde_json::{Value, json};

use self::grid_limits::IgnoredLimits;
use super::options::{GivenOptions, options_file};
use super::signature::{Signature, TcpPorts};
use super::vendor::{DeviceContext, Registration, SharedVendor, Vendor};
use crate::control::driver::{Driver, Mode};
use crate::model::endpoint::Endpoint;
use crate::model::modbus::{Read, Space};
use crate::poll::normalizer::Normalizer;
use crate::profile::{DriverSpec, Profile};
use crate::yaml::{At, Flag, Int, Key, Problem, bounds};

const PORTS: TcpPorts = TcpPorts { main: 510, meter: 516, control: 520 };

pub(super) const REGISTRATION: Registration = Registration {
    driver: DriverSpec { name: "eaton", has_own_control: true, has_meter_port: true },
    options: OptionsFile::DECLARED,
    configure: |given| Options::read(given).map(SharedVendor::new),
    signatures: &[SIGNATURE],
};

/// Section 3.1: the map's version, the date and time, and bits for five units.
const SIGNATURE: Signature = Signature {
    profile: "eaton-xstorage-compact",
    device_name: "eaton",
    read: Read::new(Space::Input, 1, 19),
    fits: |words| match words {
        [1000..=9999, 1..=9999, 1..=12, 1..=31, 0..=24, 0..=60, 0..=60, units @ .., 0..=3, 0..=1] => {
            units.iter().all(|bits| *bits < 1 << 5)
        }
        _ => false,
    },
    unit_ids: 0..=0,
    tcp_ports: Some(PORTS),
    is_alone_on_host: true,
    ..Signature::DEFAULT
};

options_file! {
    /// Eaton: the port of the system summary. Default: the port in tcp, else 510.
    summary_port: Int<u16>,
    /// Eaton: the port of the meters. Default: 516.
    meter_port: Int<u16>,
    /// Eaton: the port for commands. Default: 520.
    control_port: Int<u16>,
    /// Eaton: do not keep setpoints within the grid export limit of the HMI. Default: false.
    ignore_export_limit: Flag,
    /// Eaton: do not keep setpoints within the grid import limit of the HMI. Default: false.
    ignore_import_limit: Flag,
}

#[derive(Debug)]
struct Options {
    summary_port: Key<Int<u16>>,
    meter_port: u16,
    control_port: u16,
    ignored_limits: IgnoredLimits,
}

impl Options {
    fn read(given: &GivenOptions) -> Result<Self, Problem> {
        let file = OptionsFile::read(given)?;
        let port = |key| bounds::integer(key, 1..=u16::MAX);
        port(file.summary_port)?;
        Ok(Self {
            summary_port: file.summary_port,
            meter_port: port(file.meter_port)?.unwrap_or(PORTS.meter),
            control_port: port(file.control_port)?.unwrap_or(PORTS.control),
            ignored_limits: IgnoredLimits {
                export: file.ignore_export_limit.is_some_and(|flag| flag.0),
                import: file.ignore_import_limit.is_some_and(|flag| flag.0),
            },
        })
    }
}

impl Vendor for Options {
    /// The summary port shows in `tcp`.
    fn effective_options(&self) -> Value {
        json!({
            "meter_port": self.meter_port,
            "control_port": self.control_port,
            "ignore_export_limit": self.ignored_limits.export,
            "ignore_import_limit": self.ignored_limits.import,
        })
    }

    fn normalizer(&self, device: &DeviceContext<'_>) -> Box<dyn Normalizer> {
        Box::new(normalize::Eaton::new(device.control.is_some() && !self.ignored_limits.export))
    }

    fn driver(&self, device: &DeviceContext<'_>) -> Box<dyn Driver> {
        Box::new(control::Eaton::new(device.control, self.ignored_limits))
    }

    fn modes(&self) -> &'static [Mode] {
        &control::MODES
    }

    fn tcp_port(&self) -> Option<u16> {
        self.summary_port.map(|port| port.0)
    }

    fn complete_endpoint(&self, endpoint: At<Endpoint>, profile: &Profile) -> Result<Endpoint, Problem> {
        let Endpoint::Tcp { address, .. } = &endpoint.value else {
            return Err(endpoint.problem(format!("{} has only Modbus TCP; use tcp", profile.name)));
        };
        let (summary, meter, control) = (address.port, self.meter_port, self.control_port);
        if let Some(option) = self.summary_port.filter(|option| option.0 != summary) {
            return Err(option.problem(format!("the port in tcp ({summary}) is the summary port too; keep one")));
        }
        if summary == meter || summary == control || meter == control {
            return Err(endpoint.problem(format!(
                "the summary ({summary}), meter ({meter}) and control ({control}) ports must differ; a port in tcp is \
                 the summary's"
            )));
        }
        Ok(Endpoint::Tcp { address: address.clone(), meter_port: Some(meter), control_port: Some(control) })
    }
}
