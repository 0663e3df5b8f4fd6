//! The state and the `info` of a pool, from those of its members.

use std::sync::Arc;

use crate::control::pool::split::{capacity_weights, weighted_mean};
use crate::model::number::Number;
use crate::model::report::{EnergySource, Info};
use crate::model::state::{GridState, Quantity, State, Status};

const COUNTERS: [Quantity; 2] = [Quantity::EnergyCharged, Quantity::EnergyDischarged];
/// The first of these that a member has is the pool's, unless power flows.
const STATUS_ORDER: [Status; 5] = [Status::Idle, Status::Starting, Status::Standby, Status::Off, Status::Fault];

pub struct MemberReadings {
    pub name: Arc<str>,
    pub info: Info,
    /// `None` while it is offline.
    pub state: Option<State>,
    /// The last value of each of `COUNTERS`. They stand in while it is away, so that the sum neither falls nor jumps.
    counters: [Option<f64>; 2],
}

impl MemberReadings {
    pub fn new(name: Arc<str>) -> Self {
        Self { name, info: Info::default(), state: None, counters: [None; 2] }
    }

    pub fn update(&mut self, state: State) {
        self.counters = [0, 1].map(|counter| state[COUNTERS[counter]].or(self.counters[counter]));
        self.state = Some(state);
    }

    pub fn capacity_wh(&self) -> Option<f64> {
        self.info.capacity_wh.map(|capacity| capacity.0)
    }
}

/// `None` if no member is online.
pub fn state(members: &[MemberReadings]) -> Option<State> {
    let online = || members.iter().filter_map(|member| member.state.as_ref());
    online().next()?;
    let weights = capacity_weights(&members.iter().map(MemberReadings::capacity_wh).collect::<Vec<_>>());
    let mut pool = State::default();
    for quantity in Quantity::ALL {
        let known = || online().filter_map(|state| state[quantity]);
        let value = match quantity {
            Quantity::Soc | Quantity::Soh => {
                weighted_mean(members.iter().map(|member| member.state.as_ref()?[quantity]), &weights)
            }
            Quantity::Frequency => mean(known()),
            // Only members on one DC bus have a voltage and a current in common.
            Quantity::DcVoltage | Quantity::DcCurrent if !share_a_dc_bus(online()) => None,
            Quantity::DcVoltage => mean(known()),
            Quantity::CellVoltageMin | Quantity::TemperatureMin => known().reduce(f64::min),
            Quantity::CellVoltageMax | Quantity::TemperatureMax => known().reduce(f64::max),
            Quantity::EnergyCharged => members.iter().map(|member| member.counters[0]).sum(),
            Quantity::EnergyDischarged => members.iter().map(|member| member.counters[1]).sum(),
            // A sum that lacks a member's value would be a wrong value.
            _ => {
                let has_key = |member: &&MemberReadings| member.info.state_keys.contains(&quantity.key());
                let values = members.iter().filter(has_key).filter_map(|member| Some(member.state.as_ref()?[quantity]));
                values.reduce(|sum, value| Some(sum? + value?)).flatten()
            }
        };
        pool[quantity] = value.map(|value| (value * 1e3).round() / 1e3 + 0.0);
    }
    let any = |status| online().any(|state| state.status == status);
    pool.status = match (any(Status::Charging), any(Status::Discharging), pool[Quantity::Power]) {
        (true, true, Some(watts)) if watts < 0.0 => Status::Charging,
        (_, true, _) => Status::Discharging,
        (true, ..) => Status::Charging,
        _ => STATUS_ORDER.into_iter().find(|status| any(*status)).unwrap_or_default(),
    };
    let mut grid_states = [GridState::Island, GridState::Connected, GridState::Disconnected].into_iter();
    pool.grid_state = grid_states.find(|grid| online().any(|state| state.grid_state == Some(*grid)));
    pool.remote_control = online().filter_map(|state| state.remote_control).reduce(|any, one| any || one);
    for MemberReadings { name, state, .. } in members {
        let named = |what: &Arc<str>| Arc::from(format!("{name}_{what}"));
        pool.alarms.extend(state.iter().flat_map(|state| &state.alarms).map(named));
        pool.warnings.extend(state.iter().flat_map(|state| &state.warnings).map(named));
        pool.warnings.extend(state.is_none().then(|| named(&"missing".into())));
    }
    Some(pool)
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    values.map(|value| (value, 1.0)).reduce(|all, one| (all.0 + one.0, all.1 + one.1)).map(|(sum, count)| sum / count)
}

/// Bare batteries whose voltages are within 5 % are taken to be in parallel.
fn share_a_dc_bus<'a>(states: impl Iterator<Item = &'a State>) -> bool {
    let voltages: Option<Vec<f64>> =
        states.map(|state| state[Quantity::DcVoltage].filter(|_| state[Quantity::Frequency].is_none())).collect();
    voltages.is_some_and(|all| all.iter().all(|one| all.iter().all(|other| *one <= other * 1.05)))
}

/// Without `commands`.
pub fn info(members: &[MemberReadings]) -> Info {
    let infos = || members.iter().map(|member| &member.info);
    let sum =
        |rating: fn(&Info) -> Option<Number>| infos().map(|info| rating(info).map(|it| it.0)).sum::<Option<f64>>();
    let energy_source = infos().map(|info| info.energy_source).reduce(|all, one| match (all?, one?) {
        (EnergySource::Device, EnergySource::Device) => Some(EnergySource::Device),
        _ => Some(EnergySource::Integrated),
    });
    let mut state_keys: Vec<&'static str> = Vec::new();
    for key in infos().flat_map(|info| &info.state_keys) {
        let is_possible = energy_source.flatten().is_some() || COUNTERS.iter().all(|counter| counter.key() != *key);
        state_keys.extend((is_possible && !state_keys.contains(key)).then_some(key));
    }
    let names: Vec<&str> = members.iter().map(|member| &*member.name).collect();
    Info {
        profile: "pool".into(),
        model: Some("Pool".into()),
        rated_power_w: sum(|info| info.rated_power_w).map(Number),
        capacity_wh: sum(|info| info.capacity_wh).map(Number),
        state_keys,
        energy_source: energy_source.flatten(),
        identifiers: [("members".to_owned(), names.into())].into_iter().collect(),
        ..Info::default()
    }
}
