//! Divides a busy link among keepalives, commands, read-backs and state polls, so that none can starve another.
//!
//! This is stride scheduling: each turn adds to its kind's account, and the kind with the lowest account goes next.
//! A kind that has been idle has saved nothing up, so on a link with time to spare the plain priorities decide.

use crate::model::modbus::Priority;

/// What one turn costs. When all four wait, they get 3, 3, 2 and 4 of every 12 turns.
const COSTS: [(Priority, u64); 4] =
    [(Priority::Keepalive, 4), (Priority::Command, 4), (Priority::ReadBack, 6), (Priority::State, 3)];

#[derive(Default)]
pub struct Shares {
    accounts: [u64; COSTS.len()],
    /// The account of the last turn before it was charged.
    level: u64,
}

impl Shares {
    /// The lowest goes first. A release goes before all others, and what has no share goes after them.
    pub fn rank(&self, priority: Priority) -> (u64, Priority) {
        let account = match COSTS.iter().position(|(kind, _)| *kind == priority) {
            Some(kind) => self.accounts[kind].max(self.level),
            None if priority == Priority::Release => 0,
            None => u64::MAX,
        };
        (account, priority)
    }

    pub fn charge(&mut self, priority: Priority) {
        if let Some(kind) = COSTS.iter().position(|(kind, _)| *kind == priority) {
            self.level = self.accounts[kind].max(self.level);
            self.accounts[kind] = self.level + COSTS[kind].1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_gets_its_share_of_a_full_link() {
        let kinds = [Priority::Keepalive, Priority::Command, Priority::ReadBack, Priority::State, Priority::Detail];
        let (mut shares, mut turns) = (Shares::default(), [0; 5]);
        for _ in 0..1200 {
            let next = (0..kinds.len()).min_by_key(|kind| shares.rank(kinds[*kind])).unwrap();
            assert!(shares.rank(Priority::Release) < shares.rank(kinds[next]));
            shares.charge(kinds[next]);
            turns[next] += 1;
        }
        assert_eq!(turns, [300, 300, 200, 400, 0]);
    }
}
