//! The requests of a state poll: the search for the models where that is needed, then each model in turn.

use super::catalog::{self, Common, Defined, Definition, HEADER};
use super::discovery::{Discovery, Header};
use super::fetch::{Fetch, Progress};
use super::model::Model;
use super::system::System;
use crate::model::modbus::{Failure, Read, Reply, Space};
use crate::poll::map_reader::MapReader;
use crate::profile::plan::Plan;
use crate::profile::point::Point;
use crate::profile::{FoundTable, Registers};

/// Each is tried after the device has refused a read of the one before.
const READ_LIMITS: [u16; 3] = [125, 64, 32];
/// Constant models, and those that the device has refused, are read once in this many polls.
const SLOW_POLLS: u32 = 10;
/// A chain without an end marker is checked after this many polls, then after twice as many, and so on.
const FIRST_END_CHECK: u32 = 16;
const MOST_FETCH_RETRIES: u8 = 3;

type Outcome = Option<Result<(), Failure>>;

#[derive(Debug)]
pub struct Reader {
    point_starts: Vec<u16>,
    discovery: Discovery,
    models: Vec<(Header, &'static Definition)>,
    /// The rest of this poll. The next model is the last.
    queue: Vec<Fetch>,
    configured_longest_read: u16,
    longest_read: u16,
    /// What `longest_read` was before the present model was refused.
    proven_longest_read: u16,
    retries: u8,
    /// Good polls since the search last began.
    polls: u32,
    /// A battery that has once been seen may go to sleep and give no values.
    has_seen_battery: bool,
    hints_given: Vec<String>,
}

impl Reader {
    pub fn new(plan: &Plan, longest_read: Option<u16>) -> Self {
        // The longest number has four registers.
        let longest_read = longest_read.unwrap_or(READ_LIMITS[0]).max(4);
        let starts = |point: &Point| {
            plan.groups[point.group].parts().map(|part| point.place_of(part).address).collect::<Vec<_>>()
        };
        let mut point_starts: Vec<_> = plan.points.iter().flat_map(starts).collect();
        point_starts.sort_unstable();
        Self {
            point_starts,
            discovery: Discovery::new(),
            models: Vec::new(),
            queue: Vec::new(),
            configured_longest_read: longest_read,
            longest_read,
            proven_longest_read: longest_read,
            retries: 0,
            polls: 0,
            has_seen_battery: false,
            hints_given: Vec::new(),
        }
    }

    fn fetch(&self, header: Header, definition: &'static Definition) -> Fetch {
        Fetch::new(header, definition, self.longest_read, &self.point_starts)
    }

    fn queue_models(&mut self, registers: &Registers) {
        let is_due = |(_, definition): &&(Header, &Definition)| match registers.found(definition.profile_address) {
            Some(table) if definition.is_constant || is_unread(table) => self.polls.is_multiple_of(SLOW_POLLS),
            _ => true,
        };
        let due = self.models.iter().rev().filter(is_due);
        self.queue = due.map(|(header, definition)| self.fetch(*header, definition)).collect();
        if self.queue.is_empty() {
            self.discovery.start_over();
        }
    }

    fn hint(&mut self, hint: String, hints: &mut Vec<String>) {
        if !self.hints_given.contains(&hint) && self.hints_given.len() < 2 * catalog::ALL.len() {
            self.hints_given.push(hint.clone());
            hints.push(hint);
        }
    }

    fn on_discovered(&mut self, registers: &mut Registers, hints: &mut Vec<String>) -> Outcome {
        let models = self.discovery.known_models();
        if models != self.models {
            registers.forget_found();
            self.has_seen_battery = false;
        }
        self.models = models;
        // Each further device behind the same unit id, such as a meter, has a model 1 of its own.
        for (Header { id, .. }, _) in self.models.clone().into_iter().filter(|(header, _)| header.id != 1) {
            if self.discovery.headers().iter().filter(|header| header.id == id).count() > 1 {
                self.hint(format!("the device has model {id} more than once; only the first is read"), hints);
            }
        }
        self.queue = self.models.iter().rev().map(|(header, definition)| self.fetch(*header, definition)).collect();
        self.queue.is_empty().then(|| self.verdict(registers))
    }

    fn on_model_reply(
        &mut self,
        reply: Result<&[u16], &Failure>,
        registers: &mut Registers,
        hints: &mut Vec<String>,
    ) -> Outcome {
        let mut fetch = self.queue.pop()?;
        let Fetch { header, definition, .. } = fetch;
        let shorter = READ_LIMITS.into_iter().find(|limit| *limit < fetch.next_read().count);
        let words = match (reply.map(|words| fetch.on_words(words)), shorter) {
            (Ok(Progress::Complete(words)), _) => words,
            (Ok(Progress::Incomplete), _) => return self.go_on_with(fetch),
            (Ok(Progress::ScaleFactorChanged), _) if self.retries < MOST_FETCH_RETRIES => {
                self.retries += 1;
                return self.go_on_with(self.fetch(header, definition));
            }
            (Ok(Progress::ScaleFactorChanged), _) => {
                let problem = format!("the scale factors of model {} change while it is read", header.id);
                return Some(Err(Failure::BadReply(problem)));
            }
            (Ok(Progress::Moved), _) => {
                registers.forget_found();
                self.start_over();
                let problem = format!("model {} is no longer at {}", header.id, header.address);
                return Some(Err(Failure::BadReply(problem)));
            }
            (Err(Failure::Exception(2..=4)), Some(shorter)) => {
                self.longest_read = shorter;
                return self.go_on_with(self.fetch(header, definition));
            }
            (Err(failure @ Failure::Exception(2..=4)), None) => {
                self.longest_read = self.proven_longest_read;
                if !registers.found(definition.profile_address).is_none_or(is_unread) {
                    return Some(Err(failure.clone()));
                }
                self.hint(
                    format!("the device lists model {} but refuses to give it, so it is left out", header.id),
                    hints,
                );
                vec![header.id, header.length]
            }
            (Err(failure), _) => return Some(Err(failure.clone())),
        };
        let (profile_address, device_address) = (definition.profile_address, header.address);
        registers.store_found(FoundTable { profile_address, device_address, words });
        (self.retries, self.proven_longest_read) = (0, self.longest_read);
        self.queue.is_empty().then(|| self.verdict(registers))
    }

    fn go_on_with(&mut self, fetch: Fetch) -> Outcome {
        self.queue.push(fetch);
        None
    }

    /// The power of a solar inverter must not be published as that of a battery.
    fn verdict(&mut self, registers: &Registers) -> Result<(), Failure> {
        self.has_seen_battery = self.has_seen_battery || System::new(registers).has_battery();
        if self.has_seen_battery {
            return Ok(());
        }
        self.start_over();
        let common = Model::<Common>::find(registers);
        let names: Vec<_> =
            common.iter().flat_map(|common| [common.text(Common::MN), common.text(Common::MD)]).flatten().collect();
        let name = if names.is_empty() { String::new() } else { format!(" ({})", names.join(" ")) };
        Err(Failure::WrongDevice(format!(
            "this SunSpec device{name} has no battery: none of the models 124, 713, 714 and 802 reports one; if it has \
             one, try another `unit_id`, or the profile for its make"
        )))
    }
}

/// Only the header is stored of a model that the device refuses.
fn is_unread(table: &FoundTable) -> bool {
    table.words.len() <= HEADER.into()
}

impl MapReader for Reader {
    fn next_read(&self) -> Read {
        let model = || self.queue.last().map(Fetch::next_read);
        self.discovery.next_read().or_else(model).unwrap_or(Read::new(Space::Holding, self.discovery.base(), 2))
    }

    fn on_reply(
        &mut self,
        result: &Result<Reply, Failure>,
        registers: &mut Registers,
        hints: &mut Vec<String>,
    ) -> Outcome {
        let reply = match result {
            Ok(Reply::Words(words)) => Ok(words.as_slice()),
            Ok(_) => Ok([].as_slice()),
            Err(failure) => Err(failure),
        };
        let outcome = if self.discovery.next_read().is_none() {
            self.on_model_reply(reply, registers, hints)?
        } else {
            match self.discovery.on_reply(reply) {
                Ok(()) if self.discovery.next_read().is_some() => return None,
                Ok(()) => self.on_discovered(registers, hints)?,
                failed => failed,
            }
        };
        if outcome.is_ok() {
            self.polls = self.polls.wrapping_add(1);
            if self.polls >= FIRST_END_CHECK && self.polls.is_power_of_two() {
                self.discovery.retry_open_end();
            }
        }
        self.retries = 0;
        if self.discovery.next_read().is_none() {
            self.queue_models(registers);
        }
        Some(outcome)
    }

    fn start_over(&mut self) {
        self.discovery.start_over();
        self.polls = 0;
        self.longest_read = self.configured_longest_read;
        self.proven_longest_read = self.configured_longest_read;
    }

    fn reread_serial_number(&mut self) {
        let is_queued = self.queue.iter().any(|fetch| fetch.definition == Common::DEFINITION);
        let common = self.models.iter().find(|(_, definition)| *definition == Common::DEFINITION);
        if let Some(&(header, definition)) = common.filter(|_| !is_queued && !self.queue.is_empty()) {
            // It goes last, so that a request which is under way keeps its place.
            self.queue.insert(0, self.fetch(header, definition));
        }
    }

    fn probes(&self) -> Vec<Read> {
        (2..=4).map(|count| Read::new(Space::Holding, self.discovery.base(), count)).collect()
    }
}
