//! What the control thread has recorded. No lock here is held for longer than a copy takes.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::Serialize;
use serde_json::Value;
use tokio::time::Instant;

use super::history::{History, Sample, Timeline};
use super::latest::Latest;
use crate::config::DeviceSettings;
use crate::model::report::{Detail, EventKind, Observer, Report};
use crate::model::state::Quantity;
use crate::model::time::Timestamp;
use crate::mqtt::{Listener, Outbox, Stats};

pub const STALL_LIMIT: Duration = Duration::from_secs(10);
const MAX_EVENTS: usize = 50;
/// Longer than a reload takes to restart a device.
const KEEP_HISTORY_FOR: Duration = Duration::from_secs(60);

type SharedHistory = Arc<Mutex<History>>;

pub struct SiteRecord {
    pub timeline: Timeline,
    outbox: Outbox,
    last_progress: Mutex<Instant>,
    devices: Mutex<BTreeMap<Arc<str>, Arc<DeviceRecord>>>,
    /// Of devices that have stopped, and when they did. A reload may start them again.
    stopped: Mutex<BTreeMap<Arc<str>, (Instant, SharedHistory)>>,
    /// Devices that have left the config, and whose release is pending.
    former: Mutex<Vec<Arc<str>>>,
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
    latest: Mutex<Latest>,
    history: SharedHistory,
    details: Mutex<BTreeMap<Arc<str>, Arc<DetailReading>>>,
}

pub struct DetailReading {
    pub at: Instant,
    pub points: Vec<(Arc<str>, Value)>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl SiteRecord {
    pub fn new(outbox: Outbox) -> Self {
        Self {
            timeline: Timeline::start(),
            outbox,
            last_progress: Mutex::new(Instant::now()),
            devices: Mutex::default(),
            stopped: Mutex::default(),
            former: Mutex::default(),
            events: Mutex::default(),
        }
    }

    pub fn note_progress(&self) {
        *locked(&self.last_progress) = Instant::now();
        locked(&self.stopped).retain(|_, (at, _)| at.elapsed() < KEEP_HISTORY_FOR);
    }

    pub fn is_healthy(&self) -> bool {
        locked(&self.last_progress).elapsed() <= STALL_LIMIT
    }

    pub fn broker(&self) -> Stats {
        self.outbox.stats()
    }

    /// By name.
    pub fn devices(&self) -> Vec<Arc<DeviceRecord>> {
        locked(&self.devices).values().cloned().collect()
    }

    pub fn former_devices(&self) -> BTreeSet<Arc<str>> {
        locked(&self.former).iter().cloned().collect()
    }

    pub fn events(&self) -> VecDeque<SiteEvent> {
        locked(&self.events).clone()
    }
}

impl DeviceRecord {
    pub fn latest(&self) -> Latest {
        locked(&self.latest).clone()
    }

    pub fn history(&self) -> MutexGuard<'_, History> {
        locked(&self.history)
    }

    pub fn details(&self) -> BTreeMap<Arc<str>, Arc<DetailReading>> {
        locked(&self.details).clone()
    }

    fn keep_detail(&self, detail: &Detail, at: Instant) {
        let points = detail.points.iter().map(|point| (Arc::clone(&point.name), point.value.clone())).collect();
        locked(&self.details).insert(detail.group.as_str().into(), Arc::new(DetailReading { at, points }));
    }
}

impl Listener for Arc<SiteRecord> {
    fn observer_for(&mut self, settings: &Arc<DeviceSettings>) -> Box<dyn Observer> {
        let running = locked(&self.devices).get(&settings.name).map(|record| Arc::clone(&record.history));
        let stopped = locked(&self.stopped).remove(&settings.name).map(|(_, history)| history);
        let record = Arc::new(DeviceRecord {
            settings: Arc::clone(settings),
            history: running.or(stopped).unwrap_or_default(),
            latest: Mutex::new(Latest::new(settings.poll_interval)),
            details: Mutex::default(),
        });
        locked(&self.devices).insert(Arc::clone(&settings.name), Arc::clone(&record));
        Box::new(Recorder { recorded: Arc::clone(self), record })
    }

    fn observer_for_former(&mut self, name: &Arc<str>) -> Option<Box<dyn Observer>> {
        locked(&self.former).push(Arc::clone(name));
        Some(Box::new(FormerDevice { recorded: Arc::clone(self), name: Arc::clone(name) }))
    }
}

struct FormerDevice {
    recorded: Arc<SiteRecord>,
    name: Arc<str>,
}

impl Observer for FormerDevice {
    fn observe(&mut self, _report: &Report<'_>) {}
}

/// It removes only one entry, since a further reload may have started a successor of the same name.
impl Drop for FormerDevice {
    fn drop(&mut self) {
        let mut former = locked(&self.recorded.former);
        if let Some(index) = former.iter().position(|name| *name == self.name) {
            former.swap_remove(index);
        }
    }
}

struct Recorder {
    recorded: Arc<SiteRecord>,
    record: Arc<DeviceRecord>,
}

impl Observer for Recorder {
    fn observe(&mut self, report: &Report<'_>) {
        let (record, now) = (&self.record, Instant::now());
        let (was_online, setpoint_w, max_age) = {
            let mut latest = locked(&record.latest);
            let before = (latest.online, latest.setpoint_w(), latest.max_age);
            latest.note(report, now);
            before
        };
        match *report {
            Report::State(message) => {
                let (power_w, soc_pct) = (message.state[Quantity::Power], message.state[Quantity::Soc]);
                record.history().add(
                    self.recorded.timeline.second(now),
                    Sample { power_w, setpoint_w, soc_pct },
                    max_age,
                );
            }
            Report::Detail(message) => record.keep_detail(message.detail, now),
            Report::Event(event) => self.log(event.time, SiteEventKind::Device(event.kind), Some(&event.name)),
            Report::Availability { online: true } => self.log(Timestamp::now(), SiteEventKind::Online, None),
            Report::Availability { online: false } if was_online => {
                locked(&record.details).clear();
                record.history().interrupt();
                self.log(Timestamp::now(), SiteEventKind::Offline, None);
            }
            Report::Removed => self.unregister(),
            _ => {}
        }
    }
}

impl Recorder {
    fn log(&self, time: Timestamp, kind: SiteEventKind, name: Option<&Arc<str>>) {
        let event = SiteEvent { time, device: Arc::clone(&self.record.settings.name), kind, name: name.cloned() };
        let mut events = locked(&self.recorded.events);
        events.truncate(MAX_EVENTS - 1);
        events.push_front(event);
    }

    /// A successor of the same name stays.
    fn unregister(&self) {
        let (name, mut devices) = (&self.record.settings.name, locked(&self.recorded.devices));
        if devices.get(name).is_some_and(|record| Arc::ptr_eq(record, &self.record)) {
            devices.remove(name);
            locked(&self.recorded.stopped).insert(Arc::clone(name), (Instant::now(), Arc::clone(&self.record.history)));
        }
    }
}

/// A device that is removed while it waits to restart never reports that.
impl Drop for Recorder {
    fn drop(&mut self) {
        self.unregister();
    }
}
