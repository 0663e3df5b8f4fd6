//! What is handed to the session, and when. `tests/home_assistant` has what Home Assistant makes of it.

use std::path::Path;
use std::time::Duration;

use serde_json::Value;
use tokio::time::advance;

use super::*;
use crate::config::{self, Environment};
use crate::model::modbus::Space;
use crate::model::number::Number;
use crate::model::report::{Bounds, Commands, ControlStatus, DetailMessage, Info, PointValue};
use crate::model::time::Timestamp;

const CONFIG: &str = "devices: [{name: pcs, profile: ads-tec-storaxe, tcp: '127.0.0.1:502'}]";
const TOPIC: &str = "homeassistant/device/bessgate_bessgate/pcs/config";
const SECOND: Duration = Duration::from_secs(1);

struct Rig {
    discovery: Discovery,
    settings: Arc<DeviceSettings>,
    device: Box<dyn Observer>,
}

impl Rig {
    /// Connected, with a device that has yet to answer.
    fn new(commands: Option<Commands>) -> Self {
        let settings = config::parse("config.yaml", CONFIG, Path::new("."), &Environment::default()).unwrap();
        let mut discovery = Discovery::new(&settings.home_assistant, "bessgate", Outbox::new(&settings.mqtt, None));
        let settings = Arc::clone(&settings.devices[0]);
        let mut device = discovery.observer_for(&settings);
        let power_w = commands.as_ref().map(|_| Number(0.0));
        device.observe(&Report::Control(&ControlStatus { power_w, ..ControlStatus::default() }));
        device.observe(&Report::Info(&Info { state_keys: vec!["soc_pct"], commands, ..Info::default() }));
        discovery.connect(MqttVersion::V5);
        Self { discovery, settings, device }
    }

    fn online(mut self) -> Self {
        self.device.observe(&Report::Availability { online: true });
        self
    }

    fn hear(&mut self, topic: &str, payload: &str, retained: bool) {
        self.discovery.hear(topic, payload.as_bytes(), retained);
    }

    fn tasks(&self) -> Vec<Task> {
        let tasks = std::iter::from_fn(|| self.discovery.next_task(Instant::now()));
        tasks.filter(|task| !matches!(task, Task::RefreshStates { .. })).collect()
    }

    fn announcement(&self) -> Value {
        match &self.tasks()[..] {
            [Task::Retain { topic, payload }] if topic == TOPIC => serde_json::from_slice(payload).unwrap(),
            others => panic!("{others:?}"),
        }
    }

    fn cleared(&self) -> Vec<String> {
        let messages = self.discovery.0.outbox.take_all().into_iter();
        messages.filter(|message| message.retain && message.payload.is_empty()).map(|message| message.topic).collect()
    }

    /// Returns how many points it has.
    fn read_rack(&mut self, number: u32) -> usize {
        let plan = &self.settings.profile.plan;
        let group = plan.groups.iter().find(|group| group.name == "rack").unwrap();
        let unread = |point: &usize| PointValue {
            name: Arc::clone(&plan.points[*point].name),
            value: Value::Null,
            space: Space::Input,
            address: 0,
            words: Vec::new(),
        };
        let detail = Detail { group: format!("rack/{number}"), points: group.points.iter().map(unread).collect() };
        self.device.observe(&Report::Detail(DetailMessage { time: Timestamp::now(), detail: &detail }));
        detail.points.len()
    }
}

fn rated(min: f64, max: f64, step: f64) -> Option<Commands> {
    let power_w = Some(Bounds { min: Number(min), max: Number(max), step: Number(step) });
    Some(Commands { power_w, ..Commands::default() })
}

#[test]
fn prefixes_that_look_alike_share_no_topic_and_no_id() {
    let prefixes = ["a/b", "a_b", "a-b", "a_2fb", "A/b", "a", "a/b/c", "ä", "a b"];
    for prefix in prefixes {
        let ours = Names::new("ha", prefix);
        assert_eq!(ours.recognize(&ours.device_topic("b-c")), Some(Topic::Device("b-c")));
        assert!(ours.device_id("c").chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c)));
        for theirs in prefixes.iter().filter(|other| **other != prefix).map(|other| Names::new("ha", other)) {
            assert_eq!(ours.recognize(&theirs.device_topic("c")), None);
            assert_eq!(ours.recognize(&theirs.detail_topic("c", "sensor", "cell-1-voltage_v")), None);
            assert_ne!(ours.unique_id("b-c", "soc"), theirs.unique_id("c", "soc"));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_is_announced_when_it_answers_or_has_kept_silent() {
    assert!(Rig::new(None).online().announcement()["cmps"]["soc"].is_object());

    let rig = Rig::new(None);
    assert_eq!(rig.tasks(), []);
    advance(3 * SECOND).await;
    assert!(rig.announcement()["cmps"]["soc"].is_object());
}

#[tokio::test(start_paused = true)]
async fn a_restart_while_the_device_is_silent_keeps_its_setpoint_unless_control_is_off() {
    let earlier = Rig::new(rated(-5000.0, 5000.0, 100.0)).online().announcement().to_string();
    let (mut unrated, mut uncontrolled) = (Rig::new(Some(Commands::default())), Rig::new(None));
    unrated.hear(TOPIC, &earlier, true);
    uncontrolled.hear(TOPIC, &earlier, true);
    advance(3 * SECOND).await;
    assert_eq!(unrated.tasks(), []);
    assert_eq!(uncontrolled.announcement()["cmps"]["power_setpoint"].to_string(), r#"{"p":"number"}"#);
}

#[tokio::test(start_paused = true)]
async fn the_step_of_a_setpoint_reaches_zero_from_the_minimum() {
    let cases = [
        ((-100_000.0, 100_000.0, 6.103_515_625), 100.0),
        ((-200_000.0, 200_000.0, 1000.0), 1000.0),
        ((-50_050.0, 20_000.0, 100.0), 10.0),
        ((-800.0, 800.0, 1.0), 10.0),
        ((-3333.0, 3333.0, 1.0), 1.0),
    ];
    for ((min, max, device_step), step) in cases {
        let announcement = Rig::new(rated(min, max, device_step)).online().announcement();
        assert_eq!(announcement["cmps"]["power_setpoint"]["step"], step, "from {min}");
    }
}

#[tokio::test(start_paused = true)]
async fn each_point_of_128_racks_is_announced_once_at_a_bounded_rate_and_again_at_a_birth() {
    let mut rig = Rig::new(None).online();
    let points: usize = (1..=128).map(|rack| rig.read_rack(rack)).sum();
    for _ in ["the start", "Home Assistant's birth"] {
        let mut topics = Vec::new();
        for _ in 0..60 {
            rig.read_rack(7);
            let tasks = rig.tasks();
            assert!(tasks.len() <= 250);
            topics.extend(tasks.into_iter().map(|task| match task {
                Task::Retain { topic, payload } if payload.len() < 700 => topic,
                other => panic!("{other:?}"),
            }));
            advance(SECOND).await;
        }
        assert_eq!(topics[0], TOPIC);
        assert_eq!(topics.len(), 1 + points);
        topics.sort();
        topics.dedup();
        assert_eq!(topics.len(), 1 + points);
        rig.hear("homeassistant/status", "online", false);
    }
}

#[tokio::test(start_paused = true)]
async fn only_what_the_broker_kept_of_a_departed_device_is_cleared() {
    let mut rig = Rig::new(None);
    rig.hear("homeassistant/device/bessgate_other/old/config", "{}", true);
    rig.hear("homeassistant/device/bessgate_bessgate/echo/config", "", false);
    rig.hear("homeassistant/device/bessgate_bessgate/old/config", "not JSON", true);
    let own = ["bessgate/old/availability", "bessgate/old/info", "bessgate/old/control"];
    assert_eq!(rig.cleared(), [&["homeassistant/device/bessgate_bessgate/old/config"], &own[..]].concat());
    assert_eq!(rig.tasks(), [Task::Subscribe { filter: "homeassistant/+/bessgate_bessgate-old/+/config".into() }]);

    rig.device.observe(&Report::Removed);
    assert_eq!(rig.cleared(), [""; 0], "it was never announced");
}

#[tokio::test(start_paused = true)]
async fn a_change_of_profile_clears_the_points_that_the_new_one_lacks() {
    let mut rig = Rig::new(None);
    rig.hear(TOPIC, r#"{"dev": {"mdl_id": "eaton-xstorage-compact"}, "cmps": {}}"#, true);
    assert_eq!(rig.tasks(), [Task::Subscribe { filter: "homeassistant/+/bessgate_bessgate-pcs/+/config".into() }]);
    let topic = |object: &str| format!("homeassistant/sensor/bessgate_bessgate-pcs/{object}/config");
    rig.hear(&topic("battery-racks_connected"), "{}", true);
    rig.hear(&topic("grid_meter-power_w"), "{}", true);
    assert_eq!(rig.tasks(), [Task::Retain { topic: topic("grid_meter-power_w"), payload: "".into() }]);
}

/// The retained messages among the tasks, by topic.
fn retained(tasks: Vec<Task>) -> BTreeMap<String, String> {
    let retained = tasks.into_iter().filter_map(|task| match task {
        Task::Retain { topic, payload } => Some((topic, String::from_utf8(payload.into()).unwrap())),
        _ => None,
    });
    retained.collect()
}

#[tokio::test(start_paused = true)]
async fn a_split_announcement_has_the_same_entities_and_stays_split_in_the_next_run() {
    let rig = Rig::new(rated(-5000.0, 5000.0, 100.0)).online();
    let whole = rig.announcement();
    assert!(rig.discovery.split(TOPIC.as_bytes(), whole.to_string().len()));
    let split = retained(rig.tasks());
    assert_eq!(split.len(), whole["cmps"].as_object().unwrap().len());
    assert!(split.values().all(|payload| payload.len() < 1024), "{split:?}");
    let setpoint_topic = "homeassistant/number/bessgate_bessgate-pcs/power_setpoint/config";
    let setpoint: Value = serde_json::from_str(&split[setpoint_topic]).unwrap();
    for (key, value) in whole["cmps"]["power_setpoint"].as_object().unwrap().iter().filter(|(key, _)| *key != "p") {
        assert_eq!(setpoint[key], *value, "{key}");
    }

    let mut without_control = Rig::new(None).online();
    without_control.hear(TOPIC, &split[TOPIC], true);
    split.iter().for_each(|(topic, payload)| without_control.hear(topic, payload, true));
    assert_eq!(retained(without_control.tasks())[setpoint_topic], "");
}

#[tokio::test(start_paused = true)]
async fn under_3_1_1_an_announcement_is_split_only_if_it_is_lost_and_a_small_one_is_not() {
    for (whole_returns, small_returns, is_split) in [(true, true, false), (false, false, false), (false, true, true)] {
        let mut rig = Rig::new(rated(-5000.0, 5000.0, 100.0)).online();
        rig.discovery.connect(MqttVersion::V311);
        let whole = rig.announcement().to_string();
        advance(2 * SECOND).await;
        let [Task::Publish { payload: small, .. }] = &rig.tasks()[..] else { panic!("no small announcement") };
        for (payload, returns) in [(&*whole, whole_returns), (str::from_utf8(small).unwrap(), small_returns)] {
            if returns {
                rig.hear(TOPIC, payload, false);
            }
        }
        assert_eq!(!rig.tasks().is_empty(), is_split);
    }
}
