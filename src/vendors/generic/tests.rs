//! The sequences of a `control` section, run against plain registers.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::control::Generic;
use crate::control::driver::{Driver, Goal, Held, Inverter, ReadBacks, Step, View};
use crate::model::command::{Power, Setpoint};
use crate::model::modbus::{Read, Space, Write};
use crate::model::state::{Quantity, State};
use crate::profile::{Profile, Registers};

const TABLES: &str = "
name: own
units: {other: 9}
swap_words_if: info.swapped
tables:
  - function: 3
    addresses: [100, 104]
    read: poll
    groups:
      info:
        - {address: 100, name: rating_w}
        - {address: 101, name: phases}
        - {address: 102, name: swapped, bit: 0}
        - {address: 103, name: mode, values: {1: own, 2: schedule, 3: external}}
        - {address: 104, name: timeout_s, no_value: [0xFFFF]}
state: {max_charge_power_w: info.rating_w}
";

struct Bench {
    driver: Generic,
    profile: Arc<Profile>,
    polled: Registers,
    read_backs: ReadBacks,
    state: State,
    words: HashMap<(Option<u8>, Space, u16), u16>,
    /// Writes to this address are acknowledged, and have no effect.
    ignored: Option<u16>,
    goal: Goal,
    written: Vec<Write>,
}

impl Bench {
    fn new(control: &str, holding: &[(u16, u16)]) -> Self {
        let yaml = format!("{TABLES}control: {{{control}}}");
        let profile = Profile::parse("own.yaml", yaml.as_bytes()).unwrap_or_else(|error| panic!("{error}"));
        let mut bench = Self {
            driver: Generic::new(&profile),
            polled: Registers::new(&profile, profile.word_order),
            profile,
            read_backs: ReadBacks::default(),
            state: State::default(),
            words: HashMap::new(),
            ignored: None,
            goal: Goal::Power(Setpoint::Total(Power::default())),
            written: Vec::new(),
        };
        bench.set(holding);
        bench
    }

    /// Changes holding registers, and polls.
    fn set(&mut self, holding: &[(u16, u16)]) {
        self.words.extend(holding.iter().map(|(address, word)| ((None, Space::Holding, *address), *word)));
        for read in self.profile.state_reads() {
            self.polled.store(read, &self.read(read));
        }
        let view = View { state: &self.state, polled: &self.polled, read_backs: &self.read_backs };
        self.driver.observe(&view, Instant::now());
    }

    fn read(&self, read: Read) -> Vec<u16> {
        let word = |address| self.words.get(&(read.unit, read.space, address)).copied().unwrap_or(0);
        (read.address..read.address + read.count).map(word).collect()
    }

    fn view(&self) -> View<'_> {
        View { state: &self.state, polled: &self.polled, read_backs: &self.read_backs }
    }

    fn inverter(&self) -> &dyn Inverter {
        self.driver.inverter().unwrap()
    }

    /// The writes and pauses, as text.
    fn run(&mut self, steps: Vec<Step>) -> Result<String, String> {
        let (mut steps, mut log) = (VecDeque::from(steps), Vec::new());
        while let Some(step) = steps.pop_front() {
            let mut next = Vec::new();
            match (step, &self.goal) {
                (Step::Read(read), _) => self.read_backs.store(&read, &self.read(read)),
                (Step::Then(decide), _) => next = decide(&self.view())?,
                (Step::Pause(pause), _) => log.push(format!("{pause:?}")),
                (Step::Setpoint(encode), Goal::Power(setpoint)) => {
                    self.written = encode(setpoint, &self.inverter().range(&self.view()).unwrap(), &self.view())?;
                    next = self.written.iter().cloned().map(Step::Write).collect();
                }
                (Step::Write(write), _) => {
                    let Read { unit, space, address, .. } = write.target();
                    let places = (address..).map(|address| (unit, space, address));
                    self.words.extend(places.zip(write.words().to_vec()).filter(|_| self.ignored != Some(address)));
                    log.push(text(&write));
                }
                _ => panic!("an unexpected step"),
            }
            next.into_iter().rev().for_each(|step| steps.push_front(step));
        }
        Ok(log.join(" "))
    }

    fn start(&mut self, active_w: f64) -> Result<String, String> {
        self.goal = Goal::Power(Setpoint::Total(Power { active_w, reactive_var: 0.0 }));
        self.run(self.inverter().start(&self.goal, &self.view()))
    }

    fn change(&mut self, active_w: f64) -> String {
        self.goal = Goal::Power(Setpoint::Total(Power { active_w, reactive_var: 0.0 }));
        self.run(vec![self.inverter().setpoint()]).unwrap()
    }

    fn release(&mut self) -> Result<String, String> {
        self.run(self.inverter().release(Some(&self.goal)))
    }

    fn held(&self, unattended_s: u64) -> Held<'_> {
        Held { goal: &self.goal, writes: &self.written, unattended_for: Duration::from_secs(unattended_s) }
    }

    fn holds(&mut self) -> bool {
        self.run(self.inverter().read_back().into_iter().map(Step::Read).collect()).unwrap();
        self.inverter().holds(&self.held(0), &self.view())
    }

    fn keepalive(&self, unattended_s: u64) -> String {
        let writes = self.inverter().keepalive(Some(&self.held(unattended_s)), 7, &self.view());
        writes.iter().map(text).collect::<Vec<_>>().join(" ")
    }

    fn has_leftover(&mut self, suspected: bool) -> bool {
        assert_eq!(self.run(self.inverter().leftover_reads()).unwrap(), "", "looking writes nothing");
        self.inverter().has_leftover(suspected, &self.view())
    }
}

/// Such as `10=1,2`, or `9:10=1` for unit 9.
fn text(write: &Write) -> String {
    let words: Vec<_> = write.words().iter().map(|word| word.cast_signed().to_string()).collect();
    let unit = write.target().unit.map(|unit| format!("{unit}:")).unwrap_or_default();
    format!("{unit}{}={}", write.target().address, words.join(","))
}

fn setpoint(keys: &str, holding: &[(u16, u16)]) -> Bench {
    Bench::new(&format!("power_w: {{address: 10, range: [-5000, 5000], {keys}}}"), holding)
}

#[test]
fn each_layout_gets_its_writes_and_reads_them_back() {
    // The keys, and the writes for discharging at 1000 W, for charging at 200 W, for zero, and for a release.
    for (keys, expected) in [
        ("type: i16, unit: other", ["9:10=1000", "9:10=-200", "9:10=0", "9:10=0"]),
        ("charge_address: 20", ["20=0 10=1000", "10=0 20=200", "20=0 10=0", "20=0 10=0"]),
        (
            "direction: {address: 9, charge: 1, discharge: 2, idle: 3}",
            ["10=1000 9=2", "10=200 9=1", "10=0 9=3", "10=0 9=3"],
        ),
        (
            "function: 16, direction: {address: 9, function: 16, charge: 1, discharge: 2, idle: 3}",
            ["9=2,1000", "9=1,200", "9=3,0", "9=3,0"],
        ),
        (
            "charge_address: 20, direction: {address: 5, charge: 1, discharge: 2, idle: 3}",
            ["10=1000 5=2", "20=200 5=1", "5=3", "5=3"],
        ),
        (
            "charge_address: 20, direction: {address: 5, charge: 1, discharge: 2}",
            ["10=1000 5=2", "20=200 5=1", "20=0 5=1", "20=0 10=0"],
        ),
        (
            "type: i16, scale: -1, phases: {addresses: [13, 14]}",
            ["10=-334 13=-333 14=-333", "10=67 13=67 14=66", "10=0 13=0 14=0", "10=0 13=0 14=0"],
        ),
        ("type: i16, before_zero: 1", ["10=1000", "10=-200", "10=1 10=0", "10=0"]),
    ] {
        let mut bench = setpoint(keys, &[]);
        for (watts, writes) in [1000.0, -200.0, 0.0].into_iter().zip(expected) {
            assert_eq!(bench.change(watts), writes, "{keys}");
            assert!(bench.holds(), "{keys} at {watts}");
            let last = bench.written.last().unwrap().target();
            bench.words.insert((last.unit, last.space, last.address), 77);
            assert!(!bench.holds(), "{keys} at {watts}, overwritten");
        }
        assert_eq!(bench.release().unwrap(), expected[3], "{keys}");
    }
}

#[test]
fn a_percentage_needs_its_rating_and_keeps_it_through_a_bad_reading() {
    let control = "power_w: {address: 10, type: i16, scale: 0.1, percent_of: info.rating_w, range: [-80, 100]}";
    let mut bench = Bench::new(control, &[]);
    assert_eq!(bench.inverter().range(&bench.view()), None);
    bench.set(&[(100, 12_000)]);
    let range = bench.inverter().range(&bench.view()).unwrap();
    assert_eq!((range.active_w, range.active_step_w), ((-9600.0, 12_000.0), 12.0));
    bench.set(&[(100, 0)]);
    assert_eq!(bench.change(-3000.0), "10=-250");
}

#[test]
fn the_device_says_how_many_phases_share_the_power_and_which_word_comes_first() {
    let mut bench = setpoint("type: i32, phases: {addresses: [12, 14], count_from: info.phases}", &[]);
    assert_eq!(bench.change(900.0), "10=0,900");
    bench.set(&[(101, 3), (102, 1)]);
    assert_eq!(bench.change(900.0), "10=300,0 12=300,0 14=300,0");
    bench.set(&[(101, 200)]);
    assert_eq!(bench.change(900.0), "10=300,0 12=300,0 14=300,0");
}

#[test]
fn an_unknown_limit_is_zero_unless_the_device_keeps_its_own() {
    for (keeps_own_limits, unknown) in [(false, 0.0), (true, f64::INFINITY)] {
        let control = format!("keeps_own_limits: {keeps_own_limits}, power_w: {{address: 10, range: [0, 5000]}}");
        let mut bench = Bench::new(&control, &[]);
        for (reported, limit) in [(None, unknown), (Some(0.0), 0.0), (Some(800.0), 800.0)] {
            bench.state[Quantity::MaxChargePower] = reported;
            let limits = bench.inverter().moving_limits(&bench.view());
            assert_eq!((limits.max_charge_w, limits.max_discharge_w), (limit, f64::INFINITY));
        }
    }
}

#[test]
fn a_setpoint_is_read_back_with_its_own_function() {
    let mut bench = setpoint("type: i16, read_function: 4", &[]);
    bench.change(1000.0);
    assert_eq!(bench.inverter().read_back(), [Read::new(Space::Input, 10, 1)]);
    assert!(!bench.holds());
    bench.words.insert((None, Space::Input, 10), 1000);
    assert!(bench.holds());
    assert!(bench.has_leftover(false));
    assert_eq!(bench.release().unwrap_err(), "the setpoint does not read back as zero");
    bench.words.insert((None, Space::Input, 10), 0);
    assert_eq!(bench.release().unwrap(), "10=0");
}

const HOME_BATTERY: &str = "
    runs_itself: true,
    device_timeout: {
      after: 60s,
      requires: [{that: {point: info.timeout_s, range: [0, 9999]}, otherwise: no timeout register}],
      set: [{address: 104, value: 60, stored: true, unless: {point: info.timeout_s, range: [20, 60]}}]},
    external_if: {point: info.mode, is: [external]},
    start: [{address: 1, type: u32, value: 802, repeat: true, pause: 2s}],
    power_w: {address: 10, type: i16, range: [-5000, 5000], rewrite_interval: 10s},
    enable: [{address: 103, value: 3, stored: true}],
    release: [{address: 20, restore: true, value_from: [info.phases, info.rating_w]}, {address: 103, restore: true, value: 1}]";

#[test]
fn a_lease_sets_the_timeout_first_and_puts_the_earlier_values_back() {
    let mut bench = Bench::new(HOME_BATTERY, &[(103, 2), (104, 3600), (20, 55)]);
    assert_eq!(bench.start(500.0).unwrap(), "104=60 1=0,802 2s 10=500 103=3");
    assert!(bench.holds());
    assert_eq!(bench.keepalive(10), "1=0,802 10=500", "nothing that is in flash");
    assert_eq!(bench.keepalive(60), "", "it would start the device again");
    bench.set(&[(20, 1)]);
    assert_eq!(bench.release().unwrap(), "10=0 20=55 103=2");
    assert_eq!(bench.release().unwrap(), "10=0 1s", "a retry writes no setting twice");

    bench.set(&[(104, 30)]);
    assert_eq!(bench.start(500.0).unwrap(), "1=0,802 2s 10=500 103=3", "a shorter timeout stays");
}

#[test]
fn a_timeout_that_does_not_read_back_allows_no_setpoint() {
    let mut bench = Bench::new(HOME_BATTERY, &[(103, 1), (104, 3600)]);
    bench.ignored = Some(104);
    assert!(bench.start(500.0).unwrap_err().contains("timeout could not be set"));
    assert_eq!(bench.written, []);
}

#[test]
fn a_timeout_that_the_device_lacks_is_reported_and_not_written() {
    let mut bench = Bench::new(HOME_BATTERY, &[(103, 1), (104, 60)]);
    assert_eq!(bench.inverter().missing_timeout(&bench.view()), None);
    bench.set(&[(104, 0xFFFF)]);
    assert_eq!(bench.inverter().missing_timeout(&bench.view()).unwrap(), "no timeout register");
    assert_eq!(bench.start(500.0).unwrap(), "1=0,802 2s 10=500 103=3");

    let released_format = setpoint("type: i16", &[]);
    assert_eq!(released_format.inverter().missing_timeout(&released_format.view()), None);
}

#[test]
fn a_device_that_its_owner_takes_back_keeps_the_owners_choice() {
    let mut bench = Bench::new(HOME_BATTERY, &[(103, 1), (104, 60)]);
    bench.start(500.0).unwrap();
    bench.set(&[(103, 2)]);
    bench.ignored = Some(10);
    assert!(!bench.holds());
    assert_eq!(bench.release().unwrap(), "10=0 1s");
}

#[test]
fn only_external_control_is_a_leftover_of_a_device_that_runs_itself() {
    let mut bench = Bench::new(HOME_BATTERY, &[(100, 4000), (103, 1), (10, 700), (20, 1)]);
    assert!(!bench.has_leftover(true));
    assert_eq!(bench.release().unwrap(), "10=0 1s", "a lease that had changed nothing restores nothing");
    bench.set(&[(103, 3)]);
    assert!(bench.has_leftover(false));
    assert_eq!(bench.run(bench.inverter().release(None)).unwrap(), "10=0 20=4000 103=1");
}

#[test]
fn external_control_that_is_on_before_a_lease_is_not_restored() {
    let mut bench = Bench::new(HOME_BATTERY, &[(103, 3), (104, 60)]);
    bench.start(500.0).unwrap();
    assert_eq!(bench.release().unwrap(), "10=0 103=1");
}

#[test]
fn what_cannot_be_seen_is_released_only_on_suspicion() {
    const POWER: &str = "power_w: {address: 10, type: i16, range: [-5000, 5000]";
    const RELEASE: &str = "release: [{address: 1, value: 0}]";
    const TIMEOUT: &str = "device_timeout: {after: 60s}";
    // The section, what is in the setpoint register, and whether that is a leftover without and with suspicion.
    for (control, found, expected) in [
        (format!("{POWER}}}"), 0, [false, false]),
        (format!("{POWER}}}"), 700, [true, true]),
        (format!("{POWER}, read_back: false}}"), 700, [false, true]),
        (format!("{POWER}}}, {RELEASE}"), 0, [false, true]),
        (format!("{POWER}}}, runs_itself: true"), 700, [false, false]),
        (format!("{POWER}}}, runs_itself: true, {RELEASE}"), 700, [false, true]),
        (format!("{POWER}, rewrite_interval: 9s}}, runs_itself: true, {RELEASE}, {TIMEOUT}"), 700, [false, false]),
    ] {
        let mut bench = Bench::new(&control, &[(10, found)]);
        assert_eq!([false, true].map(|suspected| bench.has_leftover(suspected)), expected, "{control} with {found}");
    }
}

#[test]
fn a_keepalive_register_and_a_rewritten_setpoint_go_at_the_shorter_interval() {
    let control = "keepalive: {address: 4, unit: other, counts: true, interval: 8s},
        power_w: {address: 10, type: i16, range: [-5000, 5000], before_zero: 1, rewrite_interval: 3s}";
    let mut bench = Bench::new(control, &[]);
    bench.start(0.0).unwrap();
    assert_eq!(bench.inverter().keepalive_schedule().unwrap().interval, Duration::from_secs(3));
    assert_eq!(bench.keepalive(3), "9:4=7 10=0");
}
