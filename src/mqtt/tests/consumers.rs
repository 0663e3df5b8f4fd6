//! Which states `publish_interval` lets through, and the fresh state for Home Assistant.

use bessgate_sim::Broker;
use tokio::time::advance;

use super::*;
use crate::model::report::ControlState;
use crate::model::state::Status;

/// A device that is polled every second. Its state of charge is the number of the poll.
struct Thinned {
    outbox: Outbox,
    device: Device,
    state: State,
    polls: u64,
}

impl Thinned {
    fn new() -> Self {
        let outbox = Outbox::new(&settings(1), None);
        let device = Device(Box::new(outbox.configured_device(&device_settings("publish_interval: 60s"))));
        Self { outbox, device, state: State::default(), polls: 0 }
    }

    /// Returns the `seq` and the poll of each state that is published.
    async fn poll(&mut self, times: u64) -> Vec<(u64, u64)> {
        for _ in 0..times {
            self.polls += 1;
            self.state[Quantity::Soc] = Some(self.polls as f64);
            self.device.report(Report::State(StateMessage { time: TIME, seq: self.polls, state: &self.state }));
            advance(Duration::from_secs(1)).await;
        }
        let states = self.outbox.take_all().into_iter().filter(|message| message.topic.ends_with("/state"));
        let states = states.map(|message| serde_json::from_slice::<Value>(&message.payload).unwrap());
        states.map(|state| (state["seq"].as_u64().unwrap(), state["soc_pct"].as_u64().unwrap())).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn one_state_is_published_in_each_interval_and_seq_has_no_gaps_even_across_a_reload() {
    let mut site = Thinned::new();
    assert_eq!(site.poll(150).await, [(1, 1), (2, 61), (3, 121)]);
    site.device = Device(Box::new(site.outbox.configured_device(&device_settings(""))));
    assert_eq!(site.poll(2).await, [(4, 151), (5, 152)]);
}

#[tokio::test(start_paused = true)]
async fn a_change_of_status_alarms_or_control_is_published_at_once_but_a_renewal_is_not() {
    let mut site = Thinned::new();
    assert_eq!(site.poll(5).await, [(1, 1)]);
    site.state.status = Status::Fault;
    assert_eq!(site.poll(5).await, [(2, 6)]);
    site.state.alarms.push("overheat".into());
    assert_eq!(site.poll(5).await, [(3, 11)]);
    assert!(site.outbox.lock().devices.are_saving_traffic());

    let active = ControlStatus { state: ControlState::Active, ..ControlStatus::default() };
    site.device.report(Report::Control(&active));
    assert_eq!(site.poll(5).await, [(4, 16)]);
    assert!(
        !site.outbox.lock().devices.are_saving_traffic(),
        "under a lease, a lost broker is noticed as early as ever"
    );
    site.device.report(Report::Control(&ControlStatus { expires_at: Some(TIME), ..active }));
    assert_eq!(site.poll(5).await, []);
    site.device.report(Report::Availability { online: true });
    assert_eq!(site.poll(5).await, [(5, 26)]);
}

#[tokio::test]
async fn a_birth_message_on_either_topic_asks_for_a_fresh_state() {
    let broker = Broker::start(0).unwrap();
    let settings = settings(broker.port());
    let mut client = subscriber(&settings, "custom/device/#").await;
    let mut gateway = Gateway::announcing(&settings, "custom", "poll_interval: 20s");
    assert_eq!(gateway.next().await, Inbound::Connected);
    next(&mut client).await;

    for topic in ["homeassistant/status", "custom/status"] {
        client.publish(topic, "online", false).await.unwrap();
        next(&mut client).await;
        assert_eq!(gateway.next().await, Inbound::StateWanted { device: "pcs".into() });
    }
}
