//! `/metrics`. Each scrape is made from a copy of the record, so no series outlives its value or its device.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge, Histogram};
use prometheus_client::registry::Registry;
use serde::Serialize;
use tokio::time::Instant;

use super::latest::{Latest, OUTCOMES};
use super::record::SiteRecord;
use super::traffic::{FAILURE_KINDS, PURPOSES, REPLY_BOUNDS_S};
use crate::model::report::ControlState;
use crate::model::state::{Quantity, State};
use crate::mqtt::{Drops, Stats};

pub const CONTENT_TYPE: &str = prometheus_text::CONTENT_TYPE;

pub fn render(recorded: &SiteRecord) -> Result<String, fmt::Error> {
    let devices =
        recorded.devices().iter().map(|record| (Arc::clone(&record.settings.name), record.latest())).collect();
    let scrape = Scrape {
        devices,
        former_devices: recorded.former_devices(),
        broker: recorded.broker(),
        healthy: recorded.is_healthy(),
        now: Instant::now(),
    };
    let mut registry = Registry::with_prefix("bessgate");
    registry.register_collector(Box::new(scrape));
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry)?;
    Ok(text)
}

#[derive(Debug)]
struct Scrape {
    devices: Vec<(Arc<str>, Latest)>,
    former_devices: BTreeSet<Arc<str>>,
    broker: Stats,
    healthy: bool,
    now: Instant,
}

impl Collector for Scrape {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let mut out = Output { encoder, devices: &self.devices };
        self.gateway(&mut out)?;
        self.readings(&mut out)?;
        self.links(&mut out)?;
        self.control(&mut out)
    }
}

impl Scrape {
    fn gateway(&self, out: &mut Output) -> fmt::Result {
        let Stats { connected, published, queued, buffer, dropped, .. } = &self.broker;
        let version = [("version", env!("CARGO_PKG_VERSION"))];
        out.family("build_info", Gauge, "The running version.")?.add(&version, 1.0)?;
        out.single("healthy", Gauge, "Whether the control thread makes progress.", self.healthy.into())?;
        out.single("broker_connected", Gauge, "Whether the broker is connected.", (*connected).into())?;
        out.single("messages_published", Counter, "Messages handed to the broker.", *published as f64)?;
        out.single("messages_queued", Gauge, "Messages that wait in memory.", *queued as f64)?;
        let Drops { states, details, events, results, retained } = *dropped;
        let drops =
            [("state", states), ("detail", details), ("event", events), ("result", results), ("retained", retained)];
        let mut family = out.family("messages_dropped", Counter, "Messages neither delivered nor buffered.")?;
        drops.into_iter().try_for_each(|(kind, count)| family.add(&[("kind", kind)], count as f64))?;

        let Some(buffer) = buffer else { return Ok(()) };
        out.single("buffer_messages", Gauge, "Messages that wait on disk.", buffer.messages as f64)?;
        out.single("buffer_size_bytes", Gauge, "The size of the buffer's file.", buffer.bytes as f64)?;
        out.single("buffer_used_bytes", Gauge, "The part of the file that is in use.", buffer.used_bytes as f64)?;
        out.single("buffer_max_bytes", Gauge, "The configured buffer.max_size.", buffer.max_bytes as f64)?;
        out.single("buffer_dropped", Counter, "Messages that the buffer has lost.", buffer.dropped as f64)?;
        out.single("buffer_failing", Gauge, "Whether the buffer cannot be written.", buffer.last_error.is_some().into())
    }

    fn readings(&self, out: &mut Output) -> fmt::Result {
        out.gauge("device_online", "Whether the device answers.", |latest| Some(latest.online.into()))?;
        out.each_device("device_info", Gauge, "What the device is.", |family, device, Latest { info, .. }| {
            let known = [
                ("manufacturer", &info.manufacturer),
                ("model", &info.model),
                ("serial_number", &info.serial_number),
                ("firmware", &info.firmware),
            ];
            let mut labels = vec![device, ("profile", &info.profile)];
            labels.extend(known.into_iter().filter_map(|(key, text)| Some((key, text.as_deref()?))));
            family.add(&labels, 1.0)
        })?;
        out.gauge("device_is_pool", "1 for a pool, whose members have series of their own.", |latest| {
            latest.is_pool.then_some(1.0)
        })?;
        out.gauge("capacity_wh", "The reported or configured capacity.", |latest| Some(latest.info.capacity_wh?.0))?;
        out.gauge("reading_age_seconds", "Time since the last good poll.", |latest| self.age(latest.read_at()))?;
        for quantity in Quantity::ALL {
            let is_energy = matches!(quantity, Quantity::EnergyCharged | Quantity::EnergyDischarged);
            let (key, kind) = (quantity.key(), if is_energy { Counter } else { Gauge });
            out.each_device(key, kind, &format!("The state's {key}."), |family, device, latest| {
                family.add(&[device], self.state(latest).and_then(|state| state[quantity]))
            })?;
        }
        out.gauge("remote_control", "Whether the device takes commands over Modbus.", |latest| {
            self.state(latest)?.remote_control.map(f64::from)
        })?;
        out.gauge("alarms", "How many alarms stand.", |latest| Some(self.state(latest)?.alarms.len() as f64))?;
        out.gauge("warnings", "How many warnings stand.", |latest| Some(self.state(latest)?.warnings.len() as f64))?;
        out.ones("status", "1 for the present status.", "status", |latest| {
            self.state(latest).map(|state| word(state.status))
        })?;
        out.ones("grid_state", "1 for the present grid state.", "state", |latest| {
            self.state(latest)?.grid_state.map(word)
        })?;
        out.ones("alarm_active", "1 for each alarm that stands.", "name", |latest| {
            self.state(latest).map(|state| state.alarms.clone()).unwrap_or_default()
        })?;
        out.ones("warning_active", "1 for each warning that stands.", "name", |latest| {
            self.state(latest).map(|state| state.warnings.clone()).unwrap_or_default()
        })
    }

    fn links(&self, out: &mut Output) -> fmt::Result {
        let (purposes, help) = (PURPOSES.map(|purpose| purpose.name()), "Modbus requests, failed ones included.");
        out.counters("modbus_requests", help, ("purpose", purposes), |latest| latest.traffic.requests)?;
        let help = "Modbus requests that failed.";
        out.counters("modbus_errors", help, ("kind", FAILURE_KINDS), |latest| latest.traffic.failures)?;
        let help = "Time from a request to the device's reply.";
        out.each_device("modbus_reply_seconds", Histogram, help, |family, device, Latest { traffic, .. }| {
            let buckets: Vec<_> = REPLY_BOUNDS_S.into_iter().zip(traffic.replies).collect();
            let (sum, count) = (traffic.total_reply_time.as_secs_f64(), traffic.replies.iter().sum());
            family.encoder.encode_family(&[device])?.encode_histogram::<NoLabelSet>(sum, count, &buckets, None)
        })
    }

    fn control(&self, out: &mut Output) -> fmt::Result {
        let outcomes = OUTCOMES.map(word);
        let results = ("result", outcomes.each_ref().map(String::as_str));
        out.counters("commands", "Commands by how they ended.", results, |latest| latest.commands)?;
        out.ones("control_state", "1 for the present state of control.", "state", |latest| {
            Some(word(latest.control.state))
        })?;
        out.gauge("lease_active", "Whether a lease is in force or starting.", |latest| {
            (latest.control.state != ControlState::Disabled).then(|| latest.is_leased().into())
        })?;
        out.gauge("lease_remaining_seconds", "Time until the lease expires.", |latest| {
            latest.lease_left(self.now).map(|left| left.as_secs_f64())
        })?;
        let help = "Time since a lease last ended for this reason.";
        out.each_device("lease_end_age_seconds", Gauge, help, |family, device, latest| {
            let mut ends = latest.ended_leases.iter();
            ends.try_for_each(|(reason, at)| family.add(&[device, ("reason", reason)], self.age(Some(*at))))
        })?;
        self.pending_releases(out)?;
        out.gauge("setpoint_power_w", "The power that the lease asks for.", Latest::setpoint_w)?;
        out.gauge("applied_power_w", "The power that was written, after the moving limits.", |latest| {
            latest.control.applied_power_w.map(|power| power.0)
        })?;
        out.gauge("keepalive_age_seconds", "Time since the device last took a keepalive.", |latest| {
            self.age(latest.kept_alive_at)
        })
    }

    fn pending_releases(&self, out: &mut Output) -> fmt::Result {
        let mut family = out.family("release_pending", Gauge, "Whether a release has yet to get through.")?;
        for (device, Latest { control, .. }) in &self.devices {
            let is_pending =
                (control.state != ControlState::Disabled).then(|| control.state == ControlState::Releasing);
            family.add(&[("device", device)], is_pending.map(f64::from))?;
        }
        self.former_devices.iter().try_for_each(|device| family.add(&[("device", device)], 1.0))
    }

    fn state<'a>(&self, latest: &'a Latest) -> Option<&'a State> {
        latest.current(self.now).map(|message| message.state)
    }

    fn age(&self, at: Option<Instant>) -> Option<f64> {
        at.map(|at| (self.now - at).as_secs_f64())
    }
}

/// As MQTT spells it.
fn word(variant: impl Serialize) -> String {
    serde_json::to_value(variant).ok().and_then(|value| value.as_str().map(str::to_owned)).unwrap_or_default()
}

type Label<'a> = (&'a str, &'a str);

struct Output<'a, 'b> {
    encoder: DescriptorEncoder<'a>,
    devices: &'b [(Arc<str>, Latest)],
}

struct Family<'a> {
    encoder: MetricEncoder<'a>,
    kind: MetricType,
}

impl Output<'_, '_> {
    fn family<'a>(&'a mut self, name: &'a str, kind: MetricType, help: &str) -> Result<Family<'a>, fmt::Error> {
        Ok(Family { encoder: self.encoder.encode_descriptor(name, help, None, kind)?, kind })
    }

    fn single(&mut self, name: &str, kind: MetricType, help: &str, value: f64) -> fmt::Result {
        self.family(name, kind, help)?.add(&[], value)
    }

    fn each_device(
        &mut self,
        name: &str,
        kind: MetricType,
        help: &str,
        add: impl Fn(&mut Family, Label, &Latest) -> fmt::Result,
    ) -> fmt::Result {
        let devices = self.devices;
        let mut family = self.family(name, kind, help)?;
        devices.iter().try_for_each(|(device, latest)| add(&mut family, ("device", device), latest))
    }

    fn gauge(&mut self, name: &str, help: &str, value: impl Fn(&Latest) -> Option<f64>) -> fmt::Result {
        self.each_device(name, Gauge, help, |family, device, latest| family.add(&[device], value(latest)))
    }

    /// A series of 1 for each of a device's words.
    fn ones<Words>(&mut self, name: &str, help: &str, key: &str, words: impl Fn(&Latest) -> Words) -> fmt::Result
    where
        Words: IntoIterator<Item: AsRef<str>>,
    {
        self.each_device(name, Gauge, help, |family, device, latest| {
            words(latest).into_iter().try_for_each(|word| family.add(&[device, (key, word.as_ref())], 1.0))
        })
    }

    fn counters<const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        (key, classes): (&str, [&str; N]),
        counts: impl Fn(&Latest) -> [u64; N],
    ) -> fmt::Result {
        self.each_device(name, Counter, help, |family, device, latest| {
            let mut series = classes.into_iter().zip(counts(latest));
            series.try_for_each(|(class, count)| family.add(&[device, (key, class)], count as f64))
        })
    }
}

impl Family<'_> {
    /// Without a value there is no series.
    fn add(&mut self, labels: &[Label], value: impl Into<Option<f64>>) -> fmt::Result {
        let Some(value) = value.into().filter(|value| value.is_finite()) else { return Ok(()) };
        let mut series = self.encoder.encode_family(&labels)?;
        match self.kind {
            Counter => series.encode_counter::<NoLabelSet, _, f64>(&value, None),
            // Adding zero turns -0 into 0.
            _ => series.encode_gauge(&(value + 0.0)),
        }
    }
}
