//! What the tests of links share: the three ways to reach a device, and a judge of every published value.

use std::collections::BTreeMap;
use std::time::Duration;

use bessgate_sim::{Injection, Kind, Options, Simulator, Space};
use serde_json::Value;
use tokio::time::{Instant, timeout};

use super::rig::{Published, Rig, pass, seconds};

pub const TCP: &str = "tcp: 127.0.0.1";
pub const SERIAL: &str = "serial: /dev/ttyTEST";
pub const SERIAL_WITH_ECHO: &str = "serial: {path: /dev/ttyTEST, echo: true}";
pub const RTU_OVER_TCP: &str = "rtu_over_tcp: 127.0.0.1";
pub const EVERY_WAY: [&str; 3] = [TCP, SERIAL, RTU_OVER_TCP];

pub const RECOVERY: Duration = Duration::from_secs(15);

pub const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// One device, named `dev`. `keys` has its address and any further keys, in YAML's flow style.
pub async fn reach(simulator: &Simulator, keys: &str) -> Rig {
    let config = format!("devices: [{{name: dev, profile: {}, {keys}}}]", simulator.kind().profile());
    Rig::start(&config, &[("dev", simulator)]).await
}

pub fn times(messages: &[Published]) -> Vec<Instant> {
    messages.iter().map(|message| message.at).collect()
}

pub fn longest_gap(times: &[Instant]) -> Duration {
    times.windows(2).map(|pair| pair[1] - pair[0]).max().expect("fewer than two")
}

/// A device on which a stale or misplaced reply shows. Its power tells which read it comes from, and all else stands
/// still. Of the Socomec's many tables of four registers, some are equal and some differ.
pub struct TestSite {
    pub simulator: Simulator,
    pub rig: Rig,
    keys: String,
    lasting: Option<Injection>,
    /// By topic, from before any fault.
    truth: BTreeMap<String, Value>,
    judged: usize,
}

impl TestSite {
    pub async fn start(kind: Kind, keys: &str) -> Self {
        Self::start_despite(None, kind, keys).await
    }

    pub async fn start_despite(lasting: Option<Injection>, kind: Kind, keys: &str) -> Self {
        let simulator = Simulator::with_options(Options { vary_power: true, modules: 1, ..Options::new(kind) });
        simulator.set_current(0.0);
        if kind == Kind::Socomec {
            for address in (0x0360..0x0364).chain(0x1000..0x1180).chain(0x2000..0x2100) {
                let still = simulator.register(Space::Holding, address).filter(|_| address != 0x1157);
                still.inspect(|value| simulator.override_register(Space::Holding, address, *value));
            }
            for (address, bits) in [(0x1030, 0x0002), (0x1040, 0x0080), (0x1044, 0x0020), (0x2034, 0x0004)] {
                simulator.override_register(Space::Holding, address, bits);
            }
        }
        lasting.inspect(|fault| simulator.inject(*fault));
        let rig = reach(&simulator, &format!("detail_interval: 3s, {keys}")).await;
        pass(4.5).await;
        let truth = rig.since(0, "dev/").into_iter().map(|message| (message.topic, message.payload)).collect();
        let judged = rig.mark();
        Self { simulator, rig, keys: keys.to_owned(), lasting, truth, judged }
    }

    /// Lets faults strike for a while. No value may be wrong, and state must be back in time.
    pub async fn endure(&mut self, faults: &[Injection], duration: impl Into<f64>) {
        faults.iter().for_each(|fault| self.simulator.inject(*fault));
        pass(duration).await;
        self.simulator.clear_faults();
        self.lasting.inspect(|fault| self.simulator.inject(*fault));
        let story = format!("{:?} at {} after {faults:?}", self.simulator, self.keys);
        assert!(timeout(RECOVERY, self.rig.next("dev/state")).await.is_ok(), "no recovery of {story}");
        // A reply that is still under way has its chance to be taken for another.
        pass(2.3).await;
        assert_eq!(self.wrong_values(), [""; 0], "{story}");
        assert_eq!(self.simulator.breaches(), [], "{story}");
    }

    /// How many states are published while these faults strike for ten seconds.
    pub async fn states_despite(&mut self, faults: &[Injection]) -> usize {
        let (mark, end) = (self.rig.mark(), Instant::now() + seconds(10));
        self.endure(faults, 10).await;
        self.rig.since(mark, "dev/state").iter().filter(|state| state.at < end).count()
    }

    /// Of the messages since the last call. Null is never wrong.
    pub fn wrong_values(&mut self) -> Vec<String> {
        let messages = self.rig.since(self.judged, "dev/");
        self.judged = self.rig.mark();
        let mut wrong = Vec::new();
        for Published { at, topic, payload, .. } in messages {
            if topic == "dev/event" {
                wrong.push(format!("event {payload}"));
            }
            if topic == "dev/state" {
                let (shown, read) = ((payload["power_w"].as_f64().unwrap() / 100.0).round(), self.ripple_of_poll(at));
                wrong.extend((shown != read).then(|| format!("state from read {shown}, not {read}")));
            } else if !topic.starts_with("dev/detail/") {
                continue;
            }
            for (key, value) in payload.as_object().unwrap() {
                let truth = &self.truth[&topic][key];
                if !value.is_null() && !self.moves(&topic, key) && value != truth {
                    wrong.push(format!("{topic} has {key} {value}, not {truth}"));
                }
            }
        }
        wrong
    }

    fn moves(&self, topic: &str, key: &str) -> bool {
        let moving: &[&str] = match (self.simulator.kind(), topic) {
            (Kind::Socomec, "dev/state" | "dev/detail/supervision") => &["power_w"],
            (Kind::Socomec, _) => &[],
            _ => &["power_w", "dc_power_w", "dc_current_a", "current_a", "status"],
        };
        matches!(key, "time" | "seq") || moving.contains(&key)
    }

    /// The simulator adds 100 W with each read that it serves, up to 4900 W.
    fn ripple_of_poll(&self, published: Instant) -> f64 {
        let poll = if self.simulator.kind() == Kind::Socomec { (0x1150, 26) } else { (0x1000, 10) };
        let requests = self.simulator.requests();
        let last = requests.iter().rposition(|read| (read.address, read.count) == poll && read.at <= published);
        let served = requests[..=last.unwrap()].iter().filter(|read| read.executed && matches!(read.function, 3 | 4));
        (served.count() % 50) as f64
    }
}
