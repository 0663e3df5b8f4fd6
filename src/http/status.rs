//! The JSON that the page shows. Its size does not grow with the site: a page of cards, and one group of details.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::time::Instant;

use super::history::{Sample, Span};
use super::latest::Latest;
use super::record::{DeviceRecord, SiteRecord};
use super::site::{Device, Site};
use crate::config::explain;

const CARDS_PER_PAGE: usize = 24;
/// A slow bus stretches the intervals of the details most.
const DETAIL_SLACK: Duration = Duration::from_secs(30);

/// What the page has on the screen.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub struct View {
    page: usize,
    /// Only devices with this in their name.
    find: String,
    only_troubled: bool,
    /// Without it the answer has no history.
    history: Option<Span>,
    /// The seconds since midnight, in the browser's time zone.
    today_s: Option<u32>,
    /// Whose points are wanted: those of `group`, or else of its state.
    device: Option<String>,
    group: Option<String>,
}

pub fn render(recorded: &SiteRecord, view: &View) -> Value {
    let now = Instant::now();
    let second = recorded.timeline.second(now);
    let midnight = view.today_s.map(|today_s| second - f64::from(today_s));
    let records = recorded.devices();
    let devices: Vec<Device> = records.iter().map(|record| (&**record, record.latest())).collect();
    let site = Site::new(&devices);
    let find = view.find.to_lowercase();
    let found: Vec<_> = (devices.iter())
        .filter(|(_, latest)| !view.only_troubled || latest.is_troubled(now))
        .filter(|(record, _)| record.settings.name.to_lowercase().contains(&find))
        .collect();
    let pages = found.len().div_ceil(CARDS_PER_PAGE).max(1);
    let page = view.page.min(pages - 1);
    let cards = || found.iter().skip(page * CARDS_PER_PAGE).take(CARDS_PER_PAGE);
    let opened = devices.iter().find(|(record, _)| Some(&*record.settings.name) == view.device.as_deref());
    let history = view.history.map(|span| {
        let of_device = |record: &DeviceRecord| {
            let samples = record.history().samples(span, second);
            (record.settings.name.to_string(), series(&samples))
        };
        json!({
            "step_s": span.step_s(),
            "newest_age_s": second % span.step_s(),
            "site": series(&site.samples(span, second)),
            "devices": cards().map(|(record, _)| of_device(record)).collect::<Map<_, _>>(),
        })
    });
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "uptime_s": (now - recorded.timeline.started).as_secs(),
        "healthy": recorded.is_healthy(),
        "broker": recorded.broker(),
        "totals": site.totals(now, midnight),
        "paged": devices.len() > CARDS_PER_PAGE,
        "page": page,
        "pages": pages,
        "devices": cards().map(|(record, latest)| card(record, latest, midnight, now)).collect::<Value>(),
        "details": opened.map(|(record, latest)| details(record, latest, view.group.as_deref(), now)),
        "history": history,
        "events": recorded.events(),
    })
}

fn series(samples: &[Sample]) -> Value {
    let column = |value: fn(&Sample) -> Option<f64>| -> Value {
        samples.iter().map(|sample| value(sample).map(|value| (value * 10.0).round() / 10.0)).collect()
    };
    json!({
        "power_w": column(|sample| sample.power_w),
        "setpoint_w": column(|sample| sample.setpoint_w),
        "soc_pct": column(|sample| sample.soc_pct),
    })
}

fn card(record: &DeviceRecord, latest: &Latest, midnight: Option<f64>, now: Instant) -> Value {
    let today = midnight.and_then(|midnight| record.history().energy_since(midnight));
    let (settings, traffic) = (&record.settings, &latest.traffic);
    let age_s = |at: Instant| (now - at).as_secs();
    json!({
        "name": settings.name,
        "address": if latest.is_pool { "pool".to_owned() } else { format!("{}, unit {}", settings.endpoint, settings.unit_id) },
        "poll_interval_s": settings.poll_interval.as_secs_f64(),
        "online": latest.online,
        "troubled": latest.is_troubled(now),
        "info": latest.info,
        "state": latest.current(now),
        "state_age_s": latest.read_at().map(age_s),
        "control": latest.control,
        "setpoint_w": latest.setpoint_w(),
        "lease_left_s": latest.lease_left(now).map(|left| left.as_secs_f64()),
        "last_result": latest.last_result.as_ref().map(|(at, result)| {
            json!({"status": result.status, "reason": result.reason, "age_s": age_s(*at)})
        }),
        "link": {
            "requests": traffic.requests.iter().sum::<u64>(),
            "failures": traffic.failures.iter().sum::<u64>(),
            "reply_s": traffic.last_reply_time.filter(|_| latest.online).map(|time| time.as_secs_f64()),
            "last_error": traffic.last_failure.as_ref().map(|(at, failure)| {
                json!({"text": explain(failure, settings), "age_s": age_s(*at)})
            }),
        },
        "today": today,
    })
}

fn details(record: &DeviceRecord, latest: &Latest, group: Option<&str>, now: Instant) -> Value {
    let readings = record.details();
    let (read_at, points) = match group {
        None => (latest.read_at(), json!(latest.current(now))),
        Some(group) => {
            let reading = readings.get(group);
            let current = reading.filter(|reading| now - reading.at <= max_age(record, group));
            let points = current.map(|reading| {
                reading.points.iter().map(|(name, value)| (name.to_string(), value.clone())).collect::<Map<_, _>>()
            });
            (reading.map(|reading| reading.at), json!(points))
        }
    };
    json!({
        "info": latest.info,
        "groups": readings.keys().collect::<Vec<&Arc<str>>>(),
        "age_s": read_at.map(|at| (now - at).as_secs()),
        "points": points,
    })
}

fn max_age(record: &DeviceRecord, group: &str) -> Duration {
    let settings = &record.settings;
    let name = group.split_once('/').map_or(group, |(name, _index)| name);
    let interval = settings.group_intervals.get(name).copied().unwrap_or(settings.detail_interval);
    interval.unwrap_or_default().max(settings.poll_interval).saturating_mul(3).saturating_add(DETAIL_SLACK)
}
