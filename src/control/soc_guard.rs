//! The SoC limit of one direction. It closes at once, and opens only after a sustained recovery past a margin.

use std::time::Duration;

use tokio::time::Instant;

const MARGIN_PCT: f64 = 2.0;
const WIDEST_MARGIN_PCT: f64 = 10.0;
const SUSTAINED: Duration = Duration::from_secs(5);
/// A limit that is reached again this soon after it has opened was reached by the sag under load, not by use.
const SAG_TIME: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum SocGuard {
    #[default]
    Open,
    Closed {
        margin_pct: f64,
        recovered_since: Option<Instant>,
    },
    Reopened {
        at: Instant,
        headroom_pct: f64,
    },
}

impl SocGuard {
    /// `headroom_pct` is how far the SoC is from the limit. `in_use` is set while a lease asks for this direction.
    pub fn observe(&mut self, headroom_pct: Option<f64>, in_use: bool, now: Instant) {
        let closed = |margin_pct| Self::Closed { margin_pct, recovered_since: None };
        *self = match (*self, headroom_pct) {
            (Self::Closed { margin_pct, recovered_since }, Some(headroom_pct)) if headroom_pct >= margin_pct => {
                match recovered_since {
                    Some(since) if now >= since + SUSTAINED => Self::Reopened { at: now, headroom_pct },
                    _ => Self::Closed { margin_pct, recovered_since: recovered_since.or(Some(now)) },
                }
            }
            (Self::Closed { margin_pct, .. }, _) => closed(margin_pct),
            (open, headroom) if !in_use || headroom.is_none_or(|headroom| headroom > 0.0) => open,
            (Self::Reopened { at, headroom_pct }, _) if now < at + SAG_TIME => {
                closed((headroom_pct + MARGIN_PCT).min(WIDEST_MARGIN_PCT))
            }
            _ => closed(MARGIN_PCT),
        };
    }

    pub fn is_closed(self) -> bool {
        matches!(self, Self::Closed { .. })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One reading a second; `#` where the guard is closed after it.
    fn play(headroom: &[f64]) -> String {
        let (mut guard, start) = (SocGuard::default(), Instant::now());
        let readings = (0..).zip(headroom).map(|(second, headroom)| {
            guard.observe(Some(*headroom).filter(|known| !known.is_nan()), true, start + Duration::from_secs(second));
            if guard.is_closed() { '#' } else { '.' }
        });
        readings.collect()
    }

    #[test]
    fn it_closes_at_the_limit_and_stays_closed_within_the_margin() {
        assert_eq!(play(&[1.0, 0.1, 0.0, 1.0, 1.9, 1.9, 1.9, 1.9, 1.9, 1.9, 1.9]), "..#########");
    }

    #[test]
    fn it_opens_after_five_seconds_past_the_margin() {
        assert_eq!(play(&[0.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 1.0]), "######..");
    }

    #[test]
    fn a_dip_or_an_unknown_reading_starts_the_wait_again() {
        for interruption in [1.0, f64::NAN] {
            assert_eq!(play(&[0.0, 40.0, 40.0, 40.0, interruption, 40.0, 40.0, 40.0, 40.0, 40.0]), "##########");
        }
    }

    #[test]
    fn a_sag_wider_than_the_margin_opens_it_only_once() {
        let (sag, rest) = (&[0.0][..], &[4.0; 8][..]);
        assert_eq!(play(&[sag, rest, sag, rest, &[6.0; 6]].concat()), "######...##############.");
    }

    #[test]
    fn a_limit_that_no_lease_has_met_needs_no_recovery() {
        let mut guard = SocGuard::default();
        guard.observe(Some(-5.0), false, Instant::now());
        assert!(!guard.is_closed());
    }
}
