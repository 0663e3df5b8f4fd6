//! What the residential systems share. Each runs the house by itself until a client takes control,
//! and is described by a [`Make`]: its measurements, its settings, and what the settings command.

mod registers;
mod state;

use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::time::Duration;

pub use registers::{Format, RATED, Setting, Value};
pub use state::State;

use super::{Device, Pace, Verdict, due, earliest};
use crate::pdu::{Call, ILLEGAL_ADDRESS, ILLEGAL_VALUE, Read};
use crate::plant::{Plant, Power};
use crate::record::Findings;
use crate::{Port, Rule, Space, Write};

/// A few retries after lost replies stay below this; a keepalive soon reaches it.
const CYCLIC_REWRITES: u32 = 5;

pub trait Make: Send + 'static {
    const FUNCTIONS: &'static [u8];
    const SETTINGS: &'static [Setting];
    /// Addresses that can be read, as `FILLER` where the simulator has no value. Others are refused.
    const BLOCKS: &'static [RangeInclusive<u16>];
    const FILLER: u16 = 0;
    /// Function 4 reads only measurements and function 3 only settings. Otherwise both read all.
    const SEPARATE_SPACES: bool = false;
    /// A read that begins or ends inside a value is refused.
    const ALIGNED_READS: bool = false;
    /// How long the power takes to follow a new command.
    const REACTION: Duration = Duration::ZERO;
    const DEAF_AFTER_CONNECT: Duration = Duration::ZERO;

    fn low_word_first(_plant: &Plant) -> bool {
        false
    }

    /// The least time between this request and the one before it.
    fn gap(_call: &Call) -> Option<Duration> {
        None
    }

    /// Whether this installation has the register at this unit id.
    fn vet_address(_plant: &Plant, _unit_id: u8, _address: u16) -> Verdict {
        Ok(())
    }

    /// The read-only value that begins at `address`.
    fn measurement(state: &State, plant: &Plant, address: u16) -> Option<Value>;

    fn read_setting(state: &State, _plant: &Plant, address: u16) -> f64 {
        state.get(address)
    }

    fn write_setting(state: &mut State, _plant: &Plant, address: u16, value: f64) {
        state.set(address, value);
    }

    /// The timer that `write_setting` started has run out.
    fn time_out(_state: &mut State) {}

    /// The power that a client commands, positive for discharge. `None` while it runs by itself.
    fn command(state: &State, plant: &Plant) -> Option<f64>;

    fn under_remote_control(state: &State, plant: &Plant) -> bool {
        Self::command(state, plant).is_some()
    }

    /// What the battery is asked for, before its own limits.
    fn battery_power_w(_state: &State, plant: &Plant, command: Option<f64>) -> f64 {
        command.unwrap_or(self_consumption_w(plant))
    }
}

/// The battery covers the house, and takes the solar power that is left.
pub fn self_consumption_w(plant: &Plant) -> f64 {
    plant.site_load_w - plant.pv_w
}

/// The current of a make whose sources do not agree on its sign: positive when charging, unless reversed.
pub use super::bare::reported_current_a;

pub struct Residential<M> {
    state: State,
    /// The command that the power follows, and when it takes up a newer one.
    followed: Option<f64>,
    reacts_at: Option<Duration>,
    remote: bool,
    make: PhantomData<M>,
}

impl<M: Make> Residential<M> {
    pub fn boot(plant: &Plant) -> Box<dyn Device> {
        Self::with_state(State::new(M::SETTINGS, plant))
    }

    fn with_state(state: State) -> Box<dyn Device> {
        Box::new(Self { state, followed: None, reacts_at: None, remote: false, make: PhantomData })
    }

    fn setting(address: u16) -> Option<&'static Setting> {
        M::SETTINGS.iter().find(|setting| setting.address == address)
    }

    /// The value that covers `address`, and which of its words that is.
    fn value_around(&self, plant: &Plant, space: Space, address: u16) -> Option<(Value, u16)> {
        let holds = |own: Space| space == own || !M::SEPARATE_SPACES;
        let value_at = |first: u16| match Self::setting(first).filter(|_| holds(Space::Holding)) {
            Some(setting) => Some(setting.format.encode(M::read_setting(&self.state, plant, first))),
            None => M::measurement(&self.state, plant, first).filter(|_| holds(Space::Input)),
        };
        let nearest = (0..Value::MOST_WORDS).find_map(|index| Some((value_at(address.checked_sub(index)?)?, index)));
        nearest.filter(|(value, index)| *index < value.words())
    }

    /// The settings that a write covers with their new values, or the rule that it breaks.
    fn decode(plant: &Plant, write: &Write) -> Result<Vec<(&'static Setting, f64)>, (Rule, String)> {
        let (mut words, mut settings) = (write.values.as_slice(), Vec::new());
        while !words.is_empty() {
            let address = write.address.saturating_add((write.values.len() - words.len()) as u16);
            let setting = Self::setting(address);
            let setting = setting.ok_or_else(|| (Rule::UndefinedAddress, format!("{address} is not writable")))?;
            let decoded = setting.format.decode(words, M::low_word_first(plant));
            let (value, rest) = decoded.ok_or_else(|| (Rule::SplitValue, format!("half of the value at {address}")))?;
            if !setting.allows(value, plant) {
                return Err((Rule::OutOfRange, format!("{value} at {address}")));
            }
            settings.push((setting, value));
            words = rest;
        }
        Ok(settings)
    }

    fn follow(&mut self, plant: &Plant, command: Option<f64>) {
        if command == self.followed || *self.reacts_at.get_or_insert(plant.now + M::REACTION) <= plant.now {
            (self.followed, self.reacts_at) = (command, None);
        }
    }
}

impl<M: Make> Device for Residential<M> {
    fn functions(&self, _port: Port) -> &'static [u8] {
        M::FUNCTIONS
    }

    fn pace(&self, _port: Port, call: &Call) -> Option<Pace> {
        M::gap(call).map(|gap| Pace { lanes: (0, 0), gap })
    }

    fn deaf_after_connect(&self) -> Duration {
        M::DEAF_AFTER_CONNECT
    }

    fn vet_unit(&self, plant: &Plant, unit_id: u8, call: &Call) -> Verdict {
        let (first, count) = call.span();
        (first..=u16::MAX).take(count.into()).try_for_each(|address| M::vet_address(plant, unit_id, address))
    }

    fn vet_read(&mut self, plant: &Plant, read: Read, findings: &mut Findings) -> Verdict {
        let Read { space, first, last } = read;
        if let Some(setting) = M::SETTINGS.iter().find(|it| !it.readable && (first..=last).contains(&it.address)) {
            findings.add(Rule::UndefinedAddress, format!("{} is write-only", setting.address));
            return Err(ILLEGAL_ADDRESS);
        }
        let around = |address| self.value_around(plant, space, address);
        if M::ALIGNED_READS
            && (around(first).is_some_and(|(_, index)| index > 0)
                || around(last).is_some_and(|(value, index)| index + 1 < value.words()))
        {
            findings.add(Rule::SplitValue, format!("{first}..={last} begins or ends inside a value"));
            return Err(ILLEGAL_ADDRESS);
        }
        Ok(())
    }

    fn vet_write(&mut self, plant: &Plant, write: &Write, findings: &mut Findings) -> Verdict {
        let settings = Self::decode(plant, write).map_err(|(rule, detail)| {
            findings.add(rule, detail);
            if rule == Rule::OutOfRange { ILLEGAL_VALUE } else { ILLEGAL_ADDRESS }
        })?;
        for (Setting { address, .. }, value) in settings.into_iter().filter(|(setting, _)| setting.in_flash) {
            if self.state.count_rewrite(*address, value) == CYCLIC_REWRITES {
                findings.add(Rule::FlashWear, format!("{address} is kept in flash, and is written cyclically"));
            }
        }
        Ok(())
    }

    fn read(&self, plant: &Plant, space: Space, address: u16) -> Option<u16> {
        if !matches!(space, Space::Input | Space::Holding) {
            return None;
        }
        match self.value_around(plant, space, address) {
            Some((value, index)) => value.word(index, M::low_word_first(plant)),
            None => M::BLOCKS.iter().any(|block| block.contains(&address)).then_some(M::FILLER),
        }
    }

    fn write(&mut self, plant: &mut Plant, write: &Write) {
        for (setting, value) in Self::decode(plant, write).unwrap_or_default() {
            M::write_setting(&mut self.state, plant, setting.address, value);
        }
    }

    fn settle(&mut self, plant: &mut Plant) -> Power {
        if due(self.state.deadline, plant) {
            let before = M::command(&self.state, plant);
            self.state.deadline = None;
            M::time_out(&mut self.state);
            plant.watchdog_trips += u32::from(before != M::command(&self.state, plant));
        }
        self.remote = M::under_remote_control(&self.state, plant);
        self.follow(plant, M::command(&self.state, plant));
        if !self.state.is_running(plant) {
            return Power::ZERO;
        }
        // In an island the house decides the power.
        plant.limit(Power::active(M::battery_power_w(&self.state, plant, self.followed.filter(|_| plant.grid))))
    }

    fn next_timer(&self, _plant: &Plant) -> Option<Duration> {
        earliest([self.state.deadline, self.reacts_at])
    }

    fn commanded(&self, plant: &Plant) -> Power {
        Power::active(M::command(&self.state, plant).unwrap_or(0.0))
    }

    fn under_remote_control(&self) -> bool {
        self.remote
    }

    fn set_running(&mut self, _plant: &Plant, running: bool) {
        self.state.stopped = !running;
    }

    fn rebooted(&self, plant: &Plant) -> Option<Box<dyn Device>> {
        let mut state = State::new(M::SETTINGS, plant);
        for setting in M::SETTINGS.iter().filter(|setting| setting.in_flash) {
            state.set(setting.address, self.state.get(setting.address));
        }
        Some(Self::with_state(state))
    }
}
