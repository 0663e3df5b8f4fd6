//! A poller on a link of its own, in made-up time, in front of a table of words.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::Instant;

use crate::config::{self, DeviceSettings, Environment};
use crate::model::modbus::{Failure, Port, Read, Reply, Request, Space};
use crate::model::report::Detail;
use crate::model::state::StateMessage;
use crate::model::time::Timestamp;
use crate::poll::{Lane, Poller};

pub const TIMEOUT: Failure = Failure::Timeout(Duration::from_secs(1));
pub const EVERYTHING: RangeInclusive<u16> = 0..=u16::MAX;

/// Times are in seconds from the start.
pub struct Bench {
    pub poller: Poller,
    pub settings: Arc<DeviceSettings>,
    pub now: Instant,
    start: Instant,
    wire_free: Instant,
    pub latency: Duration,
    /// Any other reads as 0.
    pub words: HashMap<(Port, Space, u16), u16>,
    /// A read that touches one of these addresses fails.
    pub faults: Vec<(Port, RangeInclusive<u16>, Failure)>,
    pub product: Result<Reply, Failure>,
    pub requests: Vec<(f64, Lane, Request)>,
    pub polls: Vec<(f64, Result<(), Failure>)>,
    pub details: Vec<(f64, Detail)>,
    pub hints: Vec<String>,
    pub info_changes: usize,
}

/// `keys` are further keys of the device, as in `poll_interval: 2s, detail_interval: off`.
pub fn settings(profile: &str, keys: &str) -> Arc<DeviceSettings> {
    let text = format!("devices: [{{name: a, profile: {profile}, tcp: 127.0.0.1, {keys}}}]");
    let settings = config::parse("test.yaml", &text, Path::new(env!("CARGO_MANIFEST_DIR")), &Environment::default());
    settings.unwrap_or_else(|error| panic!("{error}")).devices.remove(0)
}

impl Bench {
    pub fn new(profile: &str, keys: &str) -> Self {
        Self::of(settings(profile, keys))
    }

    pub fn of(settings: Arc<DeviceSettings>) -> Self {
        let now = Instant::now();
        Self {
            poller: settings.poller(now),
            settings,
            now,
            start: now,
            wire_free: now,
            latency: Duration::from_millis(2),
            words: HashMap::new(),
            faults: Vec::new(),
            product: Err(Failure::Exception(1)),
            requests: Vec::new(),
            polls: Vec::new(),
            details: Vec::new(),
            hints: Vec::new(),
            info_changes: 0,
        }
    }

    /// By the manual's address.
    pub fn put(&mut self, port: Port, space: Space, address: u16, words: &[u16]) -> &mut Self {
        let first = address - self.settings.profile.address_base as u16;
        self.words.extend((first..).zip(words).map(|(address, word)| ((port, space, address), *word)));
        self
    }

    pub fn input(&mut self, address: u16, words: &[u16]) -> &mut Self {
        self.put(Port::Main, Space::Input, address, words)
    }

    pub fn holding(&mut self, address: u16, words: &[u16]) -> &mut Self {
        self.put(Port::Main, Space::Holding, address, words)
    }

    /// By PDU address.
    pub fn fail(&mut self, addresses: RangeInclusive<u16>, failure: Failure) -> &mut Self {
        self.faults.push((Port::Main, addresses, failure));
        self
    }

    pub fn heal(&mut self) -> &mut Self {
        self.faults.clear();
        self
    }

    pub fn time(&self) -> f64 {
        (self.now - self.start).as_secs_f64()
    }

    fn next(&self) -> (Instant, Lane, Request) {
        let free = self.now.max(self.wire_free);
        let (state_due, state) = self.poller.next_state();
        match self.poller.next_detail() {
            Some((due, detail)) if due.max(free) < state_due || self.poller.detail_is_starving() => {
                (due.max(free), Lane::Detail, detail)
            }
            _ => (state_due.max(free), Lane::State, state),
        }
    }

    fn answer(&self, request: &Request) -> Result<Reply, Failure> {
        let Request::Read(Read { port, space, address, count, .. }) = *request else { return self.product.clone() };
        let addresses = address..=address + (count - 1);
        let touches = |range: &RangeInclusive<u16>| addresses.clone().any(|address| range.contains(&address));
        if let Some((_, _, failure)) = self.faults.iter().find(|(at, range, _)| *at == port && touches(range)) {
            return Err(failure.clone());
        }
        Ok(Reply::Words(
            addresses.map(|address| self.words.get(&(port, space, address)).map_or(0, |word| *word)).collect(),
        ))
    }

    pub fn step(&mut self) -> &mut Self {
        let (when, lane, request) = self.next();
        self.now = when;
        self.requests.push((self.time(), lane, request.clone()));
        let result = self.answer(&request);
        self.now += if let Err(Failure::Timeout(timeout)) = result { timeout } else { self.latency };
        self.wire_free = self.now + self.settings.pacing.request_gap;
        let progress = self.poller.on_reply(lane, &request, &result, self.now);
        let time = self.time();
        self.polls.extend(progress.poll.map(|outcome| (time, outcome)));
        self.details.extend(progress.details.into_iter().map(|detail| (time, detail)));
        self.hints.extend(progress.hints);
        self.info_changes += usize::from(progress.info_changed);
        self
    }

    pub fn run(&mut self, seconds: f64) -> &mut Self {
        let end = self.now + Duration::from_secs_f64(seconds);
        while self.next().0 < end {
            self.step();
        }
        self.now = self.now.max(end);
        self
    }

    pub fn try_poll(&mut self) -> Result<(), Failure> {
        let before = self.polls.len();
        while self.polls.len() == before {
            self.step();
        }
        self.polls[before].1.clone()
    }

    /// The state after the next poll, as it is published.
    pub fn poll(&mut self) -> Value {
        self.try_poll().unwrap();
        self.state()
    }

    pub fn state(&self) -> Value {
        json!(StateMessage { time: Timestamp::now(), seq: 0, state: self.poller.state() })
    }

    pub fn info(&self) -> Value {
        json!(self.poller.info())
    }

    /// The group's last message.
    pub fn detail(&self, group: &str) -> Value {
        let last = self.details.iter().rev().find(|(_, detail)| detail.group == group);
        let (_, detail) = last.unwrap_or_else(|| panic!("{group} was never published"));
        detail.points.iter().map(|point| (point.name.to_string(), point.value.clone())).collect()
    }

    pub fn published(&self, group: &str) -> Vec<f64> {
        self.details.iter().filter(|(_, detail)| detail.group == group).map(|(time, _)| *time).collect()
    }

    /// The groups that were published under a prefix, each once, in the order in which they first came.
    pub fn groups(&self, prefix: &str) -> Vec<&str> {
        let mut seen = std::collections::HashSet::new();
        let groups = self.details.iter().map(|(_, detail)| detail.group.as_str());
        groups.filter(|group| group.starts_with(prefix) && seen.insert(*group)).collect()
    }

    pub fn reads(&self) -> impl Iterator<Item = (f64, Lane, Read)> {
        self.requests.iter().filter_map(|(time, lane, request)| match request {
            Request::Read(read) => Some((*time, *lane, *read)),
            _ => None,
        })
    }

    /// The first and the last PDU address of each of a lane's requests.
    pub fn spans(&self, lane: Lane) -> Vec<(u16, u16)> {
        let of_lane = self.reads().filter(|(_, on, _)| *on == lane);
        of_lane.map(|(_, _, read)| (read.address, read.address + (read.count - 1))).collect()
    }

    /// The requests of the next poll.
    pub fn spans_of_poll(&mut self) -> Vec<(u16, u16)> {
        self.requests.clear();
        self.poll();
        self.spans(Lane::State)
    }
}

pub fn gaps(times: &[f64]) -> Vec<f64> {
    times.windows(2).map(|pair| ((pair[1] - pair[0]) * 1e3).round() / 1e3).collect()
}

pub fn high_first(value: f32) -> [u16; 2] {
    [(value.to_bits() >> 16) as u16, value.to_bits() as u16]
}

pub fn ascii(text: &str) -> Vec<u16> {
    text.as_bytes().chunks(2).map(|pair| u16::from_be_bytes([pair[0], *pair.get(1).unwrap_or(&0)])).collect()
}

/// Compares the JSON text, so that 53.43 differs from 53.430000000000007.
#[track_caller]
pub fn assert_has(actual: &Value, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(actual.get(key).map(Value::to_string), Some(value.to_string()), "{key}");
    }
}
