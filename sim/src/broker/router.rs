//! Sessions, subscriptions and retained messages: which client gets which message.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use rumqttc::v5::mqttbytes::v5::{Filter, Publish, RetainForwardRule, SubscribeReasonCode};
use rumqttc::v5::mqttbytes::{QoS, valid_filter};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

/// For each client. What a slow one has no room for is dropped.
const MAX_QUEUED_BYTES: usize = 32 << 20;
/// Beyond this, a message is still delivered, but not retained.
const MAX_RETAINED_BYTES: usize = 64 << 20;
const MAX_SUBSCRIPTIONS: usize = 100_000;

/// A message for one client, which holds its room in that client's queue. The queue closes on a takeover.
pub type Queue = mpsc::UnboundedReceiver<(Publish, OwnedSemaphorePermit)>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SessionId(pub u64);

#[derive(Clone, Default)]
pub struct Router(Arc<Mutex<Routes>>);

impl Router {
    pub fn lock(&self) -> MutexGuard<'_, Routes> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub struct Routes {
    sessions: HashMap<SessionId, Session>,
    sessions_opened: u64,
    retained: BTreeMap<Bytes, (SessionId, Publish)>,
    retained_bytes: usize,
}

struct Session {
    client_id: String,
    will: Option<Publish>,
    /// By filter, each with its subscription identifier.
    subscriptions: HashMap<String, (Filter, Option<usize>)>,
    queue: mpsc::UnboundedSender<(Publish, OwnedSemaphorePermit)>,
    room: Arc<Semaphore>,
}

impl Routes {
    /// Ends another session of the same client, whose will goes out first. An empty id is nobody else's.
    pub fn connect(&mut self, client_id: String, will: Option<Publish>) -> (SessionId, Queue) {
        let is_same_client = |session: &Session| !client_id.is_empty() && session.client_id == client_id;
        if let Some((&old, _)) = self.sessions.iter().find(|(_, session)| is_same_client(session)) {
            self.disconnect(old);
        }
        self.sessions_opened += 1;
        let (id, (queue, queued)) = (SessionId(self.sessions_opened), mpsc::unbounded_channel());
        let room = Arc::new(Semaphore::new(MAX_QUEUED_BYTES));
        self.sessions.insert(id, Session { client_id, will, subscriptions: HashMap::new(), queue, room });
        (id, queued)
    }

    pub fn discard_will(&mut self, id: SessionId) {
        self.sessions.entry(id).and_modify(|session| session.will = None);
    }

    pub fn disconnect(&mut self, id: SessionId) {
        if let Some(will) = self.sessions.remove(&id).and_then(|session| session.will) {
            self.route(id, &will);
        }
    }

    /// Returns whether anybody subscribes to it. A session that has been taken over publishes nothing.
    pub fn publish(&mut self, from: SessionId, message: &Publish) -> bool {
        self.sessions.contains_key(&from) && self.route(from, message)
    }

    fn route(&mut self, from: SessionId, message: &Publish) -> bool {
        if message.retain {
            self.retain(from, message);
        }
        let mut has_subscriber = false;
        for (id, session) in &self.sessions {
            let wants = |filter: &Filter| matches(&filter.path, &message.topic) && !(filter.nolocal && *id == from);
            let matching: Vec<_> = session.subscriptions.values().filter(|(filter, _)| wants(filter)).collect();
            if !matching.is_empty() {
                let retain = message.retain && matching.iter().any(|(filter, _)| filter.preserve_retain);
                session.deliver(message, retain, &matching);
                has_subscriber = true;
            }
        }
        has_subscriber
    }

    fn retain(&mut self, from: SessionId, message: &Publish) {
        self.retained_bytes -= self.retained.remove(&message.topic).map_or(0, |(_, old)| cost(&old));
        if !message.payload.is_empty() && self.retained_bytes + cost(message) <= MAX_RETAINED_BYTES {
            self.retained_bytes += cost(message);
            // A copy, or the message would keep its connection's whole input buffer in memory.
            let [topic, payload] = [&message.topic, &message.payload].map(|bytes| Bytes::copy_from_slice(bytes));
            self.retained.insert(topic.clone(), (from, Publish { topic, payload, ..message.clone() }));
        }
    }

    pub fn subscribe(&mut self, id: SessionId, mut filter: Filter, identifier: Option<usize>) -> SubscribeReasonCode {
        let Some(session) = self.sessions.get_mut(&id) else { return SubscribeReasonCode::Unspecified };
        if !valid_filter(&filter.path) {
            return SubscribeReasonCode::TopicFilterInvalid;
        } else if filter.path.starts_with("$share/") {
            return SubscribeReasonCode::SharedSubscriptionsNotSupported;
        } else if session.subscriptions.len() >= MAX_SUBSCRIPTIONS {
            return SubscribeReasonCode::QuotaExceeded;
        }
        filter.qos = if filter.qos == QoS::AtMostOnce { QoS::AtMostOnce } else { QoS::AtLeastOnce };
        let subscription = (filter.clone(), identifier);
        let is_new = session.subscriptions.insert(filter.path.clone(), subscription.clone()).is_none();
        let wants_retained = match filter.retain_forward_rule {
            RetainForwardRule::OnEverySubscribe => true,
            RetainForwardRule::OnNewSubscribe => is_new,
            RetainForwardRule::Never => false,
        };
        for (from, message) in self.retained.values().filter(|_| wants_retained) {
            if matches(&filter.path, &message.topic) && !(filter.nolocal && *from == id) {
                session.deliver(message, true, &[&subscription]);
            }
        }
        SubscribeReasonCode::Success(filter.qos)
    }

    /// Returns whether there was such a subscription.
    pub fn unsubscribe(&mut self, id: SessionId, filter: &str) -> bool {
        self.sessions.get_mut(&id).is_some_and(|session| session.subscriptions.remove(filter).is_some())
    }
}

impl Session {
    /// One copy, however many subscriptions match.
    fn deliver(&self, message: &Publish, retain: bool, matching: &[&(Filter, Option<usize>)]) {
        let Ok(room) = Arc::clone(&self.room).try_acquire_many_owned(cost(message) as u32) else { return };
        let is_acknowledged = message.qos != QoS::AtMostOnce && matching.iter().any(|(f, _)| f.qos != QoS::AtMostOnce);
        let qos = if is_acknowledged { QoS::AtLeastOnce } else { QoS::AtMostOnce };
        let mut copy = Publish { dup: false, qos, retain, pkid: 0, ..message.clone() };
        copy.properties.get_or_insert_default().subscription_identifiers =
            matching.iter().filter_map(|(_, identifier)| *identifier).collect();
        let _ = self.queue.send((copy, room));
    }
}

/// The memory that it takes, roughly.
fn cost(message: &Publish) -> usize {
    message.topic.len() + message.payload.len() + size_of::<Publish>()
}

/// MQTT 5, section 4.7.
fn matches(filter: &str, topic: &[u8]) -> bool {
    if topic.starts_with(b"$") && filter.starts_with(['+', '#']) {
        return false;
    }
    let mut levels = topic.split(|byte| *byte == b'/');
    for pattern in filter.split('/') {
        match (pattern, levels.next()) {
            ("#", _) => return true,
            ("+", Some(_)) => {}
            (name, Some(level)) if name.as_bytes() == level => {}
            _ => return false,
        }
    }
    levels.next().is_none()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filters_match_as_in_the_examples_of_the_specification() {
        for (filter, topic, expected) in [
            ("sport/#", "sport", true),
            ("sport/#", "sport/tennis/player1", true),
            ("sport/+", "sport", false),
            ("sport/+", "sport/", true),
            ("sport/tennis/+", "sport/tennis/player1/ranking", false),
            ("+/+", "/finance", true),
            ("+", "/finance", false),
            ("#", "$SYS/monitor", false),
            ("$SYS/#", "$SYS/monitor", true),
            ("+/état", "été/état", true),
        ] {
            assert_eq!(matches(filter, topic.as_bytes()), expected, "{filter} {topic}");
        }
    }

    #[test]
    fn a_client_that_reads_nothing_holds_a_bounded_queue() {
        let mut routes = Routes::default();
        let (id, queue) = routes.connect("slow".into(), None);
        routes.subscribe(id, Filter::new("#", QoS::AtMostOnce), None);
        let message = Publish::new("a", QoS::AtMostOnce, vec![0; 1 << 20], None);
        (0..100).for_each(|_| assert!(routes.publish(id, &message)));
        assert_eq!(queue.len(), 31);
    }
}
