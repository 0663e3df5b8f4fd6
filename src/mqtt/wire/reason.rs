//! What the broker says as it answers, refuses or hangs up (MQTT 5, 2.4).

use std::fmt;

/// Of a Reason String or a Server Reference, in the log.
const MAX_QUOTED_CHARACTERS: usize = 200;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Reason {
    pub code: u8,
    /// The Reason String.
    pub text: Option<String>,
    /// The Server Reference.
    pub server: Option<String>,
}

impl Reason {
    pub const NO_SUBSCRIBERS: u8 = 0x10;
    pub const UNSPECIFIED: u8 = 0x80;
    pub const IMPLEMENTATION_SPECIFIC: u8 = 0x83;
    pub const UNSUPPORTED_VERSION: u8 = 0x84;
    pub const BAD_CLIENT_ID: u8 = 0x85;
    pub const BAD_LOGIN: u8 = 0x86;
    pub const NOT_AUTHORIZED: u8 = 0x87;
    pub const UNAVAILABLE: u8 = 0x88;
    pub const BUSY: u8 = 0x89;
    pub const BAD_AUTHENTICATION_METHOD: u8 = 0x8C;
    pub const SESSION_TAKEN_OVER: u8 = 0x8E;
    pub const BAD_TOPIC: u8 = 0x90;
    pub const TOO_LARGE: u8 = 0x95;
    pub const RATE_TOO_HIGH: u8 = 0x96;
    pub const QUOTA_EXCEEDED: u8 = 0x97;
    pub const BAD_PAYLOAD: u8 = 0x99;
    pub const RETAIN_UNSUPPORTED: u8 = 0x9A;
    pub const QOS_UNSUPPORTED: u8 = 0x9B;

    pub fn of(code: u8) -> Self {
        Self { code, ..Self::default() }
    }

    pub fn is_failure(&self) -> bool {
        self.code >= Self::UNSPECIFIED
    }

    /// The same message may be taken later.
    pub fn is_overload(&self) -> bool {
        matches!(self.code, Self::BUSY | Self::RATE_TOO_HIGH | Self::QUOTA_EXCEEDED)
    }

    /// Whether a DISCONNECT with this reason can be the answer to one PUBLISH or SUBSCRIBE.
    pub fn may_refuse_a_packet(&self) -> bool {
        let is_about_the_connection = matches!(self.code, 0x8B | 0x8D | 0x8E | 0x9C | 0x9D | 0x9F | 0xA0);
        !is_about_the_connection && !self.is_overload()
    }

    fn name(&self) -> Option<&'static str> {
        Some(match self.code {
            0x00 => "normal disconnection",
            Self::NO_SUBSCRIBERS => "no matching subscribers",
            Self::UNSPECIFIED => "unspecified error",
            0x81 => "malformed packet",
            0x82 => "protocol error",
            Self::IMPLEMENTATION_SPECIFIC => "implementation specific error",
            Self::UNSUPPORTED_VERSION => "unsupported protocol version",
            Self::BAD_CLIENT_ID => "client identifier not valid",
            Self::BAD_LOGIN => "bad user name or password",
            Self::NOT_AUTHORIZED => "not authorized",
            Self::UNAVAILABLE => "server unavailable",
            Self::BUSY => "server busy",
            0x8A => "banned",
            0x8B => "server shutting down",
            Self::BAD_AUTHENTICATION_METHOD => "bad authentication method",
            0x8D => "keep alive timeout",
            Self::SESSION_TAKEN_OVER => "session taken over",
            0x8F => "topic filter invalid",
            Self::BAD_TOPIC => "topic name invalid",
            0x91 => "packet identifier in use",
            0x93 => "receive maximum exceeded",
            Self::TOO_LARGE => "packet too large",
            Self::RATE_TOO_HIGH => "message rate too high",
            Self::QUOTA_EXCEEDED => "quota exceeded",
            0x98 => "administrative action",
            Self::BAD_PAYLOAD => "payload format invalid",
            Self::RETAIN_UNSUPPORTED => "retain not supported",
            Self::QOS_UNSUPPORTED => "QoS not supported",
            0x9C => "use another server",
            0x9D => "server moved",
            0x9F => "connection rate exceeded",
            0xA0 => "maximum connect time",
            0xA2 => "wildcard subscriptions not supported",
            _ => return None,
        })
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.write_str(name)?,
            None => write!(f, "reason code {:#04x}", self.code)?,
        }
        let shortened = |text: &str| text.chars().take(MAX_QUOTED_CHARACTERS).collect::<String>();
        if let Some(text) = &self.text {
            write!(f, ": {:?}", shortened(text))?;
        }
        if let Some(server) = &self.server {
            write!(f, ", and it refers to the server {:?}", shortened(server))?;
        }
        Ok(())
    }
}
