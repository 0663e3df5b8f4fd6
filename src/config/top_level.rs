//! The top level of the file.

use std::path::Path;
use std::sync::Arc;

use super::conflicts::Conflicts;
use super::file::{self, ConfigFile};
use super::profiles::Profiles;
use super::servers::ServerPorts;
use super::{
    ConfigError, Environment, HomeAssistantSettings, HttpListen, MqttSettings, Settings, address, device, hints, mqtt,
    paths, pool,
};
use crate::yaml::{Place, Problem, Size, Source};

const DEFAULT_BUFFER: Size = Size(256_000_000);
const MIN_BUFFER: Size = Size(16_000);
const MAX_BUFFER: Size = Size(1_000_000_000_000);

pub fn resolve(source: &Source<'_>, base_dir: &Path, environment: &Environment) -> Result<Settings, ConfigError> {
    // What `scan` prints may be pasted below the devices that are there already.
    let mut sections = source.parse_sections::<ConfigFile>("devices", &hints::hint)?.into_iter();
    let mut file = sections.next().unwrap_or_default();
    for further in sections.filter_map(|section| section.devices) {
        file.devices.get_or_insert_default().extend(further);
    }
    // An empty file is more likely an interrupted save than a wish to drop every device.
    if file == ConfigFile::default() {
        return Err(
            source.error(Place::File.problem("holds no settings; to run without a device, write `devices: []`"))
        );
    }
    environment.lay_over(&mut file)?;
    settings(file, base_dir, environment).map_err(|problem| source.error(problem))
}

fn settings(file: ConfigFile, base_dir: &Path, environment: &Environment) -> Result<Settings, Problem> {
    let state_dir = file.state_dir.map(|dir| paths::resolve(&dir, base_dir)).transpose()?;
    let state_dir = state_dir.or_else(|| environment.directory("STATE_DIRECTORY"));
    let mqtt_file = file.mqtt.unwrap_or_default();
    let mqtt = mqtt::resolve(&mqtt_file, base_dir, state_dir.as_deref(), environment)?;
    let home_assistant = home_assistant(file.home_assistant.unwrap_or_default(), &mqtt_file, &mqtt)?;

    let buffer = file.buffer.and_then(|buffer| buffer.max_size);
    if let Some(size) = buffer.filter(|size| !(MIN_BUFFER.0..=MAX_BUFFER.0).contains(&size.0)) {
        return Err(size.problem(format!("must be from {MIN_BUFFER} to {MAX_BUFFER}")));
    }
    let http_listen = http_listen(file.http.unwrap_or_default())?;

    let (mut profiles, mut conflicts) = (Profiles::new(base_dir), Conflicts::default());
    let mut server_ports = ServerPorts::default();
    let devices = file.devices.iter().flatten().map(|entry| {
        let mut device = device::resolve(entry, base_dir, &mut profiles)?;
        conflicts.admit(entry, &mut device)?;
        server_ports.admit(entry, &mut device)?;
        Ok(Arc::new(device))
    });
    let devices: Vec<_> = devices.collect::<Result<_, Problem>>()?;
    let pools = pool::resolve(file.pools.as_deref().unwrap_or_default(), &devices, &mut conflicts)?;
    Ok(Settings {
        mqtt,
        home_assistant,
        state_dir,
        buffer_max_bytes: buffer.map_or(DEFAULT_BUFFER.0, |size| size.0),
        http_listen,
        devices,
        pools,
    })
}

fn http_listen(file: file::Http) -> Result<Option<HttpListen>, Problem> {
    let proxy = file.proxy.map(|proxy| {
        proxy.0.trim().parse().map_err(|_| proxy.problem("expected one IP address, without a port, such as 192.0.2.2"))
    });
    let proxy = proxy.transpose()?;
    let Some(listen) = file.listen else { return Ok(None) };
    let address = address::listen_address(&listen.0)
        .ok_or_else(|| listen.problem("expected an IP address of this PC and a port, such as 127.0.0.1:9810"))?;
    Ok(Some(HttpListen { address, proxy }))
}

fn home_assistant(
    file: file::HomeAssistant,
    mqtt_file: &file::Mqtt,
    mqtt: &MqttSettings,
) -> Result<HomeAssistantSettings, Problem> {
    let discovery = file.discovery.is_none_or(|discovery| discovery.0);
    let prefix = mqtt::topic_prefix(file.prefix.as_ref(), "homeassistant")?;
    match mqtt_file.prefix.as_ref().or(file.prefix.as_ref()) {
        Some(given) if discovery && prefix == mqtt.prefix => {
            Err(given
                .problem("mqtt.prefix and home_assistant.prefix must differ, since each has its own `status` topic"))
        }
        _ => Ok(HomeAssistantSettings { discovery, prefix }),
    }
}
