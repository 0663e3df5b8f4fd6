//! Why there is no connection, and what to try.

use std::io::{self, ErrorKind};

use rustls::{AlertDescription, CertificateError};

use super::reason::Reason;
use super::tls::TlsError;
use crate::config::HostPort;

#[derive(Debug, thiserror::Error)]
#[error("MQTT broker {broker}: {problem}")]
pub struct BrokerError {
    pub(in crate::mqtt) broker: HostPort,
    pub(in crate::mqtt) problem: Problem,
}

#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error(transparent)]
    TlsFiles(#[from] TlsError),
    #[error("cannot look up its name ({0}); check mqtt.url and this host's DNS")]
    Lookup(io::Error),
    #[error("cannot connect ({0}); is the broker running, and is mqtt.url right?")]
    Connect(io::Error),
    #[error("{}", explain_io(.0))]
    Io(io::Error),
    #[error("it does not accept a WebSocket ({0}); check the port and the path in mqtt.url, which is often /mqtt")]
    NoWebSocket(String),
    #[error("it sent a message that is too large for a WebSocket; clear that retained message, or use MQTT 5")]
    FrameTooLarge,
    #[error(
        "it closed the connection before the login; check the scheme in mqtt.url (mqtt, mqtts, ws or wss), whether it wants a \
         client certificate, and its log"
    )]
    ClosedAtLogin,
    #[error("it does not answer the login; check that it is not overloaded, and that the port in mqtt.url is MQTT's")]
    SilentAtLogin,
    #[error("it refused the login ({}); {}", .0, login_advice(.0))]
    Refused(Reason),
    #[error("it refused the subscription to {filter} ({reason}); allow this user to read that in the broker's ACL")]
    SubscriptionRefused { filter: String, reason: Reason },
    #[error("it has no wildcard subscriptions, so the devices cannot be listed; name one device")]
    NoWildcards,
    #[error("it refused the message on {topic} ({reason}); {}", advice(.reason))]
    MessageRefused { topic: String, reason: Reason },
    #[error("it closed the connection; unless it was restarted, see its log and check that mqtt.client_id is unique")]
    Closed,
    #[error("it closed the connection after {0}; unless it was restarted, see its log")]
    ClosedAfter(String),
    #[error("it ended the session ({}); {}", .0, advice(.0))]
    Disconnected(Reason),
    #[error("it has stopped answering; check the broker and the network to it")]
    Silent,
    #[error("it answers pings but does not acknowledge what is sent; see its log")]
    Unacknowledged,
    #[error("it sent something that is not MQTT ({0}); check the scheme and port in mqtt.url, and mqtt.version")]
    Malformed(String),
    #[error("a packet cannot be encoded ({0}); check the length of mqtt.prefix, client_id, username and password")]
    Unencodable(String),
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            // A hang-up shows in several ways, depending on what was under way.
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => Self::Closed,
            ErrorKind::FileTooLarge => Self::FrameTooLarge,
            _ => Self::Io(error),
        }
    }
}

fn advice(reason: &Reason) -> &'static str {
    match reason.code {
        _ if reason.server.is_some() => "if you trust that server, put it in mqtt.url",
        Reason::SESSION_TAKEN_OVER => {
            "another client has connected under the same id, so give each gateway its own mqtt.client_id"
        }
        Reason::NOT_AUTHORIZED | Reason::BAD_TOPIC => "check the broker's ACL",
        Reason::TOO_LARGE => "raise the broker's limit on the size of a message",
        _ if reason.is_overload() => "raise the broker's limits, or send less with publish_interval",
        _ => "see its log",
    }
}

fn login_advice(reason: &Reason) -> &'static str {
    match reason.code {
        Reason::BAD_LOGIN | Reason::NOT_AUTHORIZED | Reason::BAD_AUTHENTICATION_METHOD => {
            "check mqtt.username and mqtt.password, and the broker's ACL"
        }
        Reason::UNSUPPORTED_VERSION => "try the other mqtt.version, 5 or 3.1.1",
        Reason::BAD_CLIENT_ID => "set another mqtt.client_id",
        _ if reason.is_overload() => "see its log",
        _ => advice(reason),
    }
}

fn explain_io(error: &io::Error) -> String {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(tls) => explain_tls(tls),
        None => format!("the connection failed ({error}); check the broker and the network to it"),
    }
}

/// Leaves out rustls's own text where that holds the time, which would make each attempt look like a new error.
fn explain_tls(error: &rustls::Error) -> String {
    use {AlertDescription as Alert, CertificateError as Certificate};
    match error {
        rustls::Error::InvalidCertificate(fault) => match fault {
            Certificate::Expired | Certificate::ExpiredContext { .. } => {
                "its TLS certificate has expired; renew it, or correct this host's clock".into()
            }
            Certificate::NotValidYet | Certificate::NotValidYetContext { .. } => {
                "its TLS certificate is not valid yet; check this host's clock".into()
            }
            Certificate::NotValidForName | Certificate::NotValidForNameContext { .. } => {
                format!("its TLS certificate is for another name ({fault}); use one of its subjectAltNames in mqtt.url")
            }
            Certificate::UnknownIssuer | Certificate::BadSignature => {
                "its TLS certificate is not from a trusted authority; set mqtt.tls.ca_file to that of its issuer, or to \
                 the certificate itself"
                    .into()
            }
            _ => format!(
                "its TLS certificate is not acceptable ({fault}); it must be X.509 v3, and a self-signed one must \
                 itself be in mqtt.tls.ca_file"
            ),
        },
        rustls::Error::AlertReceived(
            alert @ (Alert::CertificateRequired
            | Alert::BadCertificate
            | Alert::CertificateExpired
            | Alert::CertificateRevoked
            | Alert::CertificateUnknown
            | Alert::DecryptError
            | Alert::UnknownCA),
        ) => format!("it wants a client certificate that it trusts ({alert:?}); check mqtt.tls.cert_file and key_file"),
        _ => format!("TLS failed ({error}); check that the port in mqtt.url serves TLS 1.2 or 1.3"),
    }
}
