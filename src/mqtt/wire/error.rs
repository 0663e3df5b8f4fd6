//! Why there is no connection, and what to try.

use std::io::{self, ErrorKind};

use rumqttc::v5::mqttbytes::v5::{ConnectReturnCode, DisconnectReasonCode};
use rustls::{AlertDescription, CertificateError};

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
    Io(#[from] io::Error),
    #[error(
        "it closed the connection before the login; check mqtt:// against mqtts:// in mqtt.url, whether it wants a \
         client certificate, and its log"
    )]
    ClosedAtLogin,
    #[error("it does not answer the login; check that it is not overloaded, and that the port in mqtt.url is MQTT's")]
    SilentAtLogin,
    #[error("{}", explain_refusal(*.0))]
    Refused(ConnectReturnCode),
    #[error("it refused the subscription to {0}; allow this user to read that in the broker's ACL")]
    SubscriptionRefused(String),
    #[error("it refused the message on {topic} ({reason}); check the broker's ACL and limits")]
    MessageRefused { topic: String, reason: String },
    #[error("it closed the connection; unless it was restarted, see its log and check that mqtt.client_id is unique")]
    Closed,
    #[error("{}", explain_dismissal(*.0))]
    Dismissed(DisconnectReasonCode),
    #[error("it has stopped answering; check the broker and the network to it")]
    Silent,
    #[error("it answers pings but does not acknowledge what is sent; see its log")]
    Unacknowledged,
    #[error("it sent something that is not MQTT ({0}); check the scheme and port in mqtt.url, and mqtt.version")]
    Malformed(String),
    #[error("a packet cannot be encoded ({0}); check the length of mqtt.prefix, client_id, username and password")]
    Unencodable(String),
}

fn explain_refusal(code: ConnectReturnCode) -> String {
    use ConnectReturnCode as Code;
    let advice = match code {
        Code::BadUserNamePassword | Code::NotAuthorized | Code::BadAuthenticationMethod => {
            "check mqtt.username and mqtt.password, and the broker's ACL"
        }
        Code::RefusedProtocolVersion | Code::UnsupportedProtocolVersion => "try the other mqtt.version, 5 or 3.1.1",
        Code::BadClientId | Code::ClientIdentifierNotValid => "set another mqtt.client_id",
        _ => "see its log",
    };
    format!("it refused the login ({code:?}); {advice}")
}

fn explain_dismissal(code: DisconnectReasonCode) -> String {
    if code == DisconnectReasonCode::SessionTakenOver {
        "another client has connected under the same id; give each gateway its own mqtt.client_id".into()
    } else {
        format!("it ended the session ({code:?}); see its log")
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
                "its TLS certificate is not from a trusted authority; set mqtt.tls.ca_file to that of its issuer".into()
            }
            _ => format!(
                "its TLS certificate is not acceptable ({fault}); it must be X.509 v3 with a subjectAltName, and not \
                 itself an authority's"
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

/// Whether the other end hung up, which shows in several ways, depending on what was under way.
pub fn is_hangup(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe)
}
