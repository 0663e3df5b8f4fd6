//! A profile's `state` and `info` sections as they are written.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::model::state::GridState;
use crate::profile::lists::{AnyShape, Entries, PointNames};
use crate::yaml::{At, Flag, Text, Word};

pub type QuantityFile = At<AnyShape<Text, Vec<Text>, FormulaFile>>;

/// A key of the state that no single point gives.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FormulaFile {
    /// The key is `discharge` minus `charge`.
    pub charge: Option<At<Text>>,
    pub discharge: Option<At<Text>>,
    /// The key is this limit of the current, without its sign, times `dc_voltage_v`.
    pub current: Option<At<Text>>,
    /// The key is the first of these that is neither null nor zero.
    pub first_nonzero: Option<At<PointNames>>,
}

macro_rules! state_file {
    ($($key:ident)*) => {
        /// Where each key of `state` comes from. Of a list of points, the first that the device has counts.
        #[derive(Debug, Default, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct StateFile {
            pub status: Option<ChoiceFile<Word<StatusFile>>>,
            pub grid_state: Option<ChoiceFile<Word<GridState>>>,
            pub remote_control: Option<ChoiceFile<Flag>>,
            $(pub $key: Option<QuantityFile>,)*
            pub alarms: Option<Vec<AlarmFile>>,
            pub warnings: Option<Vec<AlarmFile>>,
        }

        impl StateFile {
            pub fn quantity(&self, key: &str) -> Option<&QuantityFile> {
                match key {
                    $(stringify!($key) => self.$key.as_ref(),)*
                    _ => None,
                }
            }
        }
    };
}

state_file! {
    soc_pct soh_pct power_w reactive_power_var frequency_hz dc_power_w dc_voltage_v dc_current_a
    max_charge_power_w max_discharge_power_w energy_charged_wh energy_discharged_wh
    cell_voltage_min_v cell_voltage_max_v temperature_min_c temperature_max_c
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ChoiceFile<T> {
    pub point: At<Text>,
    /// By the point's words or bit names. The first that applies counts.
    pub values: Entries<At<Text>, T>,
    pub otherwise: Option<T>,
    /// While the point has no value.
    pub if_unknown: Option<T>,
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum StatusFile {
    /// Charging, discharging or idle, by the power.
    Running,
    Charging,
    Discharging,
    Idle,
    Standby,
    Starting,
    Off,
    Fault,
    Unknown,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AlarmFile {
    pub point: At<Text>,
    /// No other of the point's words or bit names counts.
    pub only: Option<Vec<At<Text>>>,
    /// These do not count.
    pub except: Option<Vec<At<Text>>>,
}

/// The point behind each key of `info`.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct InfoFile {
    pub model: Option<At<Text>>,
    pub serial_number: Option<At<Text>>,
    pub firmware: Option<At<Text>>,
    pub rated_power_w: Option<At<Text>>,
    pub capacity_wh: Option<At<Text>>,
    /// Further points, each under its own name.
    pub identifiers: Option<Vec<At<Text>>>,
}
