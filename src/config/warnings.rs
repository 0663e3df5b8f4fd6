//! Settings that load, but that their author should look at again.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use super::address::is_loopback;
use super::conflicts::describe;
use super::{DeviceSettings, Endpoint, MqttSettings, SerialSettings, Settings, units};
use crate::model::modbus::Read;
use crate::yaml::{Time, placeholder_in};

pub fn warnings(settings: &Settings) -> Vec<String> {
    let mut warnings = Vec::from_iter(login(&settings.mqtt));
    warnings.extend(literal_texts(settings));
    if settings.devices.is_empty() {
        warnings.push("no device is configured; add one under `devices`".into());
    }
    let mut buses: BTreeMap<&Path, (&SerialSettings, Vec<&DeviceSettings>)> = BTreeMap::new();
    let mut profile_files = BTreeSet::new();
    for device in &settings.devices {
        if let Some(file) = device.profile_file.as_deref().filter(|file| profile_files.insert(*file)) {
            warnings.extend(
                units::profile_warnings(&device.profile).iter().map(|text| format!("{}: {text}", file.display())),
            );
        }
        let of_control = device.control.iter().flat_map(|control| units::control_warnings(control, &device.profile));
        warnings.extend(of_control.map(|text| format!("{}: {text}", device.name)));
        let of_vendor = device.vendor.config_warnings(&device.context());
        warnings.extend(of_vendor.iter().map(|warning| format!("{}: {warning}", device.name)));
        warnings.extend(slow_control(device));
        if let Endpoint::Serial(serial) = &device.endpoint {
            warnings.extend(short_timeout(device, serial));
            buses.entry(&serial.path).or_insert((serial, Vec::new())).1.push(device);
        }
    }
    warnings.extend(buses.values().filter_map(|(serial, devices)| overloaded_bus(serial, devices)));
    warnings
}

/// Free text that is used as it stands, though it looks as if something should have replaced it.
fn literal_texts(settings: &Settings) -> Vec<String> {
    let mqtt = &settings.mqtt;
    let mut texts = vec![
        ("mqtt.prefix", Some(mqtt.prefix.as_str())),
        ("mqtt.client_id", Some(mqtt.client_id.as_str())),
        ("mqtt.username", mqtt.username.as_deref()),
        ("mqtt.password", mqtt.password.as_ref().map(|secret| secret.0.as_str())),
        ("home_assistant.prefix", Some(settings.home_assistant.prefix.as_str())),
        ("state_dir", settings.state_dir.as_deref().and_then(Path::to_str)),
    ];
    for device in &settings.devices {
        if let Endpoint::Serial(serial) = &device.endpoint {
            texts.push(("serial.path", serial.path.to_str()));
        }
    }
    let warning = |(key, text): (&str, Option<&str>)| {
        if text?.starts_with(['“', '”', '„', '‘', '’']) {
            return Some(format!(
                "{key} starts with a typographic quote, which counts as part of the value; type plain quotes"
            ));
        }
        let variable = format!("BESSGATE_{}", key.replace('.', "__").to_uppercase());
        let instead = match key {
            "serial.path" => "write the path itself".to_owned(),
            "mqtt.password" => format!("use `password_file`, or the environment variable {variable}"),
            _ => format!("write the value itself, or set the environment variable {variable}"),
        };
        Some(format!("{key} looks like {}, so it is used as it is written; {instead}", placeholder_in(text?)?))
    };
    texts.into_iter().filter_map(warning).collect()
}

fn login(mqtt: &MqttSettings) -> Option<String> {
    mqtt.password.as_ref()?;
    if mqtt.tls.is_none() && !is_loopback(&mqtt.broker.host) {
        return Some(format!("mqtt: the password goes to {} unencrypted; use an mqtts:// URL, or wss://", mqtt.broker));
    }
    mqtt.username.is_none().then(|| "mqtt: there is a password but no username, which most brokers refuse".into())
}

/// A request in flight, and the gap after it, come before any release.
fn slow_control(device: &DeviceSettings) -> Option<String> {
    let (name, gap) = (&device.name, device.pacing.request_gap);
    device.control.as_ref()?;
    if device.timeout > Duration::from_secs(4).max(device.profile.defaults.timeout.unwrap_or_default()) {
        let timeout = Time(device.timeout);
        return Some(format!(
            "{name}: with a timeout of {timeout}, a release may be retried less often than every 5 s"
        ));
    }
    (gap > device.profile.pacing.request_gap.max(Duration::from_millis(250))).then(|| {
        format!(
            "{name}: a request_gap of {} leaves too little room for a poll, a read-back and a keepalive each second",
            Time(gap)
        )
    })
}

fn short_timeout(device: &DeviceSettings, serial: &SerialSettings) -> Option<String> {
    let longest = device.profile.state_reads().iter().map(|read| wire_time(read, serial)).max()?;
    (longest > device.timeout).then(|| {
        let (name, timeout, line) = (&device.name, Time(device.timeout), describe(serial));
        format!("{name}: timeout is {timeout}, but one read takes {} ms at {line}; raise it", longest.as_millis())
    })
}

/// A read and its reply, each with the silence that ends it. The time that the device takes to answer is not known.
fn wire_time(read: &Read, serial: &SerialSettings) -> Duration {
    const REQUEST_BYTES: u32 = 8;
    const REPLY_FRAME_BYTES: u32 = 5;
    let count = u32::from(read.count);
    let data_bytes = if read.space.holds_bits() { count.div_ceil(8) } else { count * 2 };
    serial.character_time() * (REQUEST_BYTES + REPLY_FRAME_BYTES + data_bytes) + serial.frame_gap() * 2
}

/// A repeated group counts with its first part only, since only the device knows how many it has.
fn wire_time_by_interval(device: &DeviceSettings, serial: &SerialSettings) -> BTreeMap<Duration, Duration> {
    let plan = &device.profile.plan;
    let state = device.profile.state_reads().iter().map(|read| wire_time(read, serial)).sum();
    let mut times = BTreeMap::from([(device.poll_interval, state)]);
    for job in plan.jobs.iter().filter(|job| job.parts.start == 0) {
        let group = &plan.groups[job.group];
        let usual = device.detail_interval.filter(|_| !group.on_request);
        let Some(every) = device.group_intervals.get(&group.name).copied().unwrap_or(usual) else { continue };
        for block in &job.blocks {
            *times.entry(every).or_default() += wire_time(&plan.blocks[*block].read, serial);
        }
    }
    times
}

fn overloaded_bus(serial: &SerialSettings, devices: &[&DeviceSettings]) -> Option<String> {
    // How many polls there are of each length and interval.
    let mut polls: BTreeMap<(Duration, Duration), u32> = BTreeMap::new();
    // A map that is found at run time has only some of its profile's tables.
    let has_fixed_map =
        |device: &&&DeviceSettings| device.vendor.normalizer(&device.context()).map_reader(None).is_none();
    for (every, length) in devices.iter().filter(has_fixed_map).flat_map(|device| wire_time_by_interval(device, serial))
    {
        *polls.entry((length, every)).or_default() += 1;
    }
    let load: f64 = polls.iter().map(|((length, every), n)| f64::from(*n) * length.div_duration_f64(*every)).sum();
    (load > 1.0).then(|| {
        let terms = polls.iter().map(|((length, every), count)| {
            format!("{count} × {:.1} ms every {}", length.as_secs_f64() * 1000.0, Time(*every))
        });
        format!(
            "{} cannot carry its polls at {}: {} = {:.0} % of the time on the wire, so readings will come later than \
             asked; lengthen the intervals, raise the baud rate or split the bus",
            serial.path.display(),
            describe(serial),
            terms.collect::<Vec<_>>().join(" + "),
            load * 100.0
        )
    })
}
