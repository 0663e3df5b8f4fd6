//! Range checks of single keys. Each passes an absent key through.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::{At, Int, Key, Problem, Time};

pub const HOUR: Duration = Duration::from_secs(3600);
pub const DAY: Duration = Duration::from_secs(24 * 3600);

pub fn integer<T, U>(key: Key<Int<T>>, range: RangeInclusive<U>) -> Result<Option<U>, Problem>
where
    U: TryFrom<T> + PartialOrd + Display,
{
    let check = |At { value: Int(value), place }| {
        let within = U::try_from(value).ok().filter(|value| range.contains(value));
        within.ok_or_else(|| place.problem(format!("must be from {} to {}", range.start(), range.end())))
    };
    key.map(check).transpose()
}

pub fn duration(key: Key<Time>, range: RangeInclusive<Duration>) -> Result<Option<Duration>, Problem> {
    match key {
        Some(time) if !range.contains(&time.0) => {
            Err(time.problem(format!("must be from {} to {}", Time(*range.start()), Time(*range.end()))))
        }
        _ => Ok(key.map(|time| time.0)),
    }
}
