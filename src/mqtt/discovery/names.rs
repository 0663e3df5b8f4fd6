//! The topics and ids that mark an entity as this gateway's.

use serde_json::{Value, json};

/// Home Assistant keeps it when its discovery prefix is changed.
const DEFAULT_BIRTH_TOPIC: &str = "homeassistant/status";

pub struct Names {
    discovery_prefix: String,
    prefix: String,
    /// Differs for every two prefixes. It has no `-`, which sets off what follows it.
    gateway: String,
}

#[derive(Debug, PartialEq)]
pub enum Topic<'a> {
    Birth,
    Device(&'a str),
    Detail { device: &'a str, platform: &'a str, object: &'a str },
}

impl Names {
    pub fn new(discovery_prefix: &str, prefix: &str) -> Self {
        let escape =
            |byte: u8| if byte.is_ascii_alphanumeric() { char::from(byte).to_string() } else { format!("_{byte:02x}") };
        let gateway = format!("bessgate_{}", prefix.bytes().map(escape).collect::<String>());
        Self { discovery_prefix: discovery_prefix.into(), prefix: prefix.into(), gateway }
    }

    pub fn birth_topics(&self) -> Vec<String> {
        let mut topics = vec![DEFAULT_BIRTH_TOPIC.to_owned(), format!("{}/status", self.discovery_prefix)];
        topics.dedup();
        topics
    }

    pub fn device_topic(&self, device: &str) -> String {
        format!("{}/device/{}/{device}/config", self.discovery_prefix, self.gateway)
    }

    pub fn detail_topic(&self, device: &str, platform: &str, object: &str) -> String {
        format!("{}/{platform}/{}/{object}/config", self.discovery_prefix, self.device_id(device))
    }

    pub fn recognize<'a>(&self, topic: &'a str) -> Option<Topic<'a>> {
        if topic == DEFAULT_BIRTH_TOPIC {
            return Some(Topic::Birth);
        }
        let levels: Vec<&str> = topic.strip_prefix(&self.discovery_prefix)?.strip_prefix('/')?.split('/').collect();
        match levels[..] {
            ["status"] => Some(Topic::Birth),
            ["device", node, device, "config"] => (node == self.gateway).then_some(Topic::Device(device)),
            [platform, node, object, "config"] => {
                let device = node.strip_prefix(&self.gateway)?.strip_prefix('-')?;
                Some(Topic::Detail { device, platform, object })
            }
            _ => None,
        }
    }

    pub fn device_id(&self, device: &str) -> String {
        format!("{}-{device}", self.gateway)
    }

    /// The `.` is in no device's name, so no two entities share an id.
    pub fn unique_id(&self, device: &str, object: &str) -> String {
        format!("{}-{device}.{object}", self.gateway)
    }

    /// One of the device's own topics, such as `state`.
    pub fn topic(&self, device: &str, leaf: &str) -> String {
        format!("{}/{device}/{leaf}", self.prefix)
    }

    /// What every announcement has.
    pub fn frame(&self, device: &str) -> Value {
        json!({
            "dev": {"ids": self.device_id(device), "name": device},
            "o": {"name": "bessgate"},
            "avty": [{"t": format!("{}/status", self.prefix)}, {"t": self.topic(device, "availability")}],
            "avty_mode": "all",
        })
    }
}

/// Such as `sensor.pcs_1_soc`.
pub fn entity_id(platform: &str, device: &str, object: &str) -> String {
    let words = [device, object].into_iter().flat_map(|name| name.split(['-', '_'])).filter(|word| !word.is_empty());
    format!("{platform}.{}", words.collect::<Vec<_>>().join("_").to_ascii_lowercase())
}

/// `grid_meter` becomes "Grid meter", and `dc_power` "DC power".
pub fn label(name: &str) -> String {
    let spell = |word: &str| match word {
        "soc" => "SoC".to_owned(),
        "soh" => "SoH".to_owned(),
        "ac" | "dc" | "bms" | "pcs" | "pv" | "igbt" | "l1" | "l2" | "l3" | "x11" | "x13" => word.to_ascii_uppercase(),
        _ => word.to_owned(),
    };
    let mut label = name.split(['-', '_']).map(spell).collect::<Vec<_>>().join(" ");
    if let Some(first) = label.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    label
}

/// Adds the entries of one JSON object to another.
pub fn extend(object: &mut Value, more: Value) {
    if let (Value::Object(object), Value::Object(more)) = (object, more) {
        object.extend(more);
    }
}
