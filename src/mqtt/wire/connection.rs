//! Moves bytes both ways, and notices a broker that has gone quiet.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use rumqttc::mqttbytes::v4;
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, timeout};

use super::decode::{Decoder, Limits, Packet};
use super::encode::{self, Filter, Login, Publish};
use super::error::Problem;
use super::reason::Reason;
use super::stream::{self, Stream};
use super::websocket::MAX_FRAME_BYTES;
use crate::config::{MqttSettings, MqttVersion};

pub const PING_INTERVAL: Duration = Duration::from_secs(3);
/// With [`PING_INTERVAL`], a broker that stalls is given up after 10 to 14 s.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// The keep-alive is checked only once a second, and a ping takes time to arrive.
const KEEP_ALIVE_MARGIN_SECONDS: u16 = 2;
const READ_BYTES: usize = 8 * 1024;
/// Messages are gathered into one write up to this size.
const BATCH_BYTES: usize = 32 * 1024;
/// Reading pauses here, or a broker that sends without reading would make acknowledgements pile up.
const MAX_OUTPUT_BYTES: usize = 2 * 1024 * 1024;

/// Its methods only queue packets; [`Connection::transfer`] does the I/O.
pub struct Connection {
    stream: Stream,
    pub version: MqttVersion,
    pub limits: Limits,
    decoder: Decoder,
    input: BytesMut,
    output: BytesMut,
    unflushed: bool,
    /// Something was read, and nothing has been written since that would carry TCP's acknowledgement.
    owes_tcp_ack: bool,
    last_id: u16,
    pinged: Instant,
    pings: u64,
    /// When the first packet that needs an answer was queued, if no byte has come since.
    asked: Option<Instant>,
}

impl Connection {
    /// Queues the CONNECT packet.
    pub(super) fn open(stream: Stream, settings: &MqttSettings, login: &Login) -> Result<Self, Problem> {
        let (version, mut output) = (settings.version, BytesMut::new());
        // Otherwise no limit is set: the broker would discard larger commands in silence, and each is owed a result.
        let max_packet_bytes = settings.websocket_path.as_ref().map(|_| MAX_FRAME_BYTES);
        encode::connect(settings, login, max_packet_bytes, &mut output)?;
        Ok(Self {
            stream,
            version,
            limits: Limits::default(),
            decoder: Decoder::new(version),
            input: BytesMut::with_capacity(READ_BYTES),
            output,
            unflushed: false,
            owes_tcp_ack: false,
            last_id: 0,
            pinged: Instant::now(),
            pings: 0,
            asked: None,
        })
    }

    /// Returns the id that its acknowledgement will have.
    pub fn subscribe(&mut self, filters: &[Filter<'_>]) -> Result<u16, Problem> {
        let id = self.next_id();
        encode::subscribe(self.version, id, filters, &mut self.output).map(|()| id)
    }

    pub fn unsubscribe(&mut self, filters: Vec<String>) -> Result<(), Problem> {
        encode::unsubscribe(self.next_id(), filters, &mut self.output)
    }

    /// Lowers `qos` and `retain` to what the broker supports. Returns the id that its acknowledgement will have, if
    /// there is to be one. Fails, without harm to the connection, if the message is too large for the broker.
    pub fn publish(&mut self, topic: &Bytes, payload: &Bytes, qos: u8, retain: bool) -> Result<Option<u16>, Reason> {
        let qos = qos.min(self.limits.qos);
        let id = (qos > 0).then(|| self.next_id());
        let message = Publish { topic, payload, qos, retain: retain && self.limits.retain, id: id.unwrap_or(0) };
        if !encode::publish(self.version, &message, self.limits.packet_bytes, &mut self.output) {
            let text = Some(format!("the limit is {} bytes", self.limits.packet_bytes));
            return Err(Reason { text, ..Reason::of(Reason::TOO_LARGE) });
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

    /// Call it about once a second. It pings at `interval`, or as often as the keep-alive demands.
    pub fn keep_alive(&mut self, now: Instant, interval: Duration) -> Result<(), Problem> {
        if self.silence(now) >= ANSWER_TIMEOUT {
            return Err(Problem::Silent);
        }
        let allowed = |seconds: u16| Duration::from_secs(seconds.saturating_sub(KEEP_ALIVE_MARGIN_SECONDS).into());
        if now - self.pinged >= self.limits.keep_alive.map_or(interval, allowed).min(interval) {
            self.ping(now)?;
        }
        Ok(())
    }

    /// The answer is [`Packet::Pong`] with [`Connection::upcoming_ping`] as it was before this call.
    pub fn ping(&mut self, now: Instant) -> Result<(), Problem> {
        self.pinged = now;
        self.pings += 1;
        self.asked.get_or_insert(now);
        encode::plain(&v4::Packet::PingReq, &mut self.output)
    }

    pub fn upcoming_ping(&self) -> u64 {
        self.pings + 1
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
            // Read even after a failed write: the broker's last packet may say why it hung up.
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
        .map_err(|error: io::Error| error.into())
    }

    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.output.is_empty() {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, &self.output))? {
                0 => return Poll::Ready(Err(ErrorKind::WriteZero.into())),
                count if count == self.output.len() => self.output.clear(),
                count => self.output.advance(count),
            }
            self.unflushed = true;
            self.owes_tcp_ack = false;
        }
        if self.unflushed {
            ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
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
        written.map_err(|_| Problem::Silent)?.map_err(Problem::from)
    }

    /// Sends DISCONNECT, so that the broker discards the will.
    pub async fn close(&mut self) -> Result<(), Problem> {
        encode::plain(&v4::Packet::Disconnect, &mut self.output)?;
        self.flush().await?;
        self.stream.shutdown().await?;
        // Closing on unread bytes would reset the connection, and the DISCONNECT might be lost with it.
        let _ = tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await;
        Ok(())
    }

    /// Resets the connection. After an ordinary close the kernel would go on sending old states for minutes.
    pub fn abort(self) {
        let _ = self.stream.tcp().set_zero_linger();
    }
}
