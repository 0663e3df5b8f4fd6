//! Cycles one battery with ordinary commands, so that there is something to see, until someone else steers it.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::Instant;

use crate::cli::remote::site::Site;
use crate::cli::remote::{News, unique_id};

pub const DEVICE: &str = "storaxe";
/// Small, so that the state of charge visibly moves.
pub const CAPACITY_WH: f64 = 60_000.0;

const POWER_W: i32 = 100_000;
const LOW_PCT: f64 = 25.0;
const HIGH_PCT: f64 = 85.0;
const TTL_S: u32 = 1800;
const RETRY: Duration = Duration::from_secs(5);

pub struct Autopilot {
    id: String,
    power_w: i32,
    sent: Option<Instant>,
    has_yielded: bool,
}

impl Autopilot {
    pub fn new() -> Self {
        Self { id: unique_id("demo"), power_w: -POWER_W, sent: None, has_yielded: false }
    }

    /// The command to send now, if any.
    pub fn hear(&mut self, news: &News, site: &Site, now: Instant) -> Option<Value> {
        if news.device != DEVICE {
            return None;
        }
        self.has_yielded |= news.leaf.starts_with("set") && news.payload["id"] != self.id.as_str();
        let soc = news.payload["soc_pct"].as_f64().filter(|_| news.leaf == "state" && !self.has_yielded)?;
        if soc >= HIGH_PCT {
            self.power_w = POWER_W;
        } else if soc <= LOW_PCT {
            self.power_w = -POWER_W;
        }
        let is_held = site.devices.get(DEVICE)?.control["power_w"] == self.power_w;
        if is_held || site.online != Some(true) || self.sent.is_some_and(|sent| now < sent + RETRY) {
            return None;
        }
        self.sent = Some(now);
        Some(json!({"power_w": self.power_w, "ttl_s": TTL_S, "id": self.id}))
    }

    pub fn caption(&self) -> String {
        if self.has_yielded {
            format!("{DEVICE} follows your commands now.")
        } else {
            format!("The demo cycles {DEVICE} from {LOW_PCT} to {HIGH_PCT} %, until you send it a command.")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_turns_round_at_either_end_and_is_silent_between() {
        let (mut autopilot, mut now) = (Autopilot::new(), Instant::now());
        let mut site = Site { place: String::new(), online: Some(true), devices: Default::default() };
        let news = |leaf: &str, payload| News { device: DEVICE.into(), leaf: leaf.into(), payload, retained: false };
        site.hear(&news("control", json!({"power_w": 0})), now);
        let sent = [40, 60, 85, 60, 25].map(|soc| {
            now += RETRY;
            let command = autopilot.hear(&news("state", json!({"soc_pct": soc})), &site, now)?;
            autopilot.hear(&news("set", command.clone()), &site, now);
            site.hear(&news("control", command.clone()), now);
            command["power_w"].as_i64()
        });
        assert_eq!(sent, [Some(-100_000), None, Some(100_000), None, Some(-100_000)]);
    }
}
