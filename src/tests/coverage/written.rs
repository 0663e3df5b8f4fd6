//! Sends commands, and holds the simulators' write logs against a list.

use std::collections::BTreeSet;

use bessgate_sim::{Simulator, Space};
use serde::Serialize;
use serde_json::{Value, json};

use super::list::{Entry, List};
use crate::tests::rig::{Rig, pass};

/// Addresses as the manual prints them, each with its value.
type Words<'a> = &'a [(u16, u16)];

pub struct Commands {
    list: List,
    reached: BTreeSet<(Space, u16)>,
}

pub struct Device<'a> {
    commands: &'a mut Commands,
    rig: &'a Rig,
    simulator: &'a Simulator,
}

impl Commands {
    pub fn new(list: List) -> Self {
        Self { list, reached: BTreeSet::new() }
    }

    pub fn to<'a>(&'a mut self, rig: &'a Rig, simulator: &'a Simulator) -> Device<'a> {
        Device { commands: self, rig, simulator }
    }

    /// And nothing else.
    pub fn reached_everything_writable(&self) {
        let writable = self.list.entries.iter().filter(|entry| entry.is_written()).flat_map(Entry::addresses);
        assert_eq!(self.reached, writable.collect());
    }
}

impl Device<'_> {
    /// The command is applied, and these are among its writes, in this order.
    pub async fn sends(&mut self, command: Value, expected: Words<'_>) {
        self.simulator.clear_log();
        self.rig.apply(command.clone()).await;
        let mut written = Vec::new();
        for write in self.simulator.executed_writes() {
            let space = if write.function == 5 { Space::Coil } else { Space::Holding };
            for (address, value) in write.words() {
                let address = address + self.commands.list.first_address;
                self.commands.reached.insert((space, address));
                written.push((address, value));
            }
        }
        let mut rest = written.iter();
        assert!(expected.iter().all(|word| rest.any(|other| other == word)), "{command} wrote {written:?}");
        // The next command is judged on the state that this one leads to.
        pass(3).await;
        assert_eq!(self.simulator.breaches(), [], "after {command}");
    }

    pub async fn mode(&mut self, mode: &str, expected: Words<'_>) {
        self.sends(json!({"action": "set_mode", "mode": mode}), expected).await;
    }

    pub async fn point(&mut self, point: &str, value: impl Serialize, expected: Words<'_>) {
        self.sends(json!({"action": "write", "point": point, "value": value}), expected).await;
    }
}
