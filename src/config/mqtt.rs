//! The `mqtt` section.

use std::path::{Path, PathBuf};

use super::address::broker_url;
use super::file::{Mqtt, Tls};
use super::gateway_id::gateway_id;
use super::{Environment, MqttSettings, MqttVersion, Secret, TlsSettings, paths};
use crate::yaml::{At, Place, Problem, Text, bounds, read_text};

const MAX_PREFIX_BYTES: usize = 200;
/// MQTT 5, section 1.5.4.
const MAX_STRING_BYTES: usize = 65_535;
/// Shorter than a P-256 key in Base64.
const MAX_LATE_PATH_BYTES: usize = 150;

pub fn resolve(
    file: &Mqtt,
    base_dir: &Path,
    state_dir: Option<&Path>,
    environment: &Environment,
) -> Result<MqttSettings, Problem> {
    let credentials = environment.directory("CREDENTIALS_DIRECTORY");
    let files = Files { base_dir, credentials, pem_may_come_later: environment.tls_files_may_come_later };
    let url_place = file.url.as_ref().map_or(Place::File, |url| url.place);
    let url = broker_url(file.url.as_ref().map_or("mqtt://127.0.0.1", |url| &url.0));
    let url = url.map_err(|why| url_place.problem(why))?;
    let in_url = |part: Option<String>| part.map(|text| At { value: Text(text), place: url_place });

    let prefix = topic_prefix(file.prefix.as_ref(), "bessgate")?;
    let version = version(file.version.as_ref())?;
    let username = only_one([in_url(url.username), file.username.clone()], "the user name")?;
    let username = username.filter(|name| !name.0.is_empty()).as_ref().map(mqtt_string).transpose()?;
    let password = password(file, in_url(url.password), &files)?;
    if let (Some(password), None, MqttVersion::V311) = (&password, &username, version) {
        return Err(password.problem("MQTT 3.1.1 sends a password only with a name; set mqtt.username"));
    }
    let client_id = file.client_id.as_ref().map(mqtt_string).transpose()?;
    Ok(MqttSettings {
        broker: url.address,
        websocket_path: url.websocket_path,
        tls: tls(file.tls.as_ref().unwrap_or(&Tls::default()), url.tls, &files)?,
        qos: bounds::integer(file.qos, 0..=2)?.unwrap_or(1),
        client_id: client_id.unwrap_or_else(|| default_client_id(&gateway_id(environment, state_dir), &prefix)),
        prefix,
        username,
        password: password.map(|password| Secret(password.value.0)),
        version,
    })
}

pub fn topic_prefix(given: Option<&At<Text>>, default: &str) -> Result<String, Problem> {
    let Some(given) = given else { return Ok(default.to_owned()) };
    let prefix = given.0.trim().trim_end_matches('/');
    Err(given.problem(if prefix.contains(['+', '#']) {
        "a prefix cannot hold the wildcards + and #".into()
    } else if prefix.starts_with('$') {
        "topics that start with $ belong to the broker; choose another prefix".into()
    } else if prefix.split('/').any(str::is_empty) || prefix.contains(is_unsendable) {
        "expected words with one / between them, such as plant/north/bess".into()
    } else if prefix.len() > MAX_PREFIX_BYTES {
        format!("a prefix has at most {MAX_PREFIX_BYTES} bytes")
    } else {
        return Ok(prefix.to_owned());
    }))
}

/// Brokers close the connection on control characters and non-characters (MQTT 5, section 1.5.4).
fn is_unsendable(c: char) -> bool {
    c.is_control() || ('\u{fdd0}'..='\u{fdef}').contains(&c) || u32::from(c) & 0xFFFE == 0xFFFE
}

fn mqtt_string(text: &At<Text>) -> Result<String, Problem> {
    if text.0.is_empty() || text.0.len() > MAX_STRING_BYTES || text.0.contains(is_unsendable) {
        return Err(text.problem(format!("expected 1 to {MAX_STRING_BYTES} bytes of text, on one line")));
    }
    Ok(text.0.clone())
}

fn version(given: Option<&At<Text>>) -> Result<MqttVersion, Problem> {
    let Some(given) = given else { return Ok(MqttVersion::V5) };
    match given.0.trim().trim_start_matches(['v', 'V']) {
        "5" | "5.0" => Ok(MqttVersion::V5),
        "3.1.1" => Ok(MqttVersion::V311),
        _ => Err(given.problem("must be 5 or 3.1.1")),
    }
}

/// Letters and digits, and 23 of them at most: what every broker must accept (MQTT 3.1.1, section 3.1.3.1).
fn default_client_id(gateway_id: &str, prefix: &str) -> String {
    let hash = crc::Crc::<u64>::new(&crc::CRC_64_XZ).checksum(format!("{gateway_id}\n{prefix}").as_bytes());
    format!("bessgate{:012x}", hash >> 16)
}

/// Of several ways to give one setting, the environment's goes before the file's, and two of a kind are an error.
fn only_one<const N: usize>(ways: [Option<At<Text>>; N], what: &str) -> Result<Option<At<Text>>, Problem> {
    let (variables, keys): (Vec<_>, Vec<_>) =
        ways.into_iter().flatten().partition(|way| matches!(way.place, Place::Variable(_)));
    let mut given = if variables.is_empty() { keys } else { variables }.into_iter();
    match (given.next(), given.next()) {
        (_, Some(second)) => Err(second.problem(format!("{what} is given twice (the URL counts too); keep one"))),
        (first, None) => Ok(first),
    }
}

fn password(file: &Mqtt, in_url: Option<At<Text>>, files: &Files<'_>) -> Result<Option<At<Text>>, Problem> {
    let ways = [in_url, file.password.clone(), file.password_file.clone()];
    let Some(mut password) = only_one(ways, "the password")? else { return Ok(None) };
    if file.password_file.as_ref().is_some_and(|name| name.place == password.place) {
        let (_, text) = files.read(&password)?;
        password.value.0 = text.trim_end_matches(['\r', '\n']).to_owned();
        if password.0.is_empty() {
            return Err(password.problem("the file is empty"));
        }
    }
    if password.0.len() > MAX_STRING_BYTES {
        return Err(password.problem(format!("a password has at most {MAX_STRING_BYTES} bytes")));
    }
    Ok(Some(password).filter(|password| !password.0.is_empty()))
}

fn tls(file: &Tls, url_has_tls: bool, files: &Files<'_>) -> Result<Option<TlsSettings>, Problem> {
    if !url_has_tls {
        return match [&file.ca_file, &file.cert_file, &file.key_file].into_iter().flatten().next() {
            Some(given) => Err(given.problem("has no effect unless mqtt.url starts with mqtts:// or wss://")),
            None => Ok(None),
        };
    }
    let client_identity = match (&file.cert_file, &file.key_file) {
        (Some(cert), Some(key)) => Some((files.pem(cert, "CERTIFICATE")?, files.pem(key, "PRIVATE KEY")?)),
        (Some(cert), None) => return Err(cert.problem("needs mqtt.tls.key_file too")),
        (None, Some(key)) => return Err(key.problem("needs mqtt.tls.cert_file too")),
        (None, None) => None,
    };
    let ca_file = file.ca_file.as_ref().map(|ca| files.pem(ca, "CERTIFICATE")).transpose()?;
    Ok(Some(TlsSettings { ca_file, client_identity }))
}

/// Finds the files that hold secrets.
struct Files<'a> {
    base_dir: &'a Path,
    credentials: Option<PathBuf>,
    pem_may_come_later: bool,
}

impl Files<'_> {
    fn find(&self, name: &At<Text>) -> Result<PathBuf, Problem> {
        let credential = self.credentials.as_ref().map(|dir| dir.join(&name.0)).filter(|path| path.exists());
        credential.map_or_else(|| paths::resolve(name, self.base_dir), Ok)
    }

    /// The error leaves the name out: it may be the secret itself, under the wrong key.
    fn read(&self, name: &At<Text>) -> Result<(PathBuf, String), Problem> {
        let path = self.find(name)?;
        match read_text(&path) {
            Ok(text) => Ok((path, text)),
            Err(error) if Path::new(&name.0).is_absolute() => {
                Err(name.problem(format!("cannot read the file: {error}")))
            }
            Err(error) => Err(name.problem(format!(
                "cannot read the file: {error}; it is looked for in $CREDENTIALS_DIRECTORY ({}), then in {}",
                self.credentials.as_ref().map_or("not set".into(), |dir| dir.to_string_lossy()),
                self.base_dir.display(),
            ))),
        }
    }

    fn pem(&self, name: &At<Text>, label: &str) -> Result<PathBuf, Problem> {
        let read = self.read(name);
        // A key that is given in place of its file must not reach the log as a path.
        let is_file_name = !name.0.contains("-----") && name.0.len() <= MAX_LATE_PATH_BYTES;
        if self.pem_may_come_later && is_file_name && !read.as_ref().is_ok_and(|(_, text)| !text.is_empty()) {
            return self.find(name);
        }
        let (path, text) = read?;
        if !text.contains(&format!("{label}-----")) {
            return Err(name.problem(format!("{} has no `BEGIN {label}` line; it must be PEM", path.display())));
        }
        Ok(path)
    }
}
