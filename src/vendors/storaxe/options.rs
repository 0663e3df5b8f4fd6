//! The StoraXe's `options`.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::vendors::options::{GivenOptions, options_file};
use crate::yaml::{Flag, Int, Problem, Time, Word, bounds};

options_file! {
    /// StoraXe: the version of its Modbus interface, since it reports none above 14. Default: as reported.
    interface_version: Int<u16>,
    /// StoraXe: how many racks to read, up to 128. Default: as reported.
    racks: Int<u16>,
    /// StoraXe: how many power units to read, up to 12. Default: as reported.
    power_units: Int<u16>,
    /// StoraXe: how long it keeps a setpoint without the gateway, 20s to 900s. Default: 60s.
    watchdog_timeout: Time,
    /// StoraXe: the state in which a setpoint starts a stopped system. Default: auto.
    run_state: Word<RunState>,
    /// StoraXe: float is for plants above 3.2 MW. Default: integer.
    setpoint_format: Word<SetpointFormat>,
    /// StoraXe: change the sign of reactive power. Default: false.
    invert_reactive_power: Flag,
}

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub interface_version: Option<u16>,
    pub racks: Option<u16>,
    pub power_units: Option<u16>,
    pub watchdog_timeout: Duration,
    pub run_state: RunState,
    pub setpoint_format: SetpointFormat,
    pub invert_reactive_power: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RunState {
    Auto,
    Grid,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SetpointFormat {
    Integer,
    Float,
}

impl Options {
    pub fn read(given: &GivenOptions) -> Result<Self, Problem> {
        let file = OptionsFile::read(given)?;
        if let Some(timeout) = file.watchdog_timeout.filter(|timeout| timeout.0.subsec_nanos() != 0) {
            return Err(timeout.problem("must be whole seconds, from 20s to 900s"));
        }
        let seconds = Duration::from_secs;
        Ok(Self {
            interface_version: bounds::integer(file.interface_version, 1..=255)?,
            racks: bounds::integer(file.racks, 0..=128)?,
            power_units: bounds::integer(file.power_units, 0..=12)?,
            watchdog_timeout: bounds::duration(file.watchdog_timeout, seconds(20)..=seconds(900))?
                .unwrap_or(seconds(60)),
            run_state: file.run_state.map_or(RunState::Auto, |state| state.0),
            setpoint_format: file.setpoint_format.map_or(SetpointFormat::Integer, |format| format.0),
            invert_reactive_power: file.invert_reactive_power.is_some_and(|flag| flag.0),
        })
    }
}
