//! One client's connection: its packets, acknowledgements and keep-alive.

use std::collections::HashSet;
use std::time::Duration;

use bytes::BytesMut;
use rumqttc::v5::mqttbytes::v5::{self, DisconnectReasonCode, Packet, Publish};
use rumqttc::v5::mqttbytes::{QoS, valid_topic};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};

use super::codec::{MAX_PACKET_BYTES, ProtocolError, Version, next_frame};
use super::router::{Queue, Router, SessionId};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(60);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
/// Messages leave the queue only while less than this waits to be written.
const WRITE_BATCH_BYTES: usize = 64 << 10;
/// A client that does not read its acknowledgements is not read either.
const MAX_OUTPUT_BYTES: usize = 2 * MAX_PACKET_BYTES as usize;
const UNSUPPORTED_VERSION: [u8; 4] = [0x20, 2, 0, 1];

struct Connection {
    router: Router,
    id: SessionId,
    queue: Queue,
    version: Version,
    output: BytesMut,
    /// One and a half times the keep-alive, if the client has one.
    longest_silence: Option<Duration>,
    receive_maximum: usize,
    max_packet_bytes: usize,
    last_packet_id: u16,
    /// Sent at QoS 1, and waiting for PUBACK.
    in_flight: HashSet<u16>,
    /// Received at QoS 2, and waiting for PUBREL.
    unreleased: HashSet<u16>,
}

pub async fn serve(mut stream: TcpStream, router: Router) -> Option<()> {
    stream.set_nodelay(true).ok()?;
    let mut input = BytesMut::new();
    let first = timeout(CONNECT_TIMEOUT, first_frame(&mut stream, &mut input)).await.ok()??;
    let Some(version) = Version::of_connect(&first) else { return stream.write_all(&UNSUPPORTED_VERSION).await.ok() };
    let mut connection = Connection::accept(router, version, first)?;
    let reason = connection.run(&mut stream, input).await;
    connection.router.lock().disconnect(connection.id);
    if let Some(reason) = reason {
        connection.send(Packet::Disconnect(disconnect(reason)));
    }
    timeout(CLOSE_TIMEOUT, stream.write_all(&connection.output)).await.ok()?.ok()
}

async fn first_frame(stream: &mut TcpStream, input: &mut BytesMut) -> Option<BytesMut> {
    loop {
        if let Some(frame) = next_frame(input).ok()? {
            return Some(frame);
        }
        stream.read_buf(input).await.ok().filter(|length| *length > 0)?;
    }
}

/// Always with a reason string: without properties, rumqttc writes a wrong length.
fn disconnect(reason_code: DisconnectReasonCode) -> v5::Disconnect {
    let properties = v5::DisconnectProperties {
        session_expiry_interval: None,
        reason_string: Some(format!("{reason_code:?}")),
        user_properties: Vec::new(),
        server_reference: None,
    };
    v5::Disconnect { reason_code, properties: Some(properties) }
}

fn has_valid_topic(message: &Publish) -> bool {
    str::from_utf8(&message.topic).is_ok_and(|topic| !topic.is_empty() && valid_topic(topic))
}

impl Connection {
    fn accept(router: Router, version: Version, frame: BytesMut) -> Option<Self> {
        let Ok(Packet::Connect(connect, will, _)) = version.read(frame) else { return None };
        let will = will.map(|v5::LastWill { topic, message, qos, retain, .. }| Publish {
            topic,
            payload: message,
            qos,
            retain,
            ..Publish::default()
        });
        if !will.as_ref().is_none_or(has_valid_topic) {
            return None;
        }
        let needs_id = connect.client_id.is_empty();
        let (id, queue) = router.lock().connect(connect.client_id, will);
        let mut output = BytesMut::new();
        version.write_connack(needs_id.then(|| format!("auto-{}", id.0)).as_deref(), &mut output);
        let limits = connect.properties.unwrap_or_default();
        Some(Self {
            router,
            id,
            queue,
            version,
            output,
            longest_silence: (connect.keep_alive > 0).then(|| Duration::from_millis(1500) * connect.keep_alive.into()),
            receive_maximum: limits.receive_maximum.unwrap_or(u16::MAX).into(),
            max_packet_bytes: limits.max_packet_size.unwrap_or(u32::MAX) as usize,
            last_packet_id: 0,
            in_flight: HashSet::new(),
            unreleased: HashSet::new(),
        })
    }

    /// Returns what to tell the client, unless the client itself has ended the connection.
    async fn run(&mut self, stream: &mut TcpStream, mut input: BytesMut) -> Option<DisconnectReasonCode> {
        let (mut reader, mut writer) = stream.split();
        let mut last_heard = Instant::now();
        loop {
            match self.handle_input(&mut input) {
                Ok(true) => {}
                Ok(false) => return None,
                Err(ProtocolError) => return Some(DisconnectReasonCode::ProtocolError),
            }
            let can_send = self.output.len() < WRITE_BATCH_BYTES && self.in_flight.len() < self.receive_maximum;
            let silence_ends = last_heard + self.longest_silence.unwrap_or_default();
            input.reserve(4096);
            tokio::select! {
                biased;
                queued = self.queue.recv(), if can_send => match queued {
                    Some((message, _room)) => self.forward(message),
                    None => return Some(DisconnectReasonCode::SessionTakenOver),
                },
                read = reader.read_buf(&mut input), if self.output.len() < MAX_OUTPUT_BYTES => {
                    read.ok().filter(|length| *length > 0)?;
                    last_heard = Instant::now();
                }
                written = writer.write_buf(&mut self.output), if !self.output.is_empty() => {
                    written.ok()?;
                }
                () = sleep_until(silence_ends), if self.longest_silence.is_some() => {
                    return Some(DisconnectReasonCode::KeepAliveTimeout);
                }
            }
        }
    }

    /// Returns whether the client stays.
    fn handle_input(&mut self, input: &mut BytesMut) -> Result<bool, ProtocolError> {
        while let Some(frame) = next_frame(input)? {
            match self.version.read(frame)? {
                Packet::Publish(message) if has_valid_topic(&message) => self.publish(&message),
                Packet::PubAck(ack) => _ = self.in_flight.remove(&ack.pkid),
                Packet::PubRel(release) => {
                    self.unreleased.remove(&release.pkid);
                    self.send(Packet::PubComp(v5::PubComp::new(release.pkid, None)));
                }
                Packet::Subscribe(request) => self.subscribe(request),
                Packet::Unsubscribe(request) => self.unsubscribe(&request),
                Packet::PingReq(_) => self.send(Packet::PingResp(v5::PingResp)),
                Packet::Disconnect(goodbye) => {
                    if goodbye.reason_code == DisconnectReasonCode::NormalDisconnection {
                        self.router.lock().discard_will(self.id);
                    }
                    return Ok(false);
                }
                _ => return Err(ProtocolError),
            }
        }
        Ok(true)
    }

    fn publish(&mut self, message: &Publish) {
        let is_repeat = message.qos == QoS::ExactlyOnce && !self.unreleased.insert(message.pkid);
        let has_subscriber = is_repeat || self.router.lock().publish(self.id, message);
        match message.qos {
            QoS::AtMostOnce => {}
            QoS::AtLeastOnce => {
                let reason =
                    if has_subscriber { v5::PubAckReason::Success } else { v5::PubAckReason::NoMatchingSubscribers };
                self.send(Packet::PubAck(v5::PubAck { pkid: message.pkid, reason, properties: None }));
            }
            QoS::ExactlyOnce => self.send(Packet::PubRec(v5::PubRec::new(message.pkid, None))),
        }
    }

    fn subscribe(&mut self, v5::Subscribe { pkid, filters, properties }: v5::Subscribe) {
        let identifier = properties.and_then(|properties| properties.id);
        let codes = filters.into_iter().map(|filter| self.router.lock().subscribe(self.id, filter, identifier));
        self.send(Packet::SubAck(v5::SubAck { pkid, return_codes: codes.collect(), properties: None }));
    }

    fn unsubscribe(&mut self, request: &v5::Unsubscribe) {
        let reasons = request.filters.iter().map(|filter| match self.router.lock().unsubscribe(self.id, filter) {
            true => v5::UnsubAckReason::Success,
            false => v5::UnsubAckReason::NoSubscriptionExisted,
        });
        self.send(Packet::UnsubAck(v5::UnsubAck { pkid: request.pkid, reasons: reasons.collect(), properties: None }));
    }

    fn forward(&mut self, mut message: Publish) {
        while message.qos != QoS::AtMostOnce && (message.pkid == 0 || self.in_flight.contains(&message.pkid)) {
            self.last_packet_id = self.last_packet_id.wrapping_add(1);
            message.pkid = self.last_packet_id;
        }
        if message.size() <= self.max_packet_bytes {
            self.in_flight.extend((message.qos != QoS::AtMostOnce).then_some(message.pkid));
            self.send(Packet::Publish(message));
        }
    }

    fn send(&mut self, packet: Packet) {
        self.version.write(packet, &mut self.output);
    }
}
