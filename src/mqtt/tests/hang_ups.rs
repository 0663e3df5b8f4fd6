//! A broker that hangs up on what it does not allow.

use rumqttc::v5::mqttbytes::QoS;

use super::history::fill;
use super::picky::{Picky, Verdict, on_topic};
use super::*;
use crate::mqtt::outgoing::{Kind, Outgoing};
use crate::mqtt::restrictions::{Finding, Flags, Permit, Request, Restrictions};

/// Reports states, and does `also`, until one connection has carried 40 of them. Returns the number of connections.
async fn run_until_stable(gateway: &mut Gateway, broker: &Picky, mut also: impl FnMut(&Outbox)) -> usize {
    let states = || broker.taken().iter().filter(|taken| taken.starts_with("state")).count();
    let mut since = (0, 0);
    let stable = async {
        for seq in 1.. {
            gateway.device.state(seq);
            also(&gateway.outbox);
            while gateway.inbound.try_recv().is_ok() {}
            sleep(Duration::from_millis(50)).await;
            let connections = broker.log().connections;
            if connections != since.0 {
                since = (connections, states());
            } else if states() >= since.1 + 40 {
                break;
            }
        }
    };
    soon(stable).await;
    since.0
}

#[tokio::test]
async fn denied_history_is_kept_and_all_else_flows() {
    for (verdict, qos) in [(Verdict::HangUp, 1), (Verdict::Disconnect(0x87), 0)] {
        let (_directory, store) = store();
        (0..10).for_each(|device| fill(&store.buffer(), &format!("d{device}"), 20));
        let broker = Picky::judging(on_topic("/history", verdict)).await;
        let mut gateway = Gateway::start(&MqttSettings { qos, ..broker.settings.clone() }, Some(store.buffer()));
        broker.takes("event of-d9").await;
        assert!(run_until_stable(&mut gateway, &broker, |_| ()).await <= 8);
        assert!(store.buffer().stats().messages >= 200);
    }
}

#[tokio::test]
async fn a_denied_retained_topic_or_live_topic_holds_up_no_other() {
    for (denied, qos) in [("/control", 1), ("/other/state", 1), ("/other/state", 0)] {
        let broker = Picky::judging(on_topic(denied, Verdict::HangUp)).await;
        let mut gateway = Gateway::start(&MqttSettings { qos, ..broker.settings.clone() }, None);
        gateway.device.control("first");
        let other = |outbox: &Outbox| Device(Box::new(outbox.device("other"))).state(0);
        assert!(run_until_stable(&mut gateway, &broker, other).await <= 8, "{denied} at QoS {qos}");
        let status = broker.log().taken.iter().rfind(|it| it.topic.ends_with(b"/status")).cloned().unwrap();
        assert_eq!((status.qos, status.retain), (QoS::AtLeastOnce, true), "no feature is given up");
    }
}

#[tokio::test]
async fn denied_discovery_holds_up_nothing_and_discovery_that_is_too_large_is_split() {
    let broker = Picky::judging(on_topic("homeassistant/", Verdict::HangUp)).await;
    let mut gateway = Gateway::announcing(&broker.settings, "homeassistant", "");
    assert!(run_until_stable(&mut gateway, &broker, |_| ()).await <= 8);

    for verdict in [Verdict::HangUp, Verdict::Disconnect(0x95), Verdict::Answer(0x83)] {
        let broker = Picky::judging(move |it| if it.payload.len() > 2048 { verdict } else { Verdict::Take }).await;
        let _gateway = Gateway::announcing(&broker.settings, "homeassistant", "");
        until(|| broker.log().taken.iter().any(|it| it.topic.ends_with(b"/temperature_max/config") && it.retain)).await;
    }
}

#[tokio::test]
async fn a_qos_or_a_retain_flag_that_the_broker_hangs_up_on_is_given_up() {
    let broker = Picky::judging(|it| if it.qos == QoS::ExactlyOnce { Verdict::HangUp } else { Verdict::Take }).await;
    let mut gateway = Gateway::start(&MqttSettings { qos: 2, ..broker.settings.clone() }, None);
    assert!(run_until_stable(&mut gateway, &broker, |_| ()).await <= 4);
    assert!(broker.log().taken.iter().all(|it| it.qos == QoS::AtLeastOnce));

    let broker = Picky::judging(|it| if it.retain { Verdict::HangUp } else { Verdict::Take }).await;
    let mut gateway = Gateway::start(&broker.settings, None);
    assert!(run_until_stable(&mut gateway, &broker, |_| ()).await <= 4);
    broker.takes("status online").await;
}

#[tokio::test]
async fn subscriptions_that_the_broker_hangs_up_on_are_left_out() {
    for (denied, takes_commands) in [("/", false), ("/status", true)] {
        let judge = move |filter: &str| if filter.contains(denied) { Verdict::HangUp } else { Verdict::Take };
        let broker = Picky::start(&[], |_| Verdict::Take, judge).await;
        let mut gateway = Gateway::start(&broker.settings, None);
        assert!(run_until_stable(&mut gateway, &broker, |_| ()).await <= 5);
        assert_eq!(broker.log().filters.contains(&"plant/bess/+/set".into()), takes_commands);
    }
}

#[test]
fn a_denied_topic_is_tried_again_ever_more_rarely_and_at_once_after_a_restart_of_the_broker() {
    let (mut restrictions, mut now) = (Restrictions::default(), tokio::time::Instant::now());
    let flags = Flags { qos: 1, retain: false };
    let request =
        |topic: &'static str| Request::publish(&Outgoing::new(topic.into(), "{}".into(), Kind::Result, now), flags);
    let (allowed, denied) = (request("a/state"), [request("a/result")]);
    restrictions.accepted(&allowed);
    assert!(matches!(restrictions.hung_up(&denied, now), Finding::Suspect(_)));
    for minutes in [1, 4, 16, 60, 60] {
        assert_eq!(restrictions.permit(&denied[0], now), Permit::SendAlone(flags));
        assert!(matches!(restrictions.hung_up(&denied, now), Finding::Denied(..)));
        let until = now + Duration::from_secs(60 * minutes);
        assert_eq!(restrictions.permit(&denied[0], now), Permit::Withhold { until, too_large: false });
        assert_eq!(restrictions.permit(&allowed, now), Permit::Send);
        now = until;
    }
    restrictions.hung_up(&denied, now);
    restrictions.reconsider(now);
    assert_eq!(restrictions.permit(&denied[0], now), Permit::SendAlone(flags));
    restrictions.accepted(&denied[0]);
    assert_eq!(restrictions.permit(&denied[0], now), Permit::Send);
}
