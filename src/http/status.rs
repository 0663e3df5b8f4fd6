//! The JSON that the page shows. Its size does not grow with the site: a page of cards, and one group of details.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value, json};
use tokio::time::Instant;

use super::board::{Board, DeviceRecord};
use super::chart;
use super::vitals::Vitals;
use crate::config::explain;
use crate::model::report::ControlState;
use crate::model::state::Status;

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
    /// In pixels; without it no chart is drawn.
    chart_width: Option<u32>,
    /// Whose points are wanted: those of `group`, or else of its state.
    device: Option<String>,
    group: Option<String>,
}

pub fn render(board: &Board, view: &View) -> Value {
    let now = Instant::now();
    let devices: Vec<_> = board.devices().into_iter().map(|record| (record.vitals(), record)).collect();
    let count = |counts: &dyn Fn(&Vitals) -> bool| devices.iter().filter(|(vitals, _)| counts(vitals)).count();
    let find = view.find.to_lowercase();
    let found: Vec<_> = (devices.iter())
        .filter(|(vitals, _)| !view.only_troubled || is_troubled(vitals, now))
        .filter(|(_, record)| record.settings.name.to_lowercase().contains(&find))
        .collect();
    let pages = found.len().div_ceil(CARDS_PER_PAGE).max(1);
    let page = view.page.min(pages - 1);
    let cards = found.iter().skip(page * CARDS_PER_PAGE).take(CARDS_PER_PAGE);
    let opened = devices.iter().find(|(_, record)| Some(&*record.settings.name) == view.device.as_deref());
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "uptime_s": (now - board.started).as_secs(),
        "healthy": board.is_healthy(),
        "broker": board.broker(),
        "totals": {
            "devices": devices.len(),
            "online": count(&|vitals| vitals.online),
            "troubled": count(&|vitals| is_troubled(vitals, now)),
            "leases": count(&Vitals::is_leased),
        },
        "paged": devices.len() > CARDS_PER_PAGE,
        "page": page,
        "pages": pages,
        "devices": cards.map(|(vitals, record)| card(record, vitals, view, now)).collect::<Value>(),
        "details": opened.map(|(vitals, record)| details(record, vitals, view.group.as_deref(), now)),
        "events": board.events(),
    })
}

fn is_troubled(vitals: &Vitals, now: Instant) -> bool {
    let state = vitals.current(now).map(|message| message.state);
    vitals.control.state == ControlState::Releasing
        || state.is_none_or(|state| state.status == Status::Fault || !state.alarms.is_empty())
}

fn card(record: &DeviceRecord, vitals: &Vitals, view: &View, now: Instant) -> Value {
    let (settings, traffic) = (&record.settings, &vitals.traffic);
    let age_s = |at: Instant| (now - at).as_secs();
    json!({
        "name": settings.name,
        "address": format!("{}, unit {}", settings.endpoint, settings.unit_id),
        "poll_interval_s": settings.poll_interval.as_secs_f64(),
        "online": vitals.online,
        "troubled": is_troubled(vitals, now),
        "info": vitals.info,
        "state": vitals.current(now),
        "state_age_s": vitals.read_at().map(age_s),
        "control": vitals.control,
        "setpoint_w": vitals.setpoint_w(),
        "lease_left_s": vitals.lease_left(now).map(|left| left.as_secs_f64()),
        "last_result": vitals.last_result.as_ref().map(|(at, result)| {
            json!({"status": result.status, "reason": result.reason, "age_s": age_s(*at)})
        }),
        "link": {
            "requests": traffic.requests.iter().sum::<u64>(),
            "failures": traffic.failures.iter().sum::<u64>(),
            "reply_s": traffic.last_reply_time.filter(|_| vitals.online).map(|time| time.as_secs_f64()),
            "last_error": traffic.last_failure.as_ref().map(|(at, failure)| {
                json!({"text": explain(failure, settings), "age_s": age_s(*at)})
            }),
        },
        "chart": view.chart_width.and_then(|width| chart::draw(&record.history(), width, now)),
    })
}

fn details(record: &DeviceRecord, vitals: &Vitals, group: Option<&str>, now: Instant) -> Value {
    let readings = record.details();
    let (read_at, points) = match group {
        None => (vitals.read_at(), json!(vitals.current(now))),
        Some(group) => {
            let reading = readings.get(group);
            let current = reading.filter(|reading| now - reading.at <= shelf_life(record, group));
            let points = current.map(|reading| {
                reading.points.iter().map(|(name, value)| (name.to_string(), value.clone())).collect::<Map<_, _>>()
            });
            (reading.map(|reading| reading.at), json!(points))
        }
    };
    json!({
        "info": vitals.info,
        "groups": readings.keys().collect::<Vec<&Arc<str>>>(),
        "age_s": read_at.map(|at| (now - at).as_secs()),
        "points": points,
    })
}

fn shelf_life(record: &DeviceRecord, group: &str) -> Duration {
    let settings = &record.settings;
    let name = group.split_once('/').map_or(group, |(name, _index)| name);
    let interval = settings.group_intervals.get(name).copied().unwrap_or(settings.detail_interval);
    interval.unwrap_or_default().max(settings.poll_interval).saturating_mul(3).saturating_add(DETAIL_SLACK)
}
