//! Where a device is: its TCP address or its serial port.

use std::path::Path;

use super::address::host_and_port;
use super::file::{Device, SerialOrPath};
use super::{Endpoint, HostPort, SerialSettings, paths};
use crate::profile::Profile;
use crate::vendors::Vendor;
use crate::yaml::{At, Place, Problem, Text, bounds};

pub fn resolve(
    file: &At<Device>,
    vendor: &dyn Vendor,
    profile: &Profile,
    base_dir: &Path,
) -> Result<Endpoint, Problem> {
    let default_port = vendor.tcp_port().unwrap_or(profile.defaults.tcp_port);
    let endpoint = match (&file.tcp, &file.rtu_over_tcp, &file.serial) {
        (None, None, None) => return Err(file.problem("has no address; add tcp, rtu_over_tcp or serial")),
        (Some(tcp), None, None) => {
            Endpoint::Tcp { address: address(tcp, default_port)?, meter_port: None, control_port: None }
        }
        (None, Some(converter), None) => Endpoint::RtuOverTcp(address(converter, default_port)?),
        (None, None, Some(port)) => Endpoint::Serial(serial(port, profile, base_dir)?),
        _ => return Err(place(file).problem("a device has one address; keep only one of tcp, rtu_over_tcp and serial")),
    };
    vendor.complete_endpoint(At { value: endpoint, place: place(file) }, profile)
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

pub fn serial(given: &At<SerialOrPath>, profile: &Profile, base_dir: &Path) -> Result<SerialSettings, Problem> {
    let (file, defaults) = (&given.0, &profile.defaults);
    // A bare word is a slip, such as ttyUSB0 or COM3, rather than a port beside the config.
    let path = paths::resolve(&file.path, base_dir).ok().filter(|_| file.path.0.contains('/'));
    Ok(SerialSettings {
        path: path.ok_or_else(|| given.problem("expected the whole path of the port, such as /dev/ttyUSB0"))?,
        baud: bounds::integer(file.baud, 300..=4_000_000)?.unwrap_or(defaults.baud),
        parity: file.parity.map_or(defaults.parity, |parity| parity.0),
        stop_bits: bounds::integer(file.stop_bits, 1..=2)?.unwrap_or(defaults.stop_bits),
        echo: file.echo.is_some_and(|echo| echo.0),
    })
}
