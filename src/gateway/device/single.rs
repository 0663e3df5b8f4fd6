//! A device that is read once, and then leaves its link.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::identity::implausibility;
use super::reporter::WATCHDOG_DISABLED;
use super::{Device, Reporter};
use crate::config::DeviceSettings;
use crate::model::modbus::Failure;
use crate::model::report::{Detail, Info};
use crate::model::state::State;
use crate::model::time::Timestamp;
use crate::poll::{Poller, Progress};

const ATTEMPTS: u8 = 2;
/// Long enough that nothing is read twice merely because it is due again.
const INTERVAL: Duration = Duration::from_secs(60);

pub struct Reading {
    pub time: Timestamp,
    pub info: Info,
    pub state: State,
    pub details: Vec<Detail>,
    pub hints: Vec<String>,
    /// Why the readings cannot be those of the configured device.
    pub implausible: Option<String>,
}

pub struct Single {
    done: Option<oneshot::Sender<Result<Reading, Failure>>>,
    details: Vec<Detail>,
    pub hints: Vec<String>,
    failures: u8,
}

impl Device {
    /// Without control, whatever the settings say, so it never writes. A group that they turn off stays off.
    pub fn for_one_reading(
        settings: &DeviceSettings,
        with_details: bool,
    ) -> (Self, oneshot::Receiver<Result<Reading, Failure>>) {
        let interval = INTERVAL.max(settings.profile.min_poll_interval);
        let detail_interval = with_details.then_some(interval);
        let groups =
            settings.group_intervals.iter().map(|(group, wanted)| (group.clone(), wanted.and(detail_interval)));
        let settings = Arc::new(DeviceSettings {
            control: None,
            poll_interval: interval,
            detail_interval,
            group_intervals: groups.collect(),
            ..settings.clone()
        });
        let reporter = Reporter::new(&settings, Vec::new(), Arc::new(Timestamp::now));
        let (done, reading) = oneshot::channel();
        let single = Single { done: Some(done), details: Vec::new(), hints: Vec::new(), failures: 0 };
        (Self { single: Some(Box::new(single)), ..Self::new(settings, reporter, None, Instant::now()) }, reading)
    }
}

impl Single {
    /// Returns whether it is done. Some of the state comes from slow tables, so a last poll follows those.
    pub fn take(&mut self, progress: Progress, settings: &DeviceSettings, poller: &mut Poller, now: Instant) -> bool {
        self.hints.extend(progress.hints);
        for detail in progress.details {
            self.details.retain(|earlier| earlier.group != detail.group);
            self.details.push(detail);
        }
        self.failures += u8::from(matches!(progress.poll, Some(Err(_))));
        let outcome = match (progress.poll, poller.has_read_everything()) {
            (Some(Ok(())), true) => Ok(self.reading(settings, poller)),
            (Some(Err(failure)), _) if self.failures >= ATTEMPTS => Err(failure),
            (Some(Err(_)), _) | (None, true) => {
                poller.poll_soon(now);
                return false;
            }
            (_, false) => return false,
        };
        if let Some(done) = self.done.take() {
            let _ = done.send(outcome);
        }
        true
    }

    fn reading(&mut self, settings: &DeviceSettings, poller: &Poller) -> Reading {
        let mut state = poller.state().clone();
        state.warnings.retain(|warning| &**warning != WATCHDOG_DISABLED);
        let (details, hints) = (std::mem::take(&mut self.details), std::mem::take(&mut self.hints));
        let info = poller.info();
        let implausible = implausibility(settings, poller, info.rated_power_w.map(|rating| rating.0));
        Reading { time: Timestamp::now(), info, state, details, hints, implausible }
    }
}
