//! Takes what the broker brings to the device that it is for.

use tokio::time::Instant;

use super::Site;
use crate::control::parse_command;
use crate::gateway::device::Input;
use crate::model::command::{BadCommand, Command};
use crate::model::report::{CommandResult, Observer, Outcome, Report};
use crate::mqtt::{Inbound, MAX_COMMAND_BYTES};

/// A longer level is no typing mistake, and gets no answer.
const LONGEST_MISSPELT_NAME: usize = 64;

impl Site {
    pub(super) async fn route(&mut self, inbound: Inbound) {
        match inbound {
            Inbound::Command { device, field, payload, retained } => {
                let command = parse_command(field.as_deref(), &payload);
                let command = if retained {
                    let reason = "it was retained by the broker, so it is old; send commands without the retain flag";
                    Err(BadCommand { id: id_of(command), reason: reason.into() })
                } else {
                    command
                };
                self.deliver(&device, command).await;
            }
            Inbound::Oversized { device, bytes } => {
                let reason = format!("it has {bytes} bytes, and a command may have {MAX_COMMAND_BYTES}");
                self.deliver(&device, Err(BadCommand { id: None, reason })).await;
            }
            Inbound::Repeated { device, field, payload } => {
                let command = parse_command(field.as_deref(), &payload);
                self.deliver(&device, command.map(|command| Command { renew_only: true, ..command })).await;
            }
            Inbound::StateWanted { device } => {
                self.tell(&device, Input::PollSoon).await;
            }
            Inbound::Connected | Inbound::Disconnected => {
                for controller in self.pools.iter_mut().filter_map(|pool| pool.controller.as_mut()) {
                    controller.broker_changed(inbound == Inbound::Connected, Instant::now());
                }
                for link in self.links.values() {
                    link.tell_all(Input::Broker { connected: inbound == Inbound::Connected }).await;
                }
            }
        }
    }

    async fn deliver(&mut self, name: &str, command: Result<Command, BadCommand>) {
        if let Some(pool) = self.pools.iter_mut().find(|pool| &*pool.settings.device.name == name) {
            return pool.command(command, Instant::now());
        }
        let command = command.and_then(|command| match self.pool_refusal(name, &command) {
            Some(reason) => Err(BadCommand { id: command.id, reason }),
            None => Ok(command),
        });
        if self.members.get(name).is_some_and(|member| !member.retiring) {
            self.tell(name, Input::Command(command)).await;
            return;
        }
        let mut wanted = self.wanted.iter().chain(self.wanted_pools.iter().map(|pool| &pool.device));
        let reason = if self.members.contains_key(name) || wanted.any(|device| &*device.name == name) {
            "the gateway is stopping or reloading this device"
        } else if self.wanted.is_empty() {
            "the gateway is stopping, or has no devices"
        } else {
            "the gateway has no device of this name"
        };
        if name.len() <= LONGEST_MISSPELT_NAME && !name.contains(char::is_control) {
            let time = (self.surroundings.clock)();
            let result =
                CommandResult { id: id_of(command), status: Outcome::Rejected, reason: Some(reason.into()), time };
            self.surroundings.outbox.device(name).observe(&Report::Result(&result));
        }
    }
}

fn id_of(command: Result<Command, BadCommand>) -> Option<String> {
    command.map_or_else(|bad| bad.id, |command| command.id)
}
