//! Where a device is: its TCP address or its serial port.

use std::path::Path;

use super::address::host_and_port;
use super::file::{Device, Options, SerialOrPath};
use super::{Endpoint, HostPort, SerialSettings, bounds, gateway};
use crate::profile::{DriverKind, Profile};
use crate::yaml::{At, Place, Problem, Text};

pub const EATON_METER_PORT: u16 = 516;
pub const EATON_CONTROL_PORT: u16 = 520;

pub fn resolve(file: &At<Device>, options: &Options, profile: &Profile, base_dir: &Path) -> Result<Endpoint, Problem> {
    let is_eaton = profile.driver == DriverKind::Eaton;
    match (&file.tcp, &file.rtu_over_tcp, &file.serial) {
        (None, None, None) => Err(file.problem("has no address; add tcp, rtu_over_tcp or serial")),
        (Some(tcp), None, None) if is_eaton => eaton(tcp, options, profile),
        (Some(tcp), None, None) => Ok(Endpoint::Tcp {
            address: address(tcp, profile.defaults.tcp_port)?,
            meter_port: None,
            control_port: None,
        }),
        (None, _, _) if is_eaton => Err(place(file).problem(format!("{} has only Modbus TCP; use tcp", profile.name))),
        (None, Some(converter), None) => address(converter, profile.defaults.tcp_port).map(Endpoint::RtuOverTcp),
        (None, None, Some(port)) => serial(port, profile, base_dir).map(Endpoint::Serial),
        _ => Err(place(file).problem("a device has one address; keep only one of tcp, rtu_over_tcp and serial")),
    }
}

/// Where the device's address is written.
pub fn place(file: &At<Device>) -> Place {
    let host = file.rtu_over_tcp.as_ref().or(file.tcp.as_ref()).map(|host| host.place);
    file.serial.as_ref().map(|serial| serial.place).or(host).unwrap_or(file.place)
}

fn address(text: &At<Text>, default_port: u16) -> Result<HostPort, Problem> {
    let (host, port) = host_and_port(&text.0).map_err(|why| text.problem(why))?;
    Ok(HostPort { host, port: port.unwrap_or(default_port) })
}

fn eaton(tcp: &At<Text>, options: &Options, profile: &Profile) -> Result<Endpoint, Problem> {
    let port = |key| bounds::integer(key, 1..=u16::MAX);
    let address = address(tcp, port(options.summary_port)?.unwrap_or(profile.defaults.tcp_port))?;
    if let Some(option) = options.summary_port.filter(|option| option.0 != address.port) {
        return Err(option.problem(format!("the port in tcp ({}) is the summary port too; keep one", address.port)));
    }
    let meter = port(options.meter_port)?.unwrap_or(EATON_METER_PORT);
    let control = port(options.control_port)?.unwrap_or(EATON_CONTROL_PORT);
    if address.port == meter || address.port == control || meter == control {
        return Err(tcp.problem(format!(
            "the summary ({}), meter ({meter}) and control ({control}) ports must differ; a port in tcp is the summary's",
            address.port
        )));
    }
    Ok(Endpoint::Tcp { address, meter_port: Some(meter), control_port: Some(control) })
}

fn serial(given: &At<SerialOrPath>, profile: &Profile, base_dir: &Path) -> Result<SerialSettings, Problem> {
    let (file, defaults) = (&given.0, &profile.defaults);
    // A bare word is a slip, such as ttyUSB0 or COM3, rather than a port beside the config.
    let path = gateway::path(&file.path, base_dir).ok().filter(|_| file.path.0.contains('/'));
    Ok(SerialSettings {
        path: path.ok_or_else(|| given.problem("expected the whole path of the port, such as /dev/ttyUSB0"))?,
        baud: bounds::integer(file.baud, 300..=4_000_000)?.unwrap_or(defaults.baud),
        parity: file.parity.map_or(defaults.parity, |parity| parity.0),
        stop_bits: bounds::integer(file.stop_bits, 1..=2)?.unwrap_or(defaults.stop_bits),
        echo: file.echo.is_some_and(|echo| echo.0),
    })
}
