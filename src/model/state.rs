//! The normalized state: the same keys for every device.
//!
//! Positive power and current mean discharge; positive reactive power means over-excited.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use super::number::Number;
use super::time::Timestamp;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Charging,
    Discharging,
    /// Running, at about zero power.
    Idle,
    Standby,
    Starting,
    Off,
    /// Stopped by an alarm.
    Fault,
    #[default]
    Unknown,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum GridState {
    Connected,
    Island,
    Disconnected,
}

macro_rules! quantities {
    ($($variant:ident $key:literal,)*) => {
        /// A numeric key of the state.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Quantity {
            $($variant,)*
        }

        impl Quantity {
            pub const ALL: [Self; [$($key,)*].len()] = [$(Self::$variant,)*];

            pub const fn key(self) -> &'static str {
                match self {
                    $(Self::$variant => $key,)*
                }
            }

            const fn json_lead(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!(",\"", $key, "\":"),)*
                }
            }
        }
    };
}

quantities! {
    Soc "soc_pct",
    Soh "soh_pct",
    Power "power_w",
    ReactivePower "reactive_power_var",
    Frequency "frequency_hz",
    DcPower "dc_power_w",
    DcVoltage "dc_voltage_v",
    DcCurrent "dc_current_a",
    MaxChargePower "max_charge_power_w",
    MaxDischargePower "max_discharge_power_w",
    EnergyCharged "energy_charged_wh",
    EnergyDischarged "energy_discharged_wh",
    CellVoltageMin "cell_voltage_min_v",
    CellVoltageMax "cell_voltage_max_v",
    TemperatureMin "temperature_min_c",
    TemperatureMax "temperature_max_c",
}

/// Index it with a [`Quantity`]. What the device cannot say is `None`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct State {
    pub status: Status,
    pub grid_state: Option<GridState>,
    pub remote_control: Option<bool>,
    quantities: [Option<f64>; Quantity::ALL.len()],
    pub alarms: Vec<Arc<str>>,
    pub warnings: Vec<Arc<str>>,
}

impl Index<Quantity> for State {
    type Output = Option<f64>;

    fn index(&self, quantity: Quantity) -> &Option<f64> {
        &self.quantities[quantity as usize]
    }
}

impl IndexMut<Quantity> for State {
    fn index_mut(&mut self, quantity: Quantity) -> &mut Option<f64> {
        &mut self.quantities[quantity as usize]
    }
}

/// What a later run needs to go on with a lifetime counter whose register wraps.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct WrappedCounter {
    pub total_wh: f64,
    /// The part of the total that the register no longer shows.
    pub wrapped_wh: f64,
}

/// Of the energy charged and the energy discharged.
pub type WrappedCounters = [Option<WrappedCounter>; 2];

/// The payload of `<device>/state`.
#[derive(Debug, Clone, Copy)]
pub struct StateMessage<'a> {
    pub time: Timestamp,
    pub seq: u64,
    pub state: &'a State,
}

impl StateMessage<'_> {
    /// The same text as through `Serialize`, which spends most of its time on escaping the keys. Every poll sends one.
    pub fn write_json(&self, json: &mut Vec<u8>) -> serde_json::Result<()> {
        fn entry(json: &mut Vec<u8>, lead: &str, value: &impl Serialize) -> serde_json::Result<()> {
            json.extend_from_slice(lead.as_bytes());
            serde_json::to_writer(json, value)
        }
        entry(json, r#"{"time":"#, &self.time)?;
        entry(json, r#","seq":"#, &self.seq)?;
        entry(json, r#","status":"#, &self.state.status)?;
        entry(json, r#","grid_state":"#, &self.state.grid_state)?;
        entry(json, r#","remote_control":"#, &self.state.remote_control)?;
        for quantity in Quantity::ALL {
            entry(json, quantity.json_lead(), &self.state[quantity].map(Number))?;
        }
        entry(json, r#","alarms":"#, &self.state.alarms)?;
        entry(json, r#","warnings":"#, &self.state.warnings)?;
        json.push(b'}');
        Ok(())
    }
}

impl Serialize for StateMessage<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("time", &self.time)?;
        map.serialize_entry("seq", &self.seq)?;
        map.serialize_entry("status", &self.state.status)?;
        map.serialize_entry("grid_state", &self.state.grid_state)?;
        map.serialize_entry("remote_control", &self.state.remote_control)?;
        for quantity in Quantity::ALL {
            map.serialize_entry(quantity.key(), &self.state[quantity].map(Number))?;
        }
        map.serialize_entry("alarms", &self.state.alarms)?;
        map.serialize_entry("warnings", &self.state.warnings)?;
        map.end()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_writers_give_the_same_text() {
        let mut state = State { grid_state: Some(GridState::Island), alarms: vec!["a\"b".into()], ..State::default() };
        (state[Quantity::Soc], state[Quantity::Power]) = (Some(55.5), Some(-0.0));
        state[Quantity::TemperatureMax] = Some(f64::NAN);
        let (message, mut json) = (StateMessage { time: Timestamp::now(), seq: 7, state: &state }, Vec::new());
        message.write_json(&mut json).unwrap();
        assert_eq!(String::from_utf8(json).unwrap(), serde_json::to_string(&message).unwrap());
    }
}
