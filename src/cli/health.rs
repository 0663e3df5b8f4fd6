//! `bessgate health`, for an image that has no other HTTP client.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use super::output::print;
use super::{Error, block_on, http_get};
use crate::config::listen_address;

const VARIABLE: &str = "BESSGATE_HTTP__LISTEN";
const USUAL_ADDRESS: &str = "127.0.0.1:9810";
const TIMEOUT: Duration = Duration::from_secs(4);

/// Ask the running gateway whether it is healthy
///
/// Asks /healthz, and exits with status 0 if that passes, else with 1. A device or a broker that is offline does not
/// fail the check. No config is read, since the file may have changed after the start.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  bessgate health
  bessgate health 127.0.0.1:8080")]
pub struct Args {
    /// The gateway's http.listen [default: $BESSGATE_HTTP__LISTEN, else 127.0.0.1:9810]
    #[arg(value_name = "ADDRESS:PORT")]
    address: Option<String>,
}

pub fn run(args: &Args) -> Result<(), Error> {
    let given = args.address.clone().or_else(|| std::env::var(VARIABLE).ok().filter(|text| !text.is_empty()));
    let address = listen_address(given.as_deref().unwrap_or(USUAL_ADDRESS))
        .ok_or_else(|| Error::Usage(format!("expected an IP address and a port, such as {USUAL_ADDRESS}")))?;
    let address = reachable(address).to_string();
    let reply = block_on(async {
        http_get::get(&address, "/healthz", None, TIMEOUT).await.map_err(|cause| {
            Error::Failed(format!("cannot ask {address}: {cause}; check that the gateway runs with this `http.listen`"))
        })
    })?;
    match reply.status {
        200 => print("healthy"),
        status => {
            let reason = reply.body.lines().next().unwrap_or_default();
            Err(Error::Failed(format!("{address} answers with status {status}: {reason:.200}")))
        }
    }
}

/// A server that listens on every address is asked on loopback.
fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    address
}
