//! The handle to one simulated device, and the passing of its time.

mod behaviour;
mod exchange;
mod inspect;
mod steer;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

use crate::devices::{self, Device};
use crate::plant::Plant;
use crate::{Breach, Injection, Kind, Options, Request, Rule, Space, Write};
pub use behaviour::Behaviour;
use behaviour::Delays;
pub(crate) use exchange::{Connection, Outcome};

/// While power flows, limits that depend on the state of charge are looked at this often.
const FLOW_STEP: Duration = Duration::from_secs(1);
const MOST_BREACHES: usize = 1000;

type WriteCallback = Arc<dyn Fn(&Write) + Send + Sync>;

/// One simulated device. Clones share it.
#[derive(Clone)]
pub struct Simulator(Arc<Shared>);

struct Shared {
    kind: Kind,
    unit_id: u8,
    state: Mutex<State>,
    changed: Notify,
}

struct State {
    started: Instant,
    plant: Plant,
    device: Box<dyn Device>,
    behaviour: Behaviour,
    delays: Delays,
    rng: fastrand::Rng,
    overrides: BTreeMap<(Space, u16), u16>,
    faults: Vec<Injection>,
    /// Lanes that are closed to requests, and until when.
    closed_lanes: Vec<((u16, u16), Duration)>,
    requests: Vec<Request>,
    request_count: u64,
    breaches: Vec<Breach>,
    on_write: Option<WriteCallback>,
    /// Rises when connections go half-open: those of an earlier generation are mute.
    generation: u32,
    open_connections: u32,
    connection_count: u64,
}

impl Simulator {
    /// A device with its product's defaults.
    pub fn new(kind: Kind) -> Self {
        Self::with_options(Options::new(kind))
    }

    /// A device built to order, such as `Options { racks: 128, ..Options::new(Kind::StoraXe) }`.
    pub fn with_options(options: Options) -> Self {
        let Options { kind, unit_id, seed, running, .. } = options;
        let plant = Plant::new(options.bounded());
        let mut state = State {
            started: Instant::now(),
            device: devices::boot(&plant),
            plant,
            behaviour: Behaviour::default(),
            delays: Delays::default(),
            rng: fastrand::Rng::with_seed(seed),
            overrides: BTreeMap::new(),
            faults: Vec::new(),
            closed_lanes: Vec::new(),
            requests: Vec::new(),
            request_count: 0,
            breaches: Vec::new(),
            on_write: None,
            generation: 0,
            open_connections: 0,
            connection_count: 0,
        };
        state.device.set_running(&state.plant, running);
        state.settle();
        Self(Arc::new(Shared { kind, unit_id, state: Mutex::new(state), changed: Notify::new() }))
    }

    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    pub fn unit_id(&self) -> u8 {
        self.0.unit_id
    }

    /// Waits until something may have changed: a request, a call that steers the device, one of
    /// its timers, or a second of flowing energy.
    pub async fn changed(&self) {
        let notified = self.0.changed.notified();
        let _ = tokio::time::timeout_at(self.next_look(), notified).await;
    }

    /// Waits, without limit, until `condition` holds.
    pub async fn wait_until(&self, mut condition: impl FnMut(&Self) -> bool) {
        loop {
            // Both are taken first, so that a change during the check is not missed.
            let (notified, next_look) = (self.0.changed.notified(), self.next_look());
            if condition(self) {
                return;
            }
            let _ = tokio::time::timeout_at(next_look, notified).await;
        }
    }

    fn next_look(&self) -> Instant {
        let state = self.now();
        state.started + state.next_stop(state.plant.now + FLOW_STEP)
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The state, brought up to the present.
    fn now(&self) -> MutexGuard<'_, State> {
        let mut state = self.lock();
        state.catch_up();
        state
    }

    pub(crate) fn change_plant(&self, change: impl FnOnce(&mut Plant)) {
        self.change(|state| change(&mut state.plant));
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.now();
        let result = change(&mut state);
        state.settle();
        drop(state);
        self.0.changed.notify_waiters();
        result
    }
}

impl fmt::Debug for Simulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at unit {}", self.kind().name(), self.unit_id())
    }
}

impl State {
    fn catch_up(&mut self) {
        let now = self.started.elapsed();
        while self.plant.now < now {
            let is_still = self.plant.power.w == 0.0 && !self.delays.is_ramping;
            let step_end = if is_still { now } else { now.min(self.plant.now + FLOW_STEP) };
            self.plant.flow_until(self.next_stop(step_end));
            self.settle();
        }
    }

    /// `latest`, or the device's next timer if that comes first.
    fn next_stop(&self, latest: Duration) -> Duration {
        let timers = [self.device.next_timer(&self.plant), self.delays.next_write()];
        timers.into_iter().flatten().filter(|timer| *timer > self.plant.now).fold(latest, Duration::min)
    }

    fn register(&self, space: Space, address: u16) -> Option<u16> {
        if !self.overrides.is_empty()
            && let Some(value) = self.overrides.get(&(space, address))
        {
            return Some(*value);
        }
        self.delays.old_value(space, address, self.plant.now).or_else(|| self.device.read(&self.plant, space, address))
    }

    fn record_breach(&mut self, rule: Rule, detail: String) {
        if self.breaches.len() < MOST_BREACHES {
            self.breaches.push(Breach { at: self.started + self.plant.now, rule, detail });
        }
    }

    fn mute_connections(&mut self) {
        self.generation = self.generation.wrapping_add(1);
        self.open_connections = 0;
    }
}
