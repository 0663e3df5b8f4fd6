//! What the control thread has recorded. Every lock here is held for a copy and no longer.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use serde::Serialize;
use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::history::History;
use super::vitals::Vitals;
use crate::config::DeviceSettings;
use crate::gateway::{Gateway, Listener};
use crate::model::modbus::Priority;
use crate::model::report::{Detail, EventKind, Observer, Report};
use crate::model::state::Quantity;
use crate::model::time::Timestamp;
use crate::mqtt::{Outbox, Stats};

const PULSE_INTERVAL: Duration = Duration::from_secs(2);
pub const PULSE_LIMIT: Duration = Duration::from_secs(10);
const MAX_EVENTS: usize = 50;

pub struct Board {
    pub started: Instant,
    outbox: Outbox,
    pulse: Mutex<Instant>,
    devices: Mutex<BTreeMap<Arc<str>, Arc<DeviceRecord>>>,
    /// The latest first.
    events: Mutex<VecDeque<SiteEvent>>,
}

#[derive(Clone, Serialize)]
pub struct SiteEvent {
    time: Timestamp,
    device: Arc<str>,
    kind: SiteEventKind,
    name: Option<Arc<str>>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum SiteEventKind {
    Online,
    Offline,
    #[serde(untagged)]
    Device(EventKind),
}

pub struct DeviceRecord {
    pub settings: Arc<DeviceSettings>,
    vitals: Mutex<Vitals>,
    history: Mutex<History>,
    details: Mutex<BTreeMap<Arc<str>, Arc<DetailReading>>>,
}

pub struct DetailReading {
    pub at: Instant,
    pub points: Vec<(Arc<str>, Value)>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Board {
    pub fn new(outbox: Outbox) -> Self {
        let started = Instant::now();
        Self { started, outbox, pulse: Mutex::new(started), devices: Mutex::default(), events: Mutex::default() }
    }

    /// Runs on the control thread at its own pace, so that no number of clients makes work for that thread.
    pub async fn take_pulse(self: Arc<Self>, gateway: Weak<Gateway>) {
        while let Some(running) = gateway.upgrade() {
            if running.health().await.is_some() {
                *locked(&self.pulse) = Instant::now();
            }
            drop(running);
            sleep(PULSE_INTERVAL).await;
        }
    }

    pub fn is_healthy(&self) -> bool {
        locked(&self.pulse).elapsed() <= PULSE_LIMIT
    }

    pub fn broker(&self) -> Stats {
        self.outbox.stats()
    }

    /// By name.
    pub fn devices(&self) -> Vec<Arc<DeviceRecord>> {
        locked(&self.devices).values().cloned().collect()
    }

    pub fn events(&self) -> VecDeque<SiteEvent> {
        locked(&self.events).clone()
    }
}

impl DeviceRecord {
    pub fn vitals(&self) -> Vitals {
        locked(&self.vitals).clone()
    }

    pub fn history(&self) -> History {
        locked(&self.history).clone()
    }

    pub fn details(&self) -> BTreeMap<Arc<str>, Arc<DetailReading>> {
        locked(&self.details).clone()
    }

    fn keep_detail(&self, detail: &Detail, at: Instant) {
        let points = detail.points.iter().map(|point| (Arc::clone(&point.name), point.value.clone())).collect();
        locked(&self.details).insert(detail.group.as_str().into(), Arc::new(DetailReading { at, points }));
    }
}

impl Listener for Arc<Board> {
    fn observer_for(&mut self, settings: &Arc<DeviceSettings>) -> Box<dyn Observer> {
        let vitals = Vitals::new(settings.poll_interval);
        let record = Arc::new(DeviceRecord {
            settings: Arc::clone(settings),
            history: Mutex::new(History::new(Instant::now(), vitals.shelf_life)),
            vitals: Mutex::new(vitals),
            details: Mutex::default(),
        });
        locked(&self.devices).insert(Arc::clone(&settings.name), Arc::clone(&record));
        Box::new(Recorder { board: Arc::clone(self), record })
    }
}

struct Recorder {
    board: Arc<Board>,
    record: Arc<DeviceRecord>,
}

impl Observer for Recorder {
    fn observe(&mut self, report: &Report<'_>) {
        let (record, now) = (&self.record, Instant::now());
        let (was_online, setpoint_w) = {
            let mut vitals = locked(&record.vitals);
            let before = (vitals.online, vitals.setpoint_w());
            vitals.note(report, now);
            before
        };
        match *report {
            Report::State(message) => locked(&record.history).add(now, message.state[Quantity::Power], setpoint_w),
            Report::Detail(message) => record.keep_detail(message.detail, now),
            Report::Event(event) => self.log(event.time, SiteEventKind::Device(event.kind), Some(&event.name)),
            Report::Availability { online: true } => self.log(Timestamp::now(), SiteEventKind::Online, None),
            Report::Availability { online: false } if was_online => {
                locked(&record.details).clear();
                self.log(Timestamp::now(), SiteEventKind::Offline, None);
            }
            Report::Exchange { priority: Priority::State, failure: Some(_), .. } => locked(&record.history).interrupt(),
            Report::Removed => self.leave_board(),
            _ => {}
        }
    }
}

impl Recorder {
    fn log(&self, time: Timestamp, kind: SiteEventKind, name: Option<&Arc<str>>) {
        let event = SiteEvent { time, device: Arc::clone(&self.record.settings.name), kind, name: name.cloned() };
        let mut events = locked(&self.board.events);
        events.truncate(MAX_EVENTS - 1);
        events.push_front(event);
    }

    /// A successor of the same name stays.
    fn leave_board(&self) {
        let (name, mut devices) = (&self.record.settings.name, locked(&self.board.devices));
        if devices.get(name).is_some_and(|record| Arc::ptr_eq(record, &self.record)) {
            devices.remove(name);
        }
    }
}

/// A device that is removed while it waits to restart never reports that.
impl Drop for Recorder {
    fn drop(&mut self) {
        self.leave_board();
    }
}
