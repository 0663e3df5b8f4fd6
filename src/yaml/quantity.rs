//! Durations and sizes. Both need their unit, and both display in a form that reads back the same.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::scalar::scalar;

/// Keeps every sum of instants and durations far from overflow.
const MAX_TIME: Duration = Duration::from_secs(365 * 24 * 3600);
const TIME_PATTERN: &str = r"^([0-9]+(\.[0-9]+)? ?[A-Za-z]+ ?)+$";

/// `500ms`, `1.5 s`, `15m`, `1h 30m`; at most a year.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Time(pub Duration);
scalar!(Time, {"type": "string", "pattern": TIME_PATTERN});

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // In lower case, or `15M` would be months.
        let text = text.trim().to_lowercase().replace(char::is_whitespace, " ");
        if text.parse::<f64>().is_ok_and(f64::is_finite) {
            return Err("a duration needs its unit, as in 500ms, 1.5s, 15m or 2h".into());
        }
        let text = if text.starts_with('.') { format!("0{text}") } else { text };
        match humantime::parse_duration(&text) {
            Ok(duration) if duration <= MAX_TIME => Ok(Self(duration)),
            Ok(_) => Err("a duration is at most 365d".into()),
            Err(_) => Err("expected a duration such as 500ms, 1.5s, 15m or 2h".into()),
        }
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (seconds, nanos) = (self.0.as_secs(), self.0.subsec_nanos());
        match (seconds, nanos) {
            (0, 1..) => write!(f, "{}ms", f64::from(nanos) / 1e6),
            (_, 1..) => write!(f, "{:?}", self.0),
            (1.., 0) if seconds % 3600 == 0 => write!(f, "{}h", seconds / 3600),
            (1.., 0) if seconds % 60 == 0 => write!(f, "{}m", seconds / 60),
            _ => write!(f, "{seconds}s"),
        }
    }
}

macro_rules! time_or {
    ($name:ident, $word:literal, $($synonym:literal)|*) => {
        #[doc = concat!("A duration, or `", $word, "` for `None`.")]
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub struct $name(pub Option<Duration>);
        // An editor that follows YAML 1.1 reads `off` as false.
        scalar!($name, {"anyOf": [{"type": "string", "pattern": TIME_PATTERN}, {"enum": [$word, false]}]});

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                match text.trim().to_ascii_lowercase().as_str() {
                    $word $(| $synonym)* => Ok(Self(None)),
                    _ => text.parse().map(|Time(time)| Self(Some(time))).map_err(|why| format!("{why}; or `{}`", $word)),
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    Some(time) => Time(time).fmt(f),
                    None => f.write_str($word),
                }
            }
        }
    };
}
time_or!(TimeOrOff, "off", "never" | "false" | "no");
time_or!(TimeOrNever, "never", "off" | "false");

/// In bytes. `kB`, `MB` and `GB` are powers of 1000; `KiB`, `MiB` and `GiB` of 1024.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Size(pub u64);
scalar!(Size, {"type": "string", "pattern": r"^[0-9]+(\.[0-9]+)? ?([kKMGT]i?B?|B)$"});

const SIZE_UNITS: [(&str, u64); 9] = [
    ("TiB", 1 << 40),
    ("TB", 1_000_000_000_000),
    ("GiB", 1 << 30),
    ("GB", 1_000_000_000),
    ("MiB", 1 << 20),
    ("MB", 1_000_000),
    ("kB", 1000),
    ("KiB", 1 << 10),
    ("B", 1),
];

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
        let unit = unit.trim();
        let is_unit = |name: &str| {
            !unit.is_empty()
                && (name.eq_ignore_ascii_case(unit) || name.trim_end_matches('B').eq_ignore_ascii_case(unit))
        };
        match (number.parse::<f64>(), SIZE_UNITS.iter().find(|(name, _)| is_unit(name))) {
            (Ok(number), Some((_, bytes))) => Ok(Self((number * *bytes as f64).round() as u64)),
            _ => Err("expected a size with its unit, such as 256MB or 1.5GB".into()),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, bytes) = SIZE_UNITS.iter().find(|(_, bytes)| self.0.is_multiple_of(*bytes)).unwrap_or(&("B", 1));
        write!(f, "{}{name}", self.0 / bytes)
    }
}
