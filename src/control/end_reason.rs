//! Why a lease ends.

use super::driver::Interruption;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EndReason {
    Expired,
    Released,
    Replaced,
    Shutdown,
    Reconfigured,
    BrokerLost,
    LinkLost,
    Fault,
    LocalControl,
    GridLost,
    DeviceStopped,
    DeviceStarted,
    Completed,
    SetpointLost,
    WriteFailed,
    WrongDirection,
    OverLimit,
    ImplausibleReadings,
    SerialNumberChanged,
    /// Found on the device with no lease for it.
    Leftover,
}

impl EndReason {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Expired => "expired",
            Self::Released => "released",
            Self::Replaced => "replaced",
            Self::Shutdown => "shutdown",
            Self::Reconfigured => "reconfigured",
            Self::BrokerLost => "broker_lost",
            Self::LinkLost => "link_lost",
            Self::Fault => "fault",
            Self::LocalControl => "local_control",
            Self::GridLost => "grid_lost",
            Self::DeviceStopped => "device_stopped",
            Self::DeviceStarted => "device_started",
            Self::Completed => "completed",
            Self::SetpointLost => "setpoint_lost",
            Self::WriteFailed => "write_failed",
            Self::WrongDirection => "wrong_direction",
            Self::OverLimit => "over_limit",
            Self::ImplausibleReadings => "implausible_readings",
            Self::SerialNumberChanged => "serial_number_changed",
            Self::Leftover => "leftover",
        }
    }
}

impl From<Interruption> for EndReason {
    fn from(interruption: Interruption) -> Self {
        match interruption {
            Interruption::Stopped => Self::DeviceStopped,
            Interruption::GridLost => Self::GridLost,
            Interruption::Completed => Self::Completed,
        }
    }
}
