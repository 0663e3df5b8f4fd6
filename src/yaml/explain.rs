//! The parser's errors in the installer's words, without the text that caused them.

use serde_saphyr::budget::BudgetBreach;
use serde_saphyr::{Error, MessageFormatter, UserMessageFormatter};

use super::error::one_of;
use super::key_path::{is_plain_key, key_path};
use super::place::{Place, Problem};

pub const MAX_NESTING: usize = 32;
const QUOTE_IT: &str = "put a value that has special characters in 'single quotes'";

#[derive(Clone, Copy)]
pub enum Mistake<'a> {
    UnknownKey(&'a str),
    /// Such as a single value where a map belongs.
    WrongShape,
}

/// Advice that depends on the kind of file. It gets the key under which the mistake is, or "" at the top level.
pub type Hints = dyn Fn(&str, Mistake<'_>) -> Option<String>;

pub fn explain(error: &Error, text: &str, hints: &Hints) -> Problem {
    let cause = error.original_error();
    let location = error.locations().map(|both| both.defined_location).or_else(|| cause.location());
    let place = location.map_or(Place::File, Place::from);
    let named = |key: &str| if may_repeat(key, place, text) { format!(" `{key}`") } else { String::new() };
    let line = line_at(place, text);
    let path = if let Place::Text { line, column } = place { key_path(text, line, column) } else { None };
    let path = path.unwrap_or_default();
    let last_key = path.rsplit('.').next().unwrap_or_default();
    let hint = |mistake| hints(last_key.split('[').next().unwrap_or_default(), mistake);
    let wrong_shape = hint(Mistake::WrongShape);
    place.problem(match cause {
        _ if line.starts_with("```") => "remove the ``` lines, which are Markdown and not YAML".into(),
        _ if near_lines(place, text).any(|line| line.trim_start().starts_with(['–', '—', '−', '•'])) => {
            "a list here has a typographic dash or a bullet; type a plain `-`".into()
        }
        Error::Message { msg, .. } => msg.clone(),
        Error::SerdeUnknownField { field, expected, .. } => match hint(Mistake::UnknownKey(field)) {
            Some(advice) => format!("unknown key{}; {advice}. Allowed: {}", named(field), expected.join(", ")),
            None => {
                let colon = if field.contains(':') { " (a colon needs a space after it)" } else { "" };
                format!("unknown key{}{colon}; {}", named(field), one_of(field, expected))
            }
        },
        Error::Unexpected { .. } | Error::SerdeInvalidType { .. } if wrong_shape.is_some() => {
            wrong_shape.unwrap_or_default()
        }
        Error::SerdeUnknownVariant { variant, expected, .. } => format!("unknown word; {}", one_of(variant, expected)),
        Error::SerdeMissingField { field, .. } => format!("the key `{field}` is missing"),
        Error::DuplicateMappingKey { key, .. } => {
            format!("the key{} is given twice; keep one", key.as_deref().map(named).unwrap_or_default())
        }
        Error::SerdeInvalidType { expected, .. }
        | Error::SerdeInvalidValue { expected, .. }
        | Error::SerdeInvalidLength { expected, .. } => format!("expected {expected}"),
        Error::Unexpected { expected, .. } if expected.contains("mapping") => {
            "expected `key: value` lines here, with a space after each colon".into()
        }
        Error::Unexpected { expected, .. } if expected.contains("sequence") => {
            "expected a list here: `[a, b]`, or lines that start with `- `".into()
        }
        Error::Unexpected { .. } => format!("expected a single value here; {QUOTE_IT}"),
        Error::NullIntoString { .. } => format!("the value is missing; {QUOTE_IT}"),
        Error::InvalidScalar { ty, .. } => format!("expected a value of type {ty}"),
        Error::NonFiniteFloat { .. } | Error::FloatUnderflow { .. } => "expected a finite number".into(),
        Error::UnknownAnchor { .. } => format!("this alias (`*`) has no anchor (`&`) above it; {QUOTE_IT}"),
        Error::UnsupportedTag { .. } | Error::RoboticsTagDisabled { .. } | Error::TaggedStructFieldName { .. } => {
            if ["!secret ", "!env_var "].iter().any(|tag| line.contains(tag)) {
                "tags (`!`) are not supported, Home Assistant's `!secret` included; write the value itself. For the broker's \
                 password, use `password_file` or the environment variable BESSGATE_MQTT__PASSWORD"
                    .into()
            } else if line.contains("!include") {
                "tags (`!`) are not supported; in place of `!include`, copy that file's text into this one".into()
            } else {
                format!("tags (`!`) are not supported; {QUOTE_IT}")
            }
        }
        Error::MergeValueNotMapOrSeqOfMaps { .. } => "`<<` takes an alias of a map, or a list of them".into(),
        Error::MultipleDocuments { .. } => "a second document starts here; remove the `---` above it".into(),
        Error::Budget { breach: BudgetBreach::Depth { .. }, .. } => nested_too_deep(),
        Error::Budget { .. }
        | Error::AliasReplayLimitExceeded { .. }
        | Error::AliasExpansionLimitExceeded { .. }
        | Error::AliasReplayStackDepthExceeded { .. } => "too many values, with those that aliases repeat".into(),
        Error::ExternalMessage { msg, .. } if msg.contains("recursion limit") => nested_too_deep(),
        Error::ExternalMessage { .. } if !is_near_secret(place, text) => {
            let reason = UserMessageFormatter.format_message(cause);
            format!("not valid YAML ({reason}); check the indentation, and {QUOTE_IT}")
        }
        _ => format!("not valid YAML; check the indentation, and {QUOTE_IT}"),
    })
}

fn nested_too_deep() -> String {
    format!("nested more than {MAX_NESTING} levels deep")
}

/// In `{password: a,b}` the rest of the password reads as a key. A key that starts its line is a real one.
fn may_repeat(key: &str, place: Place, text: &str) -> bool {
    let starts_line = || {
        let after = line_at(place, text).trim_start_matches([' ', '-']).strip_prefix(key);
        after.is_some_and(|after| after.starts_with(':'))
    };
    is_plain_key(key) && (!is_near_secret(place, text) || starts_line())
}

fn is_near_secret(place: Place, text: &str) -> bool {
    let lines = text.lines().skip(place.line().unwrap_or(1).saturating_sub(2)).take(2);
    lines.map(str::to_lowercase).any(|line| ["pas", "pw", "secret", "://"].iter().any(|sign| line.contains(sign)))
}

/// The parser may put an error one line before or after its cause.
fn near_lines(place: Place, text: &str) -> impl Iterator<Item = &str> {
    text.lines().skip(place.line().unwrap_or(1).saturating_sub(2)).take(3)
}

pub fn line_at(place: Place, text: &str) -> &str {
    place.line().and_then(|line| text.lines().nth(line.saturating_sub(1))).unwrap_or_default()
}
