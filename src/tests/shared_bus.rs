//! Sixteen units behind one address, some of them dead or slow.

use std::ops::Range;

use bessgate_sim::{Fault, Kind, Options, Simulator};
use serde_json::json;
use tokio::time::{Instant, timeout};

use super::field::{EVERY_WAY, RECOVERY, SERIAL, TCP, longest_gap, ms, times};
use super::rig::{Rig, pass, seconds};

const UNITS: usize = 16;

/// Each unit's state of charge is its place on the bus, so that a reply from another one shows.
struct Bus {
    units: Vec<Simulator>,
    way: String,
}

impl Bus {
    fn of_packs(way: &str) -> Self {
        Self { units: (0..UNITS).map(|place| unit(Kind::NetSure, place)).collect(), way: way.to_owned() }
    }

    async fn start(&self) -> Rig {
        let names: Vec<_> = (0..self.units.len()).map(|place| format!("u{place}")).collect();
        let entries = names.iter().zip(&self.units).map(|(name, unit)| {
            let (profile, id, controlled) = (unit.kind().profile(), unit.unit_id(), unit.kind() == Kind::Socomec);
            let rest = format!("detail_interval: off, control: {{enabled: {controlled}}}, {}", self.way);
            format!("{{name: {name}, profile: {profile}, unit_id: {id}, {rest}}}")
        });
        let simulators: Vec<_> = names.iter().map(String::as_str).zip(&self.units).collect();
        Rig::start(&format!("devices: [{}]", entries.collect::<Vec<_>>().join(", ")), &simulators).await
    }

    fn kill(&self, places: Range<usize>) {
        self.units[places].iter().for_each(|unit| unit.inject(Fault::Silent));
    }

    /// When a unit's states came, since a mark.
    fn states(&self, rig: &Rig, mark: usize, place: usize) -> Vec<Instant> {
        let states = rig.since(mark, &format!("u{place}/state"));
        for state in &states {
            let soc = state.payload["soc_pct"].as_f64().unwrap();
            assert!((soc - soc_of(place)).abs() <= 1.0, "unit {place} shows {soc} % at {}", self.way);
        }
        assert_eq!(self.units[place].breaches(), []);
        times(&states)
    }

    async fn assert_rate_kept(&self, rig: &Rig, living: Range<usize>) {
        let mark = rig.mark();
        pass(40).await;
        for place in living {
            let count = self.states(rig, mark, place).len();
            assert!(count >= 30, "unit {place} has {count} states in 40 s at {}", self.way);
        }
    }

    /// It returns at the worst moment: just after it has been tried.
    async fn assert_found(&self, rig: &Rig, place: usize) {
        let (unit, topic) = (&self.units[place], format!("u{place}/state"));
        let tries = unit.request_count();
        unit.wait_until(|unit| unit.request_count() > tries).await;
        unit.clear_faults();
        assert!(timeout(RECOVERY, rig.next(&topic)).await.is_ok(), "unit {place} is not found at {}", self.way);
    }
}

fn soc_of(place: usize) -> f64 {
    15.0 + 5.0 * place as f64
}

fn unit(kind: Kind, place: usize) -> Simulator {
    let options = Options { unit_id: 39 + place as u8, soc_pct: soc_of(place), ..Options::new(kind) };
    let unit = Simulator::with_options(options);
    unit.set_current(0.0);
    unit
}

#[tokio::test(start_paused = true)]
async fn sixteen_packs_are_read_within_a_fifth_more_than_their_time_on_the_wire() {
    let bus = Bus::of_packs(&format!("{SERIAL}, poll_interval: 100ms"));
    let rig = bus.start().await;
    pass(8).await;
    let mark = rig.mark();
    pass(5).await;
    // 8 characters out, 25 back and two gaps of 3.5, at 10 bits each.
    let on_the_wire = seconds(UNITS as f64 * 40.0 * 10.0 / 9600.0);
    let round = seconds(5) * UNITS as u32 / (0..UNITS).map(|place| bus.states(&rig, mark, place).len() as u32).sum();
    assert!(round >= on_the_wire.mul_f64(0.95), "{round:?} is faster than the wire");
    for place in 0..UNITS {
        let states = bus.states(&rig, mark, place);
        assert!(longest_gap(&states) <= on_the_wire.mul_f64(1.2), "{:?}", longest_gap(&states));
    }
}

async fn outlive(dead: Range<usize>, from_the_start: bool) {
    for way in EVERY_WAY {
        let bus = Bus::of_packs(way);
        if from_the_start {
            bus.kill(dead.clone());
        }
        let rig = bus.start().await;
        if !from_the_start {
            pass(6).await;
            bus.kill(dead.clone());
        }
        bus.assert_rate_kept(&rig, dead.end..UNITS).await;
        for place in dead.clone().step_by(5) {
            bus.assert_found(&rig, place).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn one_unit_is_dead_from_the_start() {
    outlive(0..1, true).await;
}

#[tokio::test(start_paused = true)]
async fn one_unit_dies() {
    outlive(0..1, false).await;
}

#[tokio::test(start_paused = true)]
async fn fifteen_units_are_dead_from_the_start() {
    outlive(0..15, true).await;
}

#[tokio::test(start_paused = true)]
async fn fifteen_units_die_at_once() {
    outlive(0..15, false).await;
}

#[tokio::test(start_paused = true)]
async fn units_that_die_under_a_lease_are_tried_less_often_too() {
    let kinds = [Kind::Socomec, Kind::Socomec, Kind::Socomec, Kind::Socomec, Kind::NetSure];
    let bus =
        Bus { units: kinds.into_iter().zip(0..).map(|(kind, place)| unit(kind, place)).collect(), way: SERIAL.into() };
    let rig = bus.start().await;
    pass(8).await;
    for place in 0..4 {
        assert_eq!(rig.command_to(&format!("u{place}"), json!({"power_w": 1000})).await["status"], "applied");
    }
    bus.kill(0..4);
    pass(8).await;
    let mark = rig.mark();
    // Until the end of `grace` they ask for a poll every second.
    pass(32).await;
    let count = bus.states(&rig, mark, 4).len();
    assert!(count >= 24, "{count} states in 32 s");

    pass(10).await;
    bus.units[0].clear_log();
    bus.assert_rate_kept(&rig, 4..5).await;
    let releases = bus.units[0].requests().into_iter().filter(|request| request.is_write());
    let gap = longest_gap(&releases.map(|release| release.at).collect::<Vec<_>>());
    assert!(gap <= seconds(5), "{gap:?} between two tries of the release");
    bus.units[0].clear_faults();
    assert!(timeout(RECOVERY, rig.until("u0/control", |control| control["state"] == "released")).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_long_timeout_does_not_put_off_finding_a_unit() {
    let bus = Bus::of_packs(&format!("{SERIAL}, timeout: 3s"));
    bus.kill(0..15);
    let rig = bus.start().await;
    pass(20).await;
    for place in (0..12).rev() {
        bus.assert_found(&rig, place).await;
        bus.kill(place..place + 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_whole_bus_that_returns_is_found() {
    for way in EVERY_WAY {
        let bus = Bus::of_packs(way);
        bus.kill(0..UNITS);
        let rig = bus.start().await;
        pass(45).await;
        bus.units.iter().for_each(Simulator::clear_faults);
        tokio::time::sleep(RECOVERY).await;
        assert!((0..UNITS).all(|place| !bus.states(&rig, 0, place).is_empty()), "{way}");
    }
}

#[tokio::test(start_paused = true)]
async fn dead_units_cost_a_running_plant_no_keepalive() {
    for way in EVERY_WAY {
        let mut bus = Bus::of_packs(way);
        bus.units[15] = unit(Kind::Socomec, 15);
        let (rig, socomec) = (bus.start().await, &bus.units[15]);
        pass(8).await;
        assert_eq!(rig.command_to("u15", json!({"power_w": 1000})).await["status"], "applied");
        socomec.clear_log();
        bus.kill(0..15);
        bus.assert_rate_kept(&rig, 15..UNITS).await;

        let keepalives = socomec.requests().into_iter().filter(|write| write.is_write() && write.address == 0x1108);
        let keepalives: Vec<_> = keepalives.map(|write| write.at).collect();
        // One may have to wait for a timeout that has just begun.
        assert!(longest_gap(&keepalives) <= ms(2100), "{:?} at {way}", longest_gap(&keepalives));
        assert!(keepalives.len() >= 37, "{} at {way}", keepalives.len());
        assert_eq!(rig.last("u15/control")["state"], "active");
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_unit_among_dead_ones_is_not_starved() {
    for way in EVERY_WAY {
        let bus = Bus::of_packs(way);
        bus.kill(0..14);
        bus.units[14].inject(Fault::Late(ms(600)));
        let rig = bus.start().await;
        assert!(timeout(RECOVERY, rig.next("u14/state")).await.is_ok(), "{way}");
        bus.assert_rate_kept(&rig, 14..UNITS).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_lost_reply_now_and_then_sidelines_no_unit() {
    let bus = Bus::of_packs(SERIAL);
    let rig = bus.start().await;
    pass(6).await;
    let mark = rig.mark();
    for unit in &bus.units[..10] {
        unit.inject(Fault::BadCrc.times(1));
        pass(3).await;
    }
    for place in 0..UNITS {
        let gap = longest_gap(&bus.states(&rig, mark, place));
        assert!(gap <= seconds(4), "unit {place} is unseen for {gap:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn dead_units_do_not_cost_the_others_a_converters_connection() {
    let bus = Bus::of_packs(&format!("{TCP}, connect_delay: 2s"));
    let rig = bus.start().await;
    pass(4).await;
    bus.kill(0..8);
    bus.assert_rate_kept(&rig, 8..UNITS).await;
    assert_eq!(bus.units[15].connection_count(), 1);

    bus.units[15].inject(Fault::HalfOpen);
    assert!(timeout(RECOVERY, rig.next("u15/state")).await.is_ok());
}
