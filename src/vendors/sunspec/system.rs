//! Which of a device's models tells what about its battery.

use sunspec::models::model714::PrtPrtTyp as PortType;
use sunspec::models::{model103, model120, model124, model701, model802};
use sunspec::{Group, Point};

use super::catalog::{
    Ac, Battery, Dc, DcInput, DcInputs, DcPort, Inverter, Nameplate, Ratings, Storage, StorageControl,
};
use super::model::{Counts, MOST_ENERGY_WH, Model};
use crate::model::state::{GridState, Quantity, State, Status};
use crate::poll::normalizer::status_by_flow;
use crate::profile::Registers;

/// Less than this, either way, is idle.
const IDLE_POWER_W: f64 = 50.0;

/// All models of one device.
pub struct System<'a> {
    inverter: Option<Model<'a, Inverter>>,
    nameplate: Option<Model<'a, Nameplate>>,
    storage_control: Option<Model<'a, StorageControl>>,
    ac: Option<Model<'a, Ac>>,
    ratings: Option<Model<'a, Ratings>>,
    storage: Option<Model<'a, Storage>>,
    battery: Option<Model<'a, Battery>>,
    /// Only if its totals are those of the battery.
    dc: Option<Model<'a, Dc>>,
    battery_ports: Vec<Model<'a, DcPort>>,
    charge_input: Option<Model<'a, DcInput>>,
    discharge_input: Option<Model<'a, DcInput>>,
    /// The device has a DC source beside the battery, so its AC side does not show what the battery does.
    pub is_hybrid: bool,
}

fn number<G: Group, T: Counts>(model: &Option<Model<'_, G>>, point: Point<G, T>) -> Option<f64> {
    model.as_ref()?.number(point)
}

/// Devices give zero for a rating that they do not know.
fn rating<G: Group, T: Counts>(model: &Option<Model<'_, G>>, point: Point<G, T>) -> Option<f64> {
    number(model, point).filter(|rating| *rating > 0.0)
}

fn least<const N: usize>(limits: [Option<f64>; N]) -> Option<f64> {
    limits.into_iter().flatten().reduce(f64::min)
}

/// Takes off the digits that floating-point arithmetic has added.
fn tidy(value: f64) -> f64 {
    (value * 1e3).round() / 1e3 + 0.0
}

impl<'a> System<'a> {
    pub fn new(registers: &'a Registers) -> Self {
        let dc = Model::<Dc>::find(registers);
        let port_type = |port: &Model<'_, DcPort>| port.get(DcPort::PRT_TYP).flatten();
        let ports = dc.as_ref().map(Model::ports).unwrap_or_default();
        let has_storage_port = ports.iter().any(|port| port_type(port) == Some(PortType::Ess));
        let (battery_ports, other_ports): (Vec<_>, Vec<_>) =
            ports.into_iter().partition(|port| match port_type(port) {
                Some(PortType::Ess) => true,
                Some(PortType::Bidir | PortType::DcDc) => !has_storage_port,
                _ => false,
            });
        let has_other_ports = other_ports.iter().any(|port| port_type(port).is_some());

        // Fronius shows the battery as two inputs of model 160, named `StCha` and `StDisCha`.
        let inputs = Model::<DcInputs>::find(registers).map(|model| model.inputs());
        let mut has_solar_inputs = inputs.as_ref().is_some_and(Vec::is_empty);
        let (mut charge_input, mut discharge_input) = (None, None);
        for input in inputs.into_iter().flatten() {
            match input.text(DcInput::ID_STR).unwrap_or_default().replace(' ', "").to_ascii_lowercase() {
                name if name.starts_with("stcha") => charge_input = Some(input),
                name if name.starts_with("stdischa") => discharge_input = Some(input),
                _ => has_solar_inputs = true,
            }
        }
        Self {
            inverter: Model::find(registers),
            nameplate: Model::find(registers),
            storage_control: Model::find(registers),
            ac: Model::find(registers),
            ratings: Model::find(registers),
            storage: Model::find(registers),
            battery: Model::find(registers),
            dc: dc.filter(|_| !has_other_ports),
            battery_ports,
            charge_input,
            discharge_input,
            is_hybrid: has_other_ports || has_solar_inputs,
        }
    }

    /// Solar inverters list the storage models too, and fill them with "not implemented" or with zeros.
    pub fn has_battery(&self) -> bool {
        let sizes = [
            self.capacity_wh(),
            rating(&self.storage_control, StorageControl::W_CHA_MAX),
            rating(&self.battery, Battery::V),
        ];
        let is_storage_port = |port: &Model<'_, DcPort>| port.get(DcPort::PRT_TYP) == Some(Some(PortType::Ess));
        self.soc_pct().is_some_and(|soc| soc > 0.0 || (self.storage.is_some() && !self.is_hybrid))
            || sizes.iter().any(Option::is_some)
            || self.battery_ports.iter().any(is_storage_port)
    }

    pub fn fill(&self, state: &mut State) {
        use Quantity::*;
        let (dc_power_w, dc_voltage_v) = (self.dc_power_w(), self.dc_voltage_v());
        let (charged_wh, discharged_wh) = self.energy_wh().unwrap_or_default();
        let percentage = |value: Option<f64>| value.filter(|value| *value <= 100.0);
        let ac_power_w = self.ac_power_w();
        let inverter_dc = |value: Option<f64>| value.filter(|_| ac_power_w.is_some());
        let quantities = [
            (Soc, self.soc_pct()),
            (Soh, percentage(number(&self.storage, Storage::SOH)).or(percentage(number(&self.battery, Battery::SOH)))),
            (Power, ac_power_w.or(dc_power_w)),
            (ReactivePower, number(&self.ac, Ac::VAR).or(number(&self.inverter, Inverter::V_AR))),
            (Frequency, number(&self.ac, Ac::HZ).or(number(&self.inverter, Inverter::HZ))),
            (DcPower, dc_power_w.or(inverter_dc(number(&self.inverter, Inverter::DCW)))),
            (DcVoltage, dc_voltage_v.or(inverter_dc(number(&self.inverter, Inverter::DCV)))),
            (DcCurrent, self.dc_current_a()),
            (MaxChargePower, self.max_charge_power_w()),
            (MaxDischargePower, self.max_discharge_power_w()),
            (EnergyCharged, charged_wh),
            (EnergyDischarged, discharged_wh),
            (CellVoltageMin, number(&self.battery, Battery::CELL_V_MIN)),
            (CellVoltageMax, number(&self.battery, Battery::CELL_V_MAX)),
        ];
        for (quantity, value) in quantities {
            state[quantity] = value;
        }
        state.status = self.stopped_status().unwrap_or_else(|| match state[Power] {
            None => self.charge_status(),
            power_w => status_by_flow(power_w, IDLE_POWER_W),
        });
        state.grid_state = self.grid_state();
        state.remote_control = match self.battery.as_ref().and_then(|battery| battery.get(Battery::LOC_REM_CTL)) {
            Some(model802::LocRemCtl::Remote) => Some(true),
            Some(model802::LocRemCtl::Local) => Some(false),
            _ => None,
        };
    }

    fn soc_pct(&self) -> Option<f64> {
        let sources = [
            number(&self.storage, Storage::SOC),
            number(&self.battery, Battery::SOC),
            number(&self.storage_control, StorageControl::CHA_STATE),
        ];
        sources.into_iter().flatten().find(|soc| *soc <= 100.0)
    }

    /// `None` unless it is the battery's.
    fn ac_power_w(&self) -> Option<f64> {
        let power_w = number(&self.ac, Ac::W).or(number(&self.inverter, Inverter::W)).filter(|_| !self.is_hybrid)?;
        let shows_solar = matches!(
            (status_by_flow(Some(power_w), IDLE_POWER_W), self.charge_status()),
            (Status::Discharging, Status::Charging | Status::Idle) | (Status::Idle, Status::Charging)
        );
        (!self.is_rated_for_solar() || (self.power_may_include_solar() && !shows_solar)).then_some(power_w)
    }

    /// Model 120 has no type for a battery without solar panels, so this proves nothing by itself.
    fn is_rated_for_solar(&self) -> bool {
        let der_type = self.nameplate.as_ref().and_then(|nameplate| nameplate.get(Nameplate::DER_TYP));
        matches!(der_type, Some(model120::DerTyp::Pv | model120::DerTyp::PvStor))
    }

    /// The device shows neither solar inputs nor the power of its battery, so only its AC power is left.
    pub fn power_may_include_solar(&self) -> bool {
        self.is_rated_for_solar() && !self.is_hybrid && self.dc_power_w().is_none()
    }

    /// `None` unless every battery port has the value.
    fn port_total<T: Counts>(&self, point: fn() -> Point<DcPort, T>) -> Option<f64> {
        let total: Option<f64> = self.battery_ports.iter().map(|port| port.number(point())).sum();
        total.filter(|_| !self.battery_ports.is_empty()).map(tidy)
    }

    fn input_difference<T: Counts>(&self, point: fn() -> Point<DcInput, T>) -> Option<f64> {
        Some(tidy(number(&self.discharge_input, point())? - number(&self.charge_input, point())?))
    }

    fn dc_power_w(&self) -> Option<f64> {
        (self.port_total(|| DcPort::DCW))
            .or(number(&self.battery, Battery::W))
            .or(number(&self.dc, Dc::DCW))
            .or(self.input_difference(|| DcInput::DCW))
            .or_else(|| Some(tidy(number(&self.battery, Battery::V)? * number(&self.battery, Battery::A)?)))
    }

    fn dc_current_a(&self) -> Option<f64> {
        (self.port_total(|| DcPort::DCA))
            .or(number(&self.battery, Battery::A))
            .or(number(&self.dc, Dc::DCA))
            .or(self.input_difference(|| DcInput::DCA))
    }

    /// The input that is not in use may show 0 V.
    fn dc_voltage_v(&self) -> Option<f64> {
        (self.battery_ports.first().and_then(|port| port.number(DcPort::DCV)))
            .or(number(&self.battery, Battery::V))
            .or(number(&self.storage_control, StorageControl::IN_BAT_V))
            .or(rating(&self.discharge_input, DcInput::DCV))
            .or(rating(&self.charge_input, DcInput::DCV))
    }

    /// Charged and discharged, both from the same place. `None` if the device has no usable counters.
    pub fn energy_wh(&self) -> Option<(Option<f64>, Option<f64>)> {
        let at_ac = (number(&self.ac, Ac::TOT_WH_ABS), number(&self.ac, Ac::TOT_WH_INJ));
        let sources = [
            if self.is_hybrid { (None, None) } else { at_ac },
            (self.port_total(|| DcPort::DC_WH_ABS), self.port_total(|| DcPort::DC_WH_INJ)),
            (number(&self.dc, Dc::DC_WH_ABS), number(&self.dc, Dc::DC_WH_INJ)),
            (number(&self.charge_input, DcInput::DCWH), number(&self.discharge_input, DcInput::DCWH)),
        ];
        let highest =
            |(charged, discharged): (Option<f64>, Option<f64>)| charged.into_iter().chain(discharged).reduce(f64::max);
        let mut usable = sources.into_iter().filter(|pair| highest(*pair).is_some_and(|wh| wh <= MOST_ENERGY_WH));
        usable.clone().find(|pair| highest(*pair) > Some(0.0)).or(usable.next())
    }

    pub fn rated_power_w(&self) -> Option<f64> {
        (rating(&self.ratings, Ratings::W_MAX_RTG))
            .or(rating(&self.nameplate, Nameplate::W_RTG))
            .or(rating(&self.battery, Battery::W_DIS_CHA_RTE_MAX))
            .or(rating(&self.storage_control, StorageControl::W_CHA_MAX))
    }

    pub fn capacity_wh(&self) -> Option<f64> {
        (rating(&self.storage, Storage::WH_RTG))
            .or(rating(&self.battery, Battery::WH_RTG))
            .or(rating(&self.nameplate, Nameplate::WH_RTG))
    }

    /// What `WSetPct` is a percentage of.
    pub fn max_active_power_w(&self) -> Option<f64> {
        (rating(&self.ratings, Ratings::W_MAX))
            .or(rating(&self.ratings, Ratings::W_MAX_RTG))
            .or(rating(&self.nameplate, Nameplate::W_RTG))
    }

    /// For charging, and for discharging.
    pub fn battery_ratings_w(&self) -> Option<(f64, f64)> {
        let charge_w = rating(&self.ratings, Ratings::W_CHA_RTE_MAX_RTG).or(self.rated_power_w());
        charge_w.zip(rating(&self.ratings, Ratings::W_DIS_CHA_RTE_MAX_RTG).or(self.rated_power_w()))
    }

    fn current_limit_w(&self, point: Point<Battery, Option<u16>>) -> Option<f64> {
        Some((number(&self.battery, point)? * number(&self.battery, Battery::V)?).floor())
    }

    fn max_charge_power_w(&self) -> Option<f64> {
        least([
            self.battery_ratings_w().map(|(charge_w, _)| charge_w),
            number(&self.ratings, Ratings::W_CHA_RTE_MAX),
            number(&self.nameplate, Nameplate::MAX_CHA_RTE),
            number(&self.storage_control, StorageControl::W_CHA_MAX),
            rating(&self.battery, Battery::W_CHA_RTE_MAX),
            self.current_limit_w(Battery::A_CHA_MAX),
        ])
    }

    fn max_discharge_power_w(&self) -> Option<f64> {
        let stated_w = least([
            number(&self.ratings, Ratings::W_DIS_CHA_RTE_MAX),
            number(&self.nameplate, Nameplate::MAX_DIS_CHA_RTE),
            rating(&self.battery, Battery::W_DIS_CHA_RTE_MAX),
            self.current_limit_w(Battery::A_DIS_CHA_MAX),
        ]);
        least([
            self.battery_ratings_w().map(|(_, discharge_w)| discharge_w),
            rating(&self.ratings, Ratings::W_MAX),
            // Model 124 has one power for both directions.
            stated_w.or(number(&self.storage_control, StorageControl::W_CHA_MAX)),
        ])
    }

    /// `None` unless a model says that the inverter or the battery does not run.
    fn stopped_status(&self) -> Option<Status> {
        use model103::St;
        use model701::InvSt;
        use model802::State;
        let ac = self.ac.as_ref().and_then(|ac| match (ac.get(Ac::INV_ST).flatten(), ac.get(Ac::ST).flatten()) {
            (Some(InvSt::Fault), _) => Some(Status::Fault),
            (Some(InvSt::Sleeping | InvSt::Standby), _) => Some(Status::Standby),
            (Some(InvSt::Starting), _) => Some(Status::Starting),
            (Some(InvSt::Off | InvSt::ShuttingDown), _) | (None, Some(model701::St::Off)) => Some(Status::Off),
            _ => None,
        });
        let inverter = self.inverter.as_ref().and_then(|inverter| match inverter.get(Inverter::ST)? {
            St::Fault => Some(Status::Fault),
            St::Sleeping | St::Standby => Some(Status::Standby),
            St::Starting => Some(Status::Starting),
            St::Off | St::ShuttingDown => Some(Status::Off),
            _ => None,
        });
        let battery = self.battery.as_ref().and_then(|battery| match battery.get(Battery::STATE)? {
            State::Fault => Some(Status::Fault),
            State::Standby => Some(Status::Standby),
            State::Initializing => Some(Status::Starting),
            State::Disconnected | State::Suspending => Some(Status::Off),
            _ => None,
        });
        let stated = [ac, inverter, battery];
        if stated.contains(&Some(Status::Fault)) {
            return Some(Status::Fault);
        }
        // A hybrid can charge from its solar inputs while its AC side sleeps.
        let flows = self.is_hybrid && self.dc_power_w().is_some_and(|watts| watts.abs() >= IDLE_POWER_W);
        stated.into_iter().flatten().next().filter(|_| !flows)
    }

    fn charge_status(&self) -> Status {
        use model124::ChaSt;
        match self.storage_control.as_ref().and_then(|model| model.get(StorageControl::CHA_ST).flatten()) {
            Some(ChaSt::Off) => Status::Standby,
            Some(ChaSt::Charging) => Status::Charging,
            Some(ChaSt::Discharging) => Status::Discharging,
            Some(ChaSt::Empty | ChaSt::Full | ChaSt::Holding) => Status::Idle,
            _ => Status::Unknown,
        }
    }

    fn grid_state(&self) -> Option<GridState> {
        let Some(ac) = &self.ac else {
            // The older models only tell when the grid is gone.
            let events = self.inverter.as_ref()?.get(Inverter::EVT1).filter(|events| events.bits() != u32::MAX)?;
            return events.contains(model103::Evt1::GridDisconnect).then_some(GridState::Disconnected);
        };
        let forms_grid =
            ac.get(Ac::DER_MODE).flatten().is_some_and(|mode| mode.contains(model701::DerMode::GridForming));
        Some(match ac.get(Ac::CONN_ST).flatten()? {
            model701::ConnSt::Connected => GridState::Connected,
            _ if forms_grid && self.stopped_status().is_none() => GridState::Island,
            _ => GridState::Disconnected,
        })
    }
}
