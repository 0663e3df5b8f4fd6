//! How the residential makes differ from the other devices in a run.

use std::time::Duration;

use bessgate_sim::{Kind, Write};

pub const RATED_W: f64 = 10_000.0;

/// One seed in eight has a residential make. They take turns, apart from the one that takes no setpoint.
pub fn kind_of(seed: u64) -> Option<Kind> {
    let makes = Kind::RESIDENTIAL.into_iter().filter(|kind| *kind != Kind::Pylontech);
    makes.cycle().nth((seed / 8 % 8) as usize).filter(|_| seed % 8 == 7)
}

/// The pause that it needs between requests.
pub fn request_gap(kind: Kind) -> Duration {
    Duration::from_millis(match kind {
        Kind::Sigenergy => 1000,
        Kind::Huawei | Kind::Deye => 50,
        Kind::Sungrow => 30,
        _ => 0,
    })
}

/// The others show only the battery's ratings.
pub fn shows_moving_limits(kind: Kind) -> bool {
    !matches!(kind, Kind::Sma | Kind::Huawei | Kind::SolarEdge)
}

/// A setpoint that the gateway cannot see lasts until the device's own timeout.
pub fn unseen_setpoint_lasts(kind: Kind) -> Duration {
    Duration::from_secs(match kind {
        Kind::Sma => 60,
        Kind::Kostal => 30,
        _ => 0,
    })
}

/// Whether a write commands power, or restarts the timeout of such a command.
pub fn keeps_setpoint_alive(kind: Kind, write: &Write) -> bool {
    write.words().any(|(address, word)| match (kind, address) {
        (Kind::Victron, 37 | 40 | 41)
        | (Kind::Sma, 40150)
        | (Kind::Sungrow, 13079)
        | (Kind::Huawei, 47248 | 47250)
        | (Kind::Kostal, 1035) => word != 0,
        (Kind::SolarEdge, 0xE00D) => matches!(word, 3 | 4),
        (Kind::SolarEdge, 0xE00B) | (Kind::Deye, 1101) => true,
        // Zero is written as 1 and then 0.
        (Kind::Deye, 1109) => word > 1,
        (Kind::Sigenergy, 40031) => matches!(word, 3..=6),
        _ => false,
    })
}
