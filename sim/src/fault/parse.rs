//! Faults as text, for command lines.

use std::str::FromStr;
use std::time::Duration;

use super::{Fault, Injection};

/// Text that names no fault, or gives one a bad value.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot read `{text}`: expected {expected}")]
pub struct ParseFaultError {
    text: String,
    expected: String,
}

impl Fault {
    /// Every fault as text, with an example value where it takes one.
    pub const EXAMPLES: [&str; 32] = [
        "silent",
        "reply-lost",
        "delivered-late=10s",
        "acknowledged=500ms",
        "late=1500ms",
        "repeated=200ms",
        "short",
        "long",
        "truncated",
        "trailing",
        "garbage",
        "split=20ms",
        "other-unit",
        "wrong-echo",
        "noise",
        "bad-crc",
        "echo",
        "half-open",
        "close",
        "close-idle=30s",
        "connect-pause=500ms",
        "exception=4",
        "busy",
        "unreadable=0x1060-0x1062",
        "unreadable=0x100A:4",
        "longest-read=32",
        "refuse-product-info",
        "unit-id=0",
        "transaction-id=0",
        "length=6",
        "long-exception",
        "echo-address=0",
    ];
}

impl Injection {
    /// Every condition as text, with an example value where it takes one.
    pub const CONDITIONS: [&str; 6] = ["reads", "writes", "address=0x1102", "after=2", "times=3", "probability=0.1"];
}

fn error(text: &str, expected: impl Into<String>) -> ParseFaultError {
    ParseFaultError { text: text.to_owned(), expected: expected.into() }
}

fn name_and_value(text: &str) -> (&str, Option<&str>) {
    match text.split_once('=') {
        Some((name, value)) => (name.trim(), Some(value.trim())),
        None => (text.trim(), None),
    }
}

fn address(text: &str) -> Option<u16> {
    match text.strip_prefix("0x") {
        Some(hex) => u16::from_str_radix(hex, 16).ok(),
        None => text.parse().ok(),
    }
}

/// The value of `name=value`.
fn number<T: TryFrom<u16>>(text: &str) -> Result<T, ParseFaultError> {
    let (name, value) = name_and_value(text);
    let number = value.and_then(address).and_then(|number| number.try_into().ok());
    number.ok_or_else(|| error(text, format!("a number that fits the field, as in {name}=6")))
}

/// `FIRST[-LAST][:CODE]`.
fn unreadable(text: &str) -> Option<Fault> {
    let (span, code) = text.split_once(':').unwrap_or((text, "2"));
    let (first, last) = span.split_once('-').unwrap_or((span, span));
    let (first, last) = address(first).zip(address(last)).filter(|(first, last)| first <= last)?;
    Some(match code.parse().ok()? {
        2 => Fault::Unreadable { first, last },
        code => Fault::Refused { first, last, code },
    })
}

impl FromStr for Fault {
    type Err = ParseFaultError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, value) = name_and_value(text);
        let duration = || {
            value
                .and_then(|value| humantime::parse_duration(value).ok())
                .filter(|duration| *duration <= Duration::from_secs(86_400))
                .ok_or_else(|| error(text, format!("a duration of at most a day, as in {name}=1500ms")))
        };
        Ok(match (name, value) {
            ("silent", None) => Self::Silent,
            ("reply-lost", None) => Self::ReplyLost,
            ("delivered-late", _) => Self::DeliveredLate(duration()?),
            ("acknowledged", _) => Self::Acknowledged(duration()?),
            ("late", _) => Self::Late(duration()?),
            ("repeated", None) => Self::Repeated(Duration::ZERO),
            ("repeated", _) => Self::Repeated(duration()?),
            ("short", None) => Self::Short,
            ("long", None) => Self::Long,
            ("truncated", None) => Self::Truncated,
            ("trailing", None) => Self::Trailing,
            ("garbage", None) => Self::Garbage,
            ("split", _) => Self::Split(duration()?),
            ("other-unit", None) => Self::OtherUnit,
            ("wrong-echo", None) => Self::WrongEcho,
            ("noise", None) => Self::Noise,
            ("bad-crc", None) => Self::BadCrc,
            ("echo", None) => Self::Echo,
            ("half-open", None) => Self::HalfOpen,
            ("close", None) => Self::Close,
            ("close-idle", _) => Self::CloseIdle(duration()?),
            ("connect-pause", _) => Self::ConnectPause(duration()?),
            ("busy", None) => Self::Exception(6),
            ("exception", _) => value
                .and_then(|code| code.parse().ok())
                .map(Self::Exception)
                .ok_or_else(|| error(text, "a code up to 255, as in exception=4"))?,
            ("longest-read", _) => Self::LongestRead(number(text)?),
            ("unit-id", _) => Self::UnitId(number(text)?),
            ("transaction-id", _) => Self::TransactionId(number(text)?),
            ("length", _) => Self::Length(number(text)?),
            ("long-exception", None) => Self::LongException,
            ("echo-address", _) => Self::EchoAddress(number(text)?),
            ("unreadable", _) => value
                .and_then(unreadable)
                .ok_or_else(|| error(text, "an address or a range, as in unreadable=0x1060-0x1062"))?,
            ("refuse-product-info", None) => Self::RefuseProductInfo,
            _ => return Err(error(text, format!("one of {}", Self::EXAMPLES.join(", ")))),
        })
    }
}

impl FromStr for Injection {
    type Err = ParseFaultError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut parts = text.split(',');
        let fault: Fault = parts.next().unwrap_or_default().parse()?;
        parts.try_fold(Self::from(fault), |injection, condition| {
            let narrowed = match name_and_value(condition) {
                ("reads", None) => Some(injection.on_reads()),
                ("writes", None) => Some(injection.on_writes()),
                ("address", Some(value)) => address(value).map(|address| injection.at(address)),
                ("after", Some(value)) => value.parse().ok().map(|requests| injection.after(requests)),
                ("times", Some(value)) => value.parse().ok().map(|times| injection.times(times)),
                ("probability", Some(value)) => {
                    let chance = value.parse().ok().filter(|chance| (0.0..=1.0).contains(chance));
                    chance.map(|chance| injection.with_probability(chance))
                }
                _ => None,
            };
            narrowed.ok_or_else(|| error(condition, format!("one of {}", Self::CONDITIONS.join(", "))))
        })
    }
}
