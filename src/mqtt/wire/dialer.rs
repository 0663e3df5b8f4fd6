//! Connects and logs in, with fewer features if the broker refuses some.

use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::timeout;

use super::connection::Connection;
use super::decode::Packet;
use super::encode::{Login, Will};
use super::error::{BrokerError, Problem};
use super::reason::Reason;
use super::stream::{self, Stream};
use super::tls::{Tls, TlsError};
use super::websocket;
use crate::config::{MqttSettings, MqttVersion};

const LOGIN_TIMEOUT: Duration = Duration::from_secs(8);
const DISCONNECT_TIMEOUT: Duration = Duration::from_millis(300);
/// Under MQTT 3.1.1 a broker cannot name its longest keep-alive, so these are tried in turn.
const SHORTER_KEEP_ALIVES: [u16; 2] = [10, 5];

/// All that it takes to make a connection, as often as needed.
pub struct Dialer {
    settings: MqttSettings,
    tls: Option<Tls>,
    login: Login,
}

impl Dialer {
    /// The broker drops the connection after one and a half times `keep_alive` seconds of silence.
    pub fn new(settings: &MqttSettings, will: Option<Will>, keep_alive: u16) -> Result<Self, TlsError> {
        Ok(Self { settings: settings.clone(), tls: Tls::new(settings)?, login: Login { will, keep_alive } })
    }

    pub async fn connect(&self) -> Result<Connection, Problem> {
        match self.negotiate(self.login.clone()).await {
            Err(Problem::ClosedAtLogin) if self.settings.version == MqttVersion::V311 => self.try_plainer_wills().await,
            outcome => outcome,
        }
    }

    pub fn error(&self, problem: Problem) -> BrokerError {
        BrokerError { broker: self.settings.broker.clone(), problem }
    }

    /// Gives up each feature that the broker's refusal names.
    async fn negotiate(&self, mut login: Login) -> Result<Connection, Problem> {
        loop {
            let reason = match self.attempt(&login).await {
                Err(Problem::Refused(reason)) => reason,
                outcome => return outcome,
            };
            let shorter = SHORTER_KEEP_ALIVES.into_iter().find(|seconds| *seconds < login.keep_alive);
            match (reason.code, &mut login.will, shorter) {
                (Reason::RETAIN_UNSUPPORTED, Some(will), _) if will.retain => will.retain = false,
                (Reason::QOS_UNSUPPORTED, Some(will), _) if will.qos > 0 => will.qos = 0,
                // This is how Mosquitto refuses a keep-alive above its `max_keepalive`.
                (Reason::BAD_CLIENT_ID, _, Some(seconds)) if self.settings.version == MqttVersion::V311 => {
                    login.keep_alive = seconds;
                }
                _ => return Err(Problem::Refused(reason)),
            }
        }
    }

    /// Under MQTT 3.1.1, a broker without retained messages or without QoS 1 can only hang up on a will that uses them.
    async fn try_plainer_wills(&self) -> Result<Connection, Problem> {
        let Some(will) = &self.login.will else { return Err(Problem::ClosedAtLogin) };
        for (qos, retain) in [(will.qos, false), (0, will.retain), (0, false)] {
            let plainer = Login { will: Some(Will { qos, retain, ..will.clone() }), ..self.login.clone() };
            let mut connection = match self.negotiate(plainer.clone()).await {
                Err(Problem::ClosedAtLogin) => continue,
                outcome => outcome?,
            };
            // A proxy also hangs up while its broker is down, and the broker may just have come back.
            let _ = timeout(DISCONNECT_TIMEOUT, connection.close()).await;
            return match self.negotiate(self.login.clone()).await {
                Err(Problem::ClosedAtLogin) => self.negotiate(plainer).await,
                outcome => outcome,
            };
        }
        Err(Problem::ClosedAtLogin)
    }

    async fn attempt(&self, login: &Login) -> Result<Connection, Problem> {
        let tcp = stream::connect(&self.settings.broker).await?;
        match timeout(LOGIN_TIMEOUT, Box::pin(self.log_in(tcp, login))).await {
            Err(_) => Err(Problem::SilentAtLogin),
            Ok(Err(Problem::Closed)) => Err(Problem::ClosedAtLogin),
            Ok(outcome) => outcome,
        }
    }

    async fn log_in(&self, tcp: TcpStream, login: &Login) -> Result<Connection, Problem> {
        let mut stream: Stream = match &self.tls {
            Some(tls) => Box::new(tls.connector().await?.connect(tls.name(), tcp).await?),
            None => Box::new(tcp),
        };
        if let Some(path) = &self.settings.websocket_path {
            stream = Box::new(websocket::upgrade(stream, &self.settings.broker, path).await?);
        }
        let mut connection = Connection::open(stream, &self.settings, login)?;
        loop {
            connection.transfer().await?;
            match connection.next_packet(|_| 0)? {
                Some(Packet::Accepted(mut limits)) => {
                    limits.keep_alive = limits.keep_alive.or(Some(login.keep_alive));
                    if let Some(will) = &login.will {
                        limits.retain &= will.retain;
                        limits.qos = if will.qos == 0 { 0 } else { limits.qos };
                    }
                    connection.limits = limits;
                    return Ok(connection);
                }
                Some(_) => return Err(Problem::Malformed("no CONNACK".into())),
                None => {}
            }
        }
    }
}
