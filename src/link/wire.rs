//! A link's connections: opening, using and dropping them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::codec::{self, Quirks};
use super::connect::Connector;
use super::connection::{Connection, Heard};
use super::mbap::MbapTransport;
use super::rtu::RtuTransport;
use crate::config::{DeviceSettings, Endpoint};
use crate::model::deviation::{Deviation, Deviations};
use crate::model::modbus::{Failure, Port, Reply, Request};

/// Requests within this time of a failed attempt to connect share its failure.
const RECONNECT_PAUSE: Duration = Duration::from_millis(500);
/// A converter that has passed on nothing for this long may be gone without having closed.
const CONVERTER_SILENCE: Duration = Duration::from_secs(3);
/// On a shared bus, the units that have died must have had their tries first.
const BUS_SILENCE: Duration = Duration::from_secs(6);

pub struct Wire {
    endpoint: Endpoint,
    connector: Arc<dyn Connector>,
    sockets: [Socket; 3],
    /// Whoever makes an attempt empties it afterwards.
    pub heard: Heard,
    /// What the hints so far have told each device to tolerate.
    hinted: HashMap<Arc<str>, Deviations>,
}

#[derive(Default)]
enum Socket {
    #[default]
    Closed,
    Unreachable {
        failure: Failure,
        until: Instant,
    },
    Open(Connection),
}

pub enum Attempt {
    /// A connection was opened, and nothing sent: what is most urgent may have changed meanwhile.
    Connected,
    Answered(Reply),
    Failed(Failure),
    /// A connection that had worked was found closed or out of step. A new one deserves a try.
    Stale(Failure),
}

impl Wire {
    pub fn new(endpoint: Endpoint, connector: Arc<dyn Connector>) -> Self {
        Self { endpoint, connector, sockets: Default::default(), heard: Heard::default(), hinted: HashMap::new() }
    }

    pub fn is_rtu(&self) -> bool {
        !matches!(self.endpoint, Endpoint::Tcp { .. })
    }

    pub fn is_real(&self) -> bool {
        self.connector.is_real()
    }

    pub fn port_for(&self, request: &Request) -> Port {
        match (request, &self.endpoint) {
            (Request::Write(_), Endpoint::Tcp { control_port: Some(_), .. }) => Port::Control,
            (Request::Read(read), Endpoint::Tcp { meter_port: Some(_), .. }) => read.port,
            _ => Port::Main,
        }
    }

    pub fn opened_at(&self, request: &Request) -> Option<Instant> {
        match &self.sockets[self.port_for(request) as usize] {
            Socket::Open(connection) => Some(connection.opened_at),
            _ => None,
        }
    }

    pub async fn attempt(&mut self, device: &DeviceSettings, request: &Request, timeout: Duration) -> Attempt {
        let (port, is_rtu) = (self.port_for(request), self.is_rtu());
        let connection = match &mut self.sockets[port as usize] {
            Socket::Open(connection) => connection,
            Socket::Unreachable { failure, until } if Instant::now() < *until => {
                return Attempt::Failed(failure.clone());
            }
            _ => return self.connect(device, port).await,
        };
        let had_worked = connection.last_received.is_some();
        let quirks = Quirks::of(device);
        let unit_id = request.unit().unwrap_or(device.unit_id);
        let heard = &mut self.heard;
        // After an orderly close, the kernel would go on retransmitting a write that nobody wants any more.
        let is_write = matches!(request, Request::Write(_));
        if is_write && let Err(error) = connection.stream.set_abort_on_close(true) {
            self.close(port);
            return Attempt::Stale(Failure::Disconnected(error.to_string()));
        }
        let result = if is_rtu {
            codec::exchange(&mut RtuTransport { connection, device, unit_id, timeout, heard }, request, quirks).await
        } else {
            codec::exchange(&mut MbapTransport { connection, device, unit_id, timeout, heard }, request, quirks).await
        };
        let is_answered = matches!(result, Ok(_) | Err(Failure::Exception(_)));
        if is_write && is_answered {
            // If this fails, the connection merely ends with a reset.
            let _ = connection.stream.set_abort_on_close(false);
        }
        let failure = match result {
            Ok(reply) => return Attempt::Answered(reply),
            Err(failure) => failure,
        };
        if matches!((&failure, is_rtu), (Failure::Disconnected(_), _) | (Failure::BadReply(_), false)) {
            self.close(port);
            if had_worked {
                return Attempt::Stale(failure);
            }
        } else if !is_answered && !matches!(self.endpoint, Endpoint::Serial(_)) {
            // Without transaction ids, a late reply is best lost with its connection.
            if is_write || (!is_rtu && device.tolerate.contains(Deviation::TransactionId)) {
                self.close(port);
            }
        }
        Attempt::Failed(failure)
    }

    /// Names the `tolerate` that the last attempt would have needed, unless the device has had that hint.
    pub fn take_hint(&mut self, device: &DeviceSettings) -> Option<String> {
        let needed = self.heard.needed.take()?;
        let hinted = self.hinted.entry(Arc::clone(&device.name)).or_default();
        let all = hinted.union(needed);
        (std::mem::replace(hinted, all) != all).then(|| {
            format!(
                "a reply was rejected because it breaks the Modbus standard; if that goes on, try `tolerate: {all}`"
            )
        })
    }

    /// Listens to a bus without sending, for [`Self::heard`].
    pub async fn overhear(&mut self, device: &DeviceSettings, until: Instant) {
        if let (true, Socket::Open(connection)) = (self.is_rtu(), &mut self.sockets[Port::Main as usize]) {
            RtuTransport {
                connection,
                device,
                unit_id: device.unit_id,
                timeout: Duration::ZERO,
                heard: &mut self.heard,
            }
            .overhear(until)
            .await;
        }
    }

    /// Drops a connection that may be half open. A converter's is kept for a while, as the unit may be at fault.
    pub fn timed_out(&mut self, port: Port, is_shared: bool) {
        let allowed_silence = match &self.endpoint {
            // A USB adapter that hangs comes back when its port is opened anew.
            Endpoint::Serial(_) => BUS_SILENCE,
            _ if is_shared => BUS_SILENCE,
            Endpoint::RtuOverTcp(_) => CONVERTER_SILENCE,
            Endpoint::Tcp { .. } => Duration::ZERO,
        };
        if let Socket::Open(connection) = &self.sockets[port as usize]
            && connection.last_received.unwrap_or(connection.opened_at).elapsed() >= allowed_silence
        {
            // What has cut off the main port has most likely left the others half open too.
            if port == Port::Main { self.close_all() } else { self.close(port) }
        }
    }

    async fn connect(&mut self, device: &DeviceSettings, port: Port) -> Attempt {
        let opened = self.connector.open(&self.endpoint, port, device.timeout).await;
        let (socket, attempt) = match opened.map_err(Failure::Connect) {
            Ok(stream) => (Socket::Open(Connection::new(stream)), Attempt::Connected),
            Err(failure) => {
                let until = Instant::now() + RECONNECT_PAUSE.max(device.pacing.request_gap);
                (Socket::Unreachable { failure: failure.clone(), until }, Attempt::Failed(failure))
            }
        };
        self.sockets[port as usize] = socket;
        attempt
    }

    fn close(&mut self, port: Port) {
        if let Socket::Open(connection) = std::mem::take(&mut self.sockets[port as usize]) {
            self.connector.close(&self.endpoint, connection.stream);
        }
    }

    pub fn close_all(&mut self) {
        for port in [Port::Main, Port::Meter, Port::Control] {
            self.close(port);
        }
    }
}
