//! The site of one run and what happens to it, drawn from its seed.

use std::fmt;
use std::time::Duration;

use bessgate_sim::{Behaviour, Kind, Options, Simulator};
use fastrand::Rng;

use super::happening::{self, Happening, millis, pause, pick};
use super::{residential, sunspec};

// Shares of `Script::scale_w`
pub const MAX_CHARGE: f64 = 0.6;
pub const MAX_DISCHARGE: f64 = 0.8;
pub const MIN_SOC_PCT: f64 = 20.0;
pub const MAX_SOC_PCT: f64 = 90.0;

pub struct Script {
    seed: u64,
    pub kind: Kind,
    /// About the rated power of each device.
    pub scale_w: f64,
    /// One for each device. They share a bus, and are named `dev0`, `dev1` and so on.
    pub devices: Vec<Behaviour>,
    running: bool,
    address: &'static str,
    details: bool,
    resets_watchdog_alarm: bool,
    pub ttl: Duration,
    pub grace: Duration,
    /// Each with the pause before it, and its device.
    pub happenings: Vec<(Duration, usize, Happening)>,
}

impl Script {
    pub fn new(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let kind = pick(
            random,
            [Kind::Eaton, Kind::Eaton, Kind::StoraXe, Kind::StoraXe, Kind::Socomec, Kind::Socomec, Kind::BmsMini],
        );
        let kind = residential::kind_of(seed).unwrap_or(kind);
        let kind = if sunspec::has_run(seed) { Kind::SunSpec } else { kind };
        let scale_w = if kind.is_residential() { residential::RATED_W } else { 100_000.0 };
        let address = match kind {
            Kind::Socomec | Kind::BmsMini | Kind::Deye => {
                pick(random, ["tcp: 127.0.0.1", "rtu_over_tcp: '127.0.0.1:4001'", "serial: {path: /simulated/bus}"])
            }
            Kind::SunSpec => pick(random, ["tcp: 127.0.0.1", "tcp: 127.0.0.1", "rtu_over_tcp: '127.0.0.1:4001'"]),
            _ => "tcp: 127.0.0.1",
        };
        let count = if address.starts_with("tcp") { 1 } else { pick(random, [1, 1, 2, 3, 5]) };
        // Up to the timeout of one second. It is never zero, or a loop of requests would stop the clock.
        let slowest_ms = pick(random, [2, 2, 200, 900 / count as u64]);
        let devices: Vec<_> = (0..count).map(|_| behaviour(random, kind, slowest_ms, scale_w)).collect();

        // The neighbours hold a lease for the first minute, so that the bus is busy.
        let hold = |device| {
            let command = serde_json::json!({"power_w": 0.25 * scale_w, "ttl_s": 60});
            (Duration::from_millis(500), device, Happening::Command(command))
        };
        let mut happenings: Vec<_> = (1..count).map(hold).collect();
        // A wrong machine shows only under a lease that is left alone.
        if kind != Kind::BmsMini && !(0.0..=1.0).contains(&devices[0].gain) && seed.is_multiple_of(2) {
            let command = serde_json::json!({"power_w": 0.15 * scale_w, "ttl_s": 60});
            happenings.push((Duration::from_secs(5), 0, Happening::Command(command)));
            happenings.push((Duration::from_secs(50), 0, Happening::Heal));
        }
        for _ in 0..random.usize(4..16) {
            let device = random.usize(..count);
            happenings
                .extend(happening::draw(random, kind, scale_w).into_iter().map(|(pause, it)| (pause, device, it)));
        }
        happenings.push((pause(random), 0, Happening::Heal));
        Self {
            seed,
            kind,
            scale_w,
            devices,
            running: !matches!(kind, Kind::StoraXe | Kind::Socomec) || random.bool(),
            address,
            details: random.u8(..10) == 0,
            resets_watchdog_alarm: random.bool(),
            ttl: Duration::from_secs(random.u64(3..45)),
            grace: Duration::from_secs(pick(random, [1, 5, 12, 45])),
            happenings,
        }
    }

    /// How long one request to each device of the bus takes.
    pub fn round_trip(&self) -> Duration {
        let on_the_wire = Duration::from_millis(if self.address.starts_with("serial") { 60 } else { 0 });
        let round: Duration = self.devices.iter().map(|device| device.reply_delay + on_the_wire).sum();
        // A poll reads up to seven models, and the search for them takes ten requests more.
        if self.kind == Kind::SunSpec { round * 2 } else { round }
    }

    pub fn simulator(&self, device: usize) -> Simulator {
        let rated_power_w = self.kind.is_residential().then_some(self.scale_w);
        let options = match self.kind {
            Kind::SunSpec => sunspec::options(self.seed),
            kind => Options { rated_power_w, ..Options::new(kind) },
        };
        let simulator = Simulator::with_options(Options {
            seed: self.seed + device as u64,
            unit_id: options.unit_id + device as u8,
            running: self.running,
            battery_type: 3,
            ..options
        });
        simulator.set_behaviour(self.devices[device]);
        simulator
    }

    /// Each `generation` differs from the one before, so that a reload starts the devices anew.
    pub fn config(&self, control: bool, generation: u64) -> String {
        let limits = format!(
            "max_charge_power_w: {}, max_discharge_power_w: {}, min_soc_pct: {MIN_SOC_PCT}, \
             max_soc_pct: {MAX_SOC_PCT}, reset_watchdog_alarm: {}",
            MAX_CHARGE * self.scale_w,
            MAX_DISCHARGE * self.scale_w,
            self.resets_watchdog_alarm
        );
        let (limits, more) = match self.kind {
            Kind::BmsMini => ("allow: [interlock]".to_owned(), ""),
            Kind::StoraXe => (format!("{limits}, allow: [standby]"), "options: {watchdog_timeout: 20s}"),
            Kind::Socomec => (format!("{limits}, allow: [equalization]"), ""),
            Kind::Eaton => (format!("{limits}, allow: [bypass]"), ""),
            Kind::Sigenergy => (format!("{limits}, allow: [no_device_timeout]"), ""),
            _ => (limits, ""),
        };
        let entry = |device| {
            format!(
                "{{name: dev{device}, profile: {}, {}, unit_id: {}, detail_interval: {}, timeout: {}ms, \
                 control: {{enabled: {control}, setpoint_ttl: {:?}, grace: {:?}, {limits}}}, {more}}}",
                self.kind.profile(),
                self.address,
                usize::from(self.kind.default_unit_id()) + device,
                if self.details { "10s" } else { "off" },
                1100 + generation,
                self.ttl,
                self.grace,
            )
        };
        format!("devices: [{}]", (0..self.devices.len()).map(entry).collect::<Vec<_>>().join(", "))
    }
}

fn behaviour(random: &mut Rng, kind: Kind, slowest_ms: u64, scale_w: f64) -> Behaviour {
    let lag = millis(random, 0..900);
    let behaviour = Behaviour {
        reply_delay: millis(random, slowest_ms / 2..slowest_ms),
        read_back_lag: pick(random, [Duration::ZERO, Duration::ZERO, lag]),
        gain: pick(random, [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.97, 0.4, -1.0, 4.0]),
        ramp_w_per_s: pick(random, [f64::INFINITY, f64::INFINITY, 0.4, 0.05]) * scale_w,
        standby_draw_w: pick(random, [0.0, 0.0, 0.02]) * scale_w,
    };
    // A Victron's battery also feeds loads of any size, so no power that it measures is wrong.
    if kind == Kind::Victron { Behaviour { gain: 1.0, ..behaviour } } else { behaviour }
}

impl fmt::Display for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} (running: {})\n{:?}", self.config(true, 0), self.running, self.devices)?;
        let mut time = Duration::ZERO;
        self.happenings.iter().enumerate().try_for_each(|(id, (pause, device, happening))| {
            time += *pause;
            match happening {
                Happening::Command(it) | Happening::Streamed(it, _) => writeln!(f, "{id:3} {time:?} dev{device}: {it}"),
                other => writeln!(f, "{id:3} {time:?} dev{device}: {other:?}"),
            }
        })
    }
}
