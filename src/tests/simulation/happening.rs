//! The events of a run, drawn at random.

use std::time::Duration;

use bessgate_sim::{Fault, Injection, Kind, Simulator};
use fastrand::Rng;
use serde_json::{Value, json};

use super::residential;

#[derive(Debug, Clone)]
pub enum Happening {
    Command(Value),
    /// One of a stream of setpoints whose `ttl_s` overlap. Set for all but the first.
    Streamed(Value, bool),
    Fault(Injection),
    /// A fault so brief that no lease may end of it, unless the grace is shorter still.
    Hiccup(Injection),
    /// The next write gets no answer, and arrives after this long.
    LateWrite(Duration),
    /// Ends the faults, and all that keeps the device from taking commands.
    Heal,
    Trip,
    Local,
    Blackout,
    Sleep,
    Reboot,
    Soc(f64),
    Limit(f64),
    // The rest happens to the gateway, and so to every device.
    Crash(Duration),
    Stop(Duration),
    BrokerAway(Duration),
    ClockStep(i64),
    /// The process stands still. Meanwhile the device may reboot, and a command may arrive.
    Freeze {
        duration: Duration,
        reboots: bool,
        command: Option<Value>,
    },
    Reload {
        control: bool,
    },
}

impl Happening {
    pub fn befall(&self, simulator: &Simulator) {
        match *self {
            Self::Fault(injection) | Self::Hiccup(injection) => simulator.inject(injection),
            Self::LateWrite(delay) => simulator.inject(Fault::DeliveredLate(delay).times(1)),
            Self::Heal => {
                simulator.clear_faults();
                simulator.set_local(false);
                simulator.set_grid(true);
                // These have no alarm reset over Modbus.
                if simulator.kind().is_residential() {
                    simulator.clear_alarm();
                }
            }
            Self::Trip => simulator.trip(),
            Self::Local => simulator.set_local(true),
            Self::Blackout => simulator.set_grid(false),
            Self::Sleep => simulator.sleep(),
            Self::Reboot => simulator.reboot(),
            Self::Soc(pct) => simulator.set_soc(pct),
            Self::Limit(watts) => simulator.set_limits(watts, watts),
            _ => unreachable!("{self:?} does not happen to a device"),
        }
    }

    pub fn concerns_all(&self) -> bool {
        use Happening::{BrokerAway, Crash, Freeze, Heal, Reload, Stop};
        matches!(self, Heal | Crash(_) | Stop(_) | BrokerAway(_) | Freeze { .. } | Reload { .. })
    }
}

pub fn pick<T, const N: usize>(random: &mut Rng, choices: [T; N]) -> T {
    random.choice(choices).unwrap()
}

pub fn millis(random: &mut Rng, range: std::ops::Range<u64>) -> Duration {
    Duration::from_millis(random.u64(range))
}

/// Often short enough to land inside a sequence.
pub fn pause(random: &mut Rng) -> Duration {
    let longest_ms = pick(random, [1, 60, 700, 3000, 3000, 9000, 9000, 25_000]);
    millis(random, 0..longest_ms)
}

/// One happening, or a stream of setpoints. Each has the pause before it. Powers are shares of `scale_w`.
pub fn draw(random: &mut Rng, kind: Kind, scale_w: f64) -> Vec<(Duration, Happening)> {
    let outage = millis(random, 0..25_000);
    let happening = match random.u8(..100) {
        0..7 if kind != Kind::BmsMini => return stream(random, scale_w),
        0..50 => Happening::Command(command(random, kind, scale_w)),
        50..58 => Happening::Fault(fault(random)),
        58..63 => Happening::Hiccup(hiccup(random)),
        63..66 => Happening::LateWrite(millis(random, 1000..40_000)),
        66..74 => Happening::Heal,
        74..76 => Happening::Crash(outage),
        76..77 => Happening::Stop(outage / 10),
        77..80 => Happening::BrokerAway(outage),
        80..81 => Happening::ClockStep(random.i64(-100_000..100_000)),
        81..84 => Happening::Freeze {
            duration: millis(random, 4500..35_000),
            reboots: random.bool(),
            command: random.bool().then(|| command(random, kind, scale_w)),
        },
        84..87 => Happening::Reload { control: random.u8(..3) > 0 },
        87..91 => {
            pick(random, [Happening::Trip, Happening::Local, Happening::Blackout, Happening::Sleep, Happening::Reboot])
        }
        91..97 => Happening::Soc(pick(random, [5.0, 15.0, 50.0, 95.0])),
        _ if !residential::shows_moving_limits(kind) => Happening::Heal,
        _ => Happening::Limit(pick(random, [0.0, 0.125, 0.5, 1.0]) * scale_w),
    };
    vec![(pause(random), happening)]
}

fn stream(random: &mut Rng, scale_w: f64) -> Vec<(Duration, Happening)> {
    let interval = Duration::from_millis(pick(random, [100, 250, 1000, 1000]));
    let ttl_s = interval.as_secs_f64() * pick(random, [3.0, 5.0, 30.0]);
    let (shares, reverses_after) = (pick(random, [250..251, 100..550]), pick(random, [3, 12, 1000]));
    let sign = pick(random, [1.0, -1.0]);
    let setpoints = (0..random.u32(5..45)).map(|index| {
        let sign = if index / reverses_after % 2 == 0 { sign } else { -sign };
        let command =
            json!({"power_w": sign * f64::from(random.u32(shares.clone())) * scale_w / 1000.0, "ttl_s": ttl_s});
        (if index == 0 { pause(random) } else { interval }, Happening::Streamed(command, index > 0))
    });
    setpoints.collect()
}

fn command(random: &mut Rng, kind: Kind, scale_w: f64) -> Value {
    let mode = |name| json!({"action": "set_mode", "mode": name});
    let point = |name, value| json!({"action": "write", "point": name, "value": value});
    let mut command = match (random.u8(..100), kind) {
        (0..8, _) => return json!({"action": "release"}),
        (8..13, _) => return json!({"action": "reset_alarms"}),
        (13..16, _) => return json!({"power_kw": 5}),
        (16..21, _) => json!({"action": "renew"}),
        (_, Kind::BmsMini) => point(pick(random, ["inhibit_charging", "interlock"]), json!(random.u8(..3))),
        (21..27, Kind::Eaton) => json!({"action": "schedule", "mode": pick(random, ["charge", "peak_shaving"])}),
        (27..33, Kind::Eaton) => mode(pick(random, ["grid_tied", "bypass"])),
        (21..25, Kind::StoraXe) => json!({"phase_power_w": [random.i32(..20_000).max(0), 1000, 0]}),
        (25..29, Kind::StoraXe) => point("cos_phi", json!(0.9)),
        (29..33, Kind::StoraXe) => return mode(pick(random, ["auto", "standby"])),
        (21..26, Kind::Socomec) => mode("equalization"),
        (26..33, Kind::Socomec) => return mode(pick(random, ["off", "standby", "normal"])),
        (33..40, _) => json!({"power_w": 0}),
        (40..50, _) => json!({"power_w": 0.25 * scale_w}),
        (_, Kind::SunSpec) => json!({"power_w": ((random.f64() * 1.65 - 0.75) * scale_w).round()}),
        _ => json!({
            "power_w": ((random.f64() * 1.65 - 0.75) * scale_w).round(),
            "reactive_power_var": pick(random, [0.0, 0.0, 0.05]) * scale_w,
        }),
    };
    if let Some(reactive) = command.get_mut("reactive_power_var").filter(|_| kind.is_residential()) {
        *reactive = json!(0);
    }
    if random.bool() {
        command["ttl_s"] = json!(f64::from(random.u32(1..600)) / 10.0);
    }
    command
}

fn hiccup(random: &mut Rng) -> Injection {
    let (busy_times, delay) = (random.u32(1..9), millis(random, 0..900));
    pick(
        random,
        [
            Fault::Exception(6).on_writes().times(busy_times),
            Fault::Exception(6).on_reads().times(busy_times),
            Fault::Acknowledged(delay).times(1),
            Fault::ReplyLost.on_reads().times(2),
        ],
    )
}

fn fault(random: &mut Rng) -> Injection {
    let delay = millis(random, 0..2500);
    let fault = pick(
        random,
        [
            Fault::Silent,
            Fault::Silent,
            Fault::ReplyLost,
            Fault::Late(delay),
            Fault::Repeated(delay / 10),
            Fault::Short,
            Fault::Truncated,
            Fault::Garbage,
            Fault::OtherUnit,
            Fault::WrongEcho,
            Fault::BadCrc,
            Fault::Close,
            Fault::Exception(4),
            Fault::Exception(6),
            Fault::Acknowledged(delay),
        ],
    );
    let injection = pick(random, [fault.into(), fault.on_writes(), fault.on_reads()]);
    let times = random.u32(1..5);
    pick(random, [injection, injection.times(times), injection.with_probability(0.3), Fault::HalfOpen.into()])
}
