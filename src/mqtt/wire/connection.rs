//! Logs in, moves bytes both ways, and notices a broker that has gone quiet.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use rumqttc::mqttbytes::v4;
use rumqttc::v5::mqttbytes::v5::ConnectReturnCode;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};

use super::decode::{Decoder, Limits, Packet};
use super::encode::{self, Publish, Will};
use super::error::{BrokerError, Problem, is_hangup};
use super::stream::{self, Stream};
use super::tls::{Tls, TlsError};
use crate::config::{MqttSettings, MqttVersion};

const LOGIN_TIMEOUT: Duration = Duration::from_secs(8);
const PING_INTERVAL: Duration = Duration::from_secs(3);
/// With [`PING_INTERVAL`], a broker that stalls is given up after 10 to 14 s.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
const READ_BYTES: usize = 8 * 1024;
/// Messages are gathered into one write up to this size.
const BATCH_BYTES: usize = 32 * 1024;
/// Reading pauses here, or a broker that sends without reading would make acknowledgements pile up.
const MAX_OUTPUT_BYTES: usize = 2 * 1024 * 1024;

/// All that it takes to make a connection, as often as needed.
pub struct Dialer {
    settings: MqttSettings,
    tls: Option<Tls>,
    will: Option<Will>,
    keep_alive: u16,
}

impl Dialer {
    /// The broker gives us up after one and a half times `keep_alive` seconds of silence.
    pub fn new(settings: &MqttSettings, will: Option<Will>, keep_alive: u16) -> Result<Self, TlsError> {
        Ok(Self { settings: settings.clone(), tls: Tls::load(settings)?, will, keep_alive })
    }

    pub async fn connect(&self) -> Result<Connection, Problem> {
        let mut will = self.will.clone();
        loop {
            let tcp = stream::connect(&self.settings.broker).await?;
            let login = timeout(LOGIN_TIMEOUT, self.log_in(tcp, will.as_ref())).await;
            // A broker can tell of these two limits only by refusing a will that exceeds them.
            match (login.unwrap_or(Err(Problem::SilentAtLogin)), &mut will) {
                (Err(Problem::Refused(ConnectReturnCode::RetainNotSupported)), Some(will)) if will.retain => {
                    will.retain = false;
                }
                (Err(Problem::Refused(ConnectReturnCode::QoSNotSupported)), Some(will)) if will.qos > 0 => will.qos = 0,
                (Err(Problem::Closed), _) => return Err(Problem::ClosedAtLogin),
                (outcome, _) => return outcome,
            }
        }
    }

    async fn log_in(&self, tcp: TcpStream, will: Option<&Will>) -> Result<Connection, Problem> {
        let stream: Stream = match &self.tls {
            Some(tls) => Box::pin(Box::pin(tls.secure(tcp)).await.map_err(broken)?),
            None => Box::pin(tcp),
        };
        let mut connection = Connection::new(stream, self.settings.version);
        encode::connect(&self.settings, will, self.keep_alive, &mut connection.output)?;
        loop {
            connection.transfer().await?;
            match connection.next_packet(|_| 0)? {
                Some(Packet::Accepted(limits)) => return Ok(Connection { limits, ..connection }),
                Some(_) => return Err(Problem::Malformed("no CONNACK".into())),
                None => {}
            }
        }
    }

    pub fn error(&self, problem: Problem) -> BrokerError {
        BrokerError { broker: self.settings.broker.clone(), problem }
    }
}

/// Its methods only queue packets; [`Connection::transfer`] does the I/O.
pub struct Connection {
    stream: Stream,
    version: MqttVersion,
    pub limits: Limits,
    decoder: Decoder,
    input: BytesMut,
    output: BytesMut,
    unflushed: bool,
    /// Something was read, and nothing has been written since that would carry TCP's acknowledgement.
    owes_tcp_ack: bool,
    last_id: u16,
    pinged: Instant,
    /// When the first packet that needs an answer was queued, if no byte has come since.
    asked: Option<Instant>,
}

impl Connection {
    fn new(stream: Stream, version: MqttVersion) -> Self {
        Self {
            stream,
            version,
            limits: Limits::default(),
            decoder: Decoder::new(version),
            input: BytesMut::with_capacity(READ_BYTES),
            output: BytesMut::new(),
            unflushed: false,
            owes_tcp_ack: false,
            last_id: 0,
            pinged: Instant::now(),
            asked: None,
        }
    }

    /// Each filter comes with its QoS.
    pub fn subscribe(&mut self, filters: &[(String, u8)]) -> Result<(), Problem> {
        let id = self.next_id();
        encode::subscribe(self.version, id, filters, &mut self.output)
    }

    /// Lowers `qos` and `retain` to what the broker supports. Returns the id that its acknowledgement will have, if
    /// there is to be one. Fails, without harm to the connection, if the message is too large for the broker.
    pub fn publish(&mut self, topic: &Bytes, payload: &Bytes, qos: u8, retain: bool) -> Result<Option<u16>, Problem> {
        let qos = qos.min(self.limits.qos);
        let id = (qos > 0).then(|| self.next_id());
        let message = Publish { topic, payload, qos, retain: retain && self.limits.retain, id: id.unwrap_or(0) };
        if !encode::publish(self.version, &message, self.limits.packet_bytes, &mut self.output) {
            let reason = format!("it takes packets of at most {} bytes", self.limits.packet_bytes);
            return Err(Problem::MessageRefused { topic: String::from_utf8_lossy(topic).into_owned(), reason });
        }
        if id.is_some() {
            self.asked.get_or_insert_with(Instant::now);
        }
        Ok(id)
    }

    /// The id that the next packet to need one will get.
    pub fn upcoming_id(&self) -> u16 {
        self.last_id.checked_add(1).unwrap_or(1)
    }

    fn next_id(&mut self) -> u16 {
        self.last_id = self.upcoming_id();
        self.last_id
    }

    pub fn has_room(&self) -> bool {
        self.output.len() < BATCH_BYTES
    }

    /// The next of the packets that have been read. Whatever answer the protocol asks for is queued.
    pub fn next_packet(&mut self, max_payload: impl Fn(&str) -> usize) -> Result<Option<Packet>, Problem> {
        let packet = self.decoder.next(&mut self.input, max_payload)?;
        let answer = match &packet {
            Some(Packet::Message(message)) if message.qos == 1 => v4::Packet::PubAck(v4::PubAck::new(message.id)),
            Some(Packet::Message(message)) if message.qos == 2 => v4::Packet::PubRec(v4::PubRec::new(message.id)),
            Some(Packet::Received(id)) => v4::Packet::PubRel(v4::PubRel::new(*id)),
            Some(Packet::Released(id)) => v4::Packet::PubComp(v4::PubComp::new(*id)),
            _ => return Ok(packet),
        };
        encode::plain(&answer, &mut self.output)?;
        Ok(packet)
    }

    /// Call it about once a second.
    pub fn keep_alive(&mut self, now: Instant) -> Result<(), Problem> {
        if self.silence(now) >= ANSWER_TIMEOUT {
            return Err(Problem::Silent);
        }
        let demanded = self.limits.keep_alive.map(|seconds| Duration::from_secs(seconds.into()) / 2);
        if now - self.pinged >= demanded.unwrap_or(PING_INTERVAL).min(PING_INTERVAL) {
            self.pinged = now;
            self.asked.get_or_insert(now);
            encode::plain(&v4::Packet::PingReq, &mut self.output)?;
        }
        Ok(())
    }

    /// For how long the broker has owed an answer without sending a byte.
    pub fn silence(&self, now: Instant) -> Duration {
        self.asked.map_or(Duration::ZERO, |asked| now - asked)
    }

    /// Writes what is queued. Returns when something was read, or when there is room again. Safe to cancel.
    pub async fn transfer(&mut self) -> Result<(), Problem> {
        poll_fn(|cx| {
            let was_full = !self.has_room();
            let written = self.poll_write(cx);
            // Read even after a failed write: the broker's last words may say why it hung up.
            if self.output.len() < MAX_OUTPUT_BYTES && self.poll_read(cx)?.is_ready() {
                return Poll::Ready(Ok(()));
            }
            let _ = written?;
            if std::mem::take(&mut self.owes_tcp_ack) {
                stream::acknowledge_now(&self.stream);
            }
            if was_full && self.has_room() { Poll::Ready(Ok(())) } else { Poll::Pending }
        })
        .await
        .map_err(broken)
    }

    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.output.is_empty() {
            match ready!(self.stream.as_mut().poll_write(cx, &self.output))? {
                0 => return Poll::Ready(Err(ErrorKind::WriteZero.into())),
                count if count == self.output.len() => self.output.clear(),
                count => self.output.advance(count),
            }
            self.unflushed = true;
            self.owes_tcp_ack = false;
        }
        if self.unflushed {
            ready!(self.stream.as_mut().poll_flush(cx))?;
            self.unflushed = false;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.input.reserve(READ_BYTES / 2);
        // However much the buffer has grown, one turn on the thread that controls the devices stays short.
        let mut chunk = (&mut self.stream).take(READ_BYTES as u64);
        if ready!(pin!(chunk.read_buf(&mut self.input)).poll(cx))? == 0 {
            return Poll::Ready(Err(ErrorKind::UnexpectedEof.into()));
        }
        self.asked = None;
        self.owes_tcp_ack = true;
        Poll::Ready(Ok(()))
    }

    pub async fn flush(&mut self) -> Result<(), Problem> {
        let written = timeout(ANSWER_TIMEOUT, poll_fn(|cx| self.poll_write(cx))).await;
        written.map_err(|_| Problem::Silent)?.map_err(broken)
    }

    /// Says goodbye, so that the broker discards the will.
    pub async fn close(&mut self) -> Result<(), Problem> {
        encode::plain(&v4::Packet::Disconnect, &mut self.output)?;
        self.flush().await?;
        self.stream.shutdown().await?;
        // Closing on unread bytes would reset the connection, and the goodbye might be lost with it.
        let _ = tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await;
        Ok(())
    }

    /// Resets the connection. After an ordinary close the kernel would go on sending old states for minutes.
    pub fn abort(self) {
        let _ = self.stream.tcp().set_zero_linger();
    }
}

fn broken(error: io::Error) -> Problem {
    if is_hangup(&error) { Problem::Closed } else { Problem::Io(error) }
}
