//! What the poller needs to know about one device.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::model::modbus::Order;
use crate::profile::{Profile, ReadLimits};

#[derive(Debug)]
pub struct PollSettings {
    pub profile: Arc<Profile>,
    pub word_order: Order,
    pub poll_interval: Duration,
    /// `None` is `off`.
    pub detail_interval: Option<Duration>,
    /// By group name. `None` is `off`.
    pub group_intervals: BTreeMap<String, Option<Duration>>,
    /// Between two reads of the same input register.
    pub register_gap: Duration,
    pub read_limits: ReadLimits,
}
