//! Finds out whether a device that is silent with `tcp` answers with `rtu_over_tcp`, or the reverse.

use std::sync::Arc;

use tokio::time::sleep;

use super::connect::Connector;
use super::wire::{Attempt, Wire};
use crate::config::{DeviceSettings, Endpoint};
use crate::model::modbus::{Failure, Request};

/// Sends one read in the other framing, and returns what to change if that is answered. For commissioning only: a
/// device that is merely slow to start would get a frame that it cannot parse. No other connection may be open.
pub async fn check_other_framing(
    device: &DeviceSettings,
    failure: &Failure,
    connector: Arc<dyn Connector>,
) -> Option<&'static str> {
    let (endpoint, advice) = match &device.endpoint {
        _ if matches!(failure, Failure::Connect(_) | Failure::Exception(_)) => return None,
        Endpoint::Tcp { address, meter_port: None, control_port: None } if device.unit_id != 0 => (
            Endpoint::RtuOverTcp(address.clone()),
            "it answers Modbus RTU frames, not Modbus TCP; use `rtu_over_tcp` (--rtu-over-tcp) in place of `tcp`",
        ),
        Endpoint::RtuOverTcp(address) => (
            Endpoint::Tcp { address: address.clone(), meter_port: None, control_port: None },
            "it answers Modbus TCP, not RTU frames; use `tcp` (--tcp) in place of `rtu_over_tcp`",
        ),
        _ => return None,
    };
    let request = Request::Read(*device.profile.state_reads().first()?);
    let device = DeviceSettings { endpoint: endpoint.clone(), ..device.clone() };
    let mut wire = Wire::new(endpoint, connector);
    sleep(device.pacing.request_gap.max(device.pacing.register_gap)).await;
    let Attempt::Connected = wire.attempt(&device, &request, device.timeout).await else { return None };
    sleep(device.connect_delay).await;
    let attempt = wire.attempt(&device, &request, device.timeout).await;
    matches!(attempt, Attempt::Answered(_) | Attempt::Failed(Failure::Exception(_))).then_some(advice)
}
