//! What happens in one run, drawn from its seed.

use std::fmt;
use std::time::Duration;

use bessgate_sim::{Fault, Injection, Kind, Options, Simulator};
use fastrand::Rng;
use serde_json::{Value, json};

pub const MAX_CHARGE_W: f64 = 60_000.0;
pub const MAX_DISCHARGE_W: f64 = 80_000.0;
pub const MIN_SOC_PCT: f64 = 20.0;
pub const MAX_SOC_PCT: f64 = 90.0;

#[derive(Debug)]
pub enum Happening {
    Command(Value),
    Fault(Injection),
    /// Ends the faults, and all that keeps the device from taking commands.
    Heal,
    /// For this long.
    Crash(Duration),
    Stop(Duration),
    BrokerAway(Duration),
    ClockStep(i64),
    Trip,
    Local,
    Blackout,
    Sleep,
    Reboot,
    Soc(f64),
    Limit(f64),
}

impl Happening {
    pub fn befall(&self, simulator: &Simulator) {
        match *self {
            Self::Fault(injection) => simulator.inject(injection),
            Self::Heal => {
                simulator.clear_faults();
                simulator.set_local(false);
                simulator.set_grid(true);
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
}

pub struct Script {
    seed: u64,
    pub kind: Kind,
    running: bool,
    address: &'static str,
    details: bool,
    resets_watchdog_alarm: bool,
    pub ttl: Duration,
    pub grace: Duration,
    /// Each with the pause before it.
    pub happenings: Vec<(Duration, Happening)>,
}

impl Script {
    pub fn new(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let kind = pick(
            random,
            [Kind::Eaton, Kind::Eaton, Kind::StoraXe, Kind::StoraXe, Kind::Socomec, Kind::Socomec, Kind::BmsMini],
        );
        let address = match kind {
            Kind::Eaton | Kind::StoraXe => "tcp: 127.0.0.1",
            _ => pick(random, ["tcp: 127.0.0.1", "rtu_over_tcp: '127.0.0.1:4001'", "serial: {path: /simulated/bus}"]),
        };
        let mut happenings: Vec<_> =
            (0..random.usize(5..20)).map(|_| (pause(random), happening(random, kind))).collect();
        happenings.push((pause(random), Happening::Heal));
        Self {
            seed,
            kind,
            running: kind == Kind::Eaton || kind == Kind::BmsMini || random.bool(),
            address,
            details: random.u8(..10) == 0,
            resets_watchdog_alarm: random.bool(),
            ttl: Duration::from_secs(random.u64(3..30)),
            grace: Duration::from_secs(random.u64(1..12)),
            happenings,
        }
    }

    pub fn simulator(&self) -> Simulator {
        Simulator::with_options(Options {
            seed: self.seed,
            running: self.running,
            battery_type: 3,
            ..Options::new(self.kind)
        })
    }

    pub fn config(&self) -> String {
        let limits = format!(
            "max_charge_power_w: {MAX_CHARGE_W}, max_discharge_power_w: {MAX_DISCHARGE_W}, \
             min_soc_pct: {MIN_SOC_PCT}, max_soc_pct: {MAX_SOC_PCT}, reset_watchdog_alarm: {}",
            self.resets_watchdog_alarm
        );
        let (limits, more) = match self.kind {
            Kind::BmsMini => ("allow: [interlock]".to_owned(), ""),
            Kind::StoraXe => (format!("{limits}, allow: [standby]"), "options: {watchdog_timeout: 20s}"),
            Kind::Socomec => (format!("{limits}, allow: [equalization]"), ""),
            _ => (format!("{limits}, allow: [bypass]"), ""),
        };
        format!(
            "devices: [{{name: dev, profile: {}, {}, detail_interval: {}, \
             control: {{enabled: true, setpoint_ttl: {:?}, grace: {:?}, {limits}}}, {more}}}]",
            self.kind.profile(),
            self.address,
            if self.details { "10s" } else { "off" },
            self.ttl,
            self.grace,
        )
    }
}

impl fmt::Display for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} (running: {})", self.config(), self.running)?;
        self.happenings.iter().enumerate().try_for_each(|(id, (pause, happening))| match happening {
            Happening::Command(command) => writeln!(f, "{id:3} +{pause:?}: {command}"),
            other => writeln!(f, "{id:3} +{pause:?}: {other:?}"),
        })
    }
}

fn pick<T, const N: usize>(random: &mut Rng, choices: [T; N]) -> T {
    random.choice(choices).unwrap()
}

/// Often short enough to land inside a sequence.
fn pause(random: &mut Rng) -> Duration {
    let longest_ms = pick(random, [1, 60, 700, 3000, 3000, 9000]);
    Duration::from_millis(random.u64(..longest_ms))
}

fn happening(random: &mut Rng, kind: Kind) -> Happening {
    let outage = Duration::from_millis(random.u64(..25_000));
    match random.u8(..100) {
        0..55 => Happening::Command(command(random, kind)),
        55..67 => Happening::Fault(fault(random)),
        67..76 => Happening::Heal,
        76..79 => Happening::Crash(outage),
        79..81 => Happening::Stop(outage / 10),
        81..85 => Happening::BrokerAway(outage),
        85..88 => Happening::ClockStep(random.i64(-100_000..100_000)),
        88..92 => {
            pick(random, [Happening::Trip, Happening::Local, Happening::Blackout, Happening::Sleep, Happening::Reboot])
        }
        92..97 => Happening::Soc(pick(random, [5.0, 15.0, 50.0, 95.0])),
        _ => Happening::Limit(pick(random, [0.0, 12_500.0, 50_000.0, 100_000.0])),
    }
}

fn command(random: &mut Rng, kind: Kind) -> Value {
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
        (40..50, _) => json!({"power_w": 25_000}),
        _ => json!({"power_w": random.i32(-75_000..90_000), "reactive_power_var": pick(random, [0, 0, 5000])}),
    };
    if random.bool() {
        command["ttl_s"] = json!(random.u32(1..400) as f64 / 10.0);
    }
    command
}

fn fault(random: &mut Rng) -> Injection {
    let delay = Duration::from_millis(random.u64(..2500));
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
        ],
    );
    let injection = pick(random, [fault.into(), fault.on_writes(), fault.on_reads()]);
    let times = random.u32(1..5);
    pick(random, [injection, injection.times(times), injection.with_probability(0.3), Fault::HalfOpen.into()])
}
