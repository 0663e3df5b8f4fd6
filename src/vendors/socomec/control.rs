//! Socomec SUNSYS PCS²: its setpoints, modes and preconditions (manual, 2.1 and 2.2).

use std::time::Duration;

use tokio::time::Instant;

use super::battery::{self, CHARGE, DISCHARGE, Direction, LEAD_ACID};
use super::normalize::{MAINTENANCE, REMOTE_COMMANDS_DISABLED, SYSTEM_STATES};
use super::points::{self, Bounds, CONNECTION_STRATEGY};
use super::sequences::{
    self, ALARM_STATE, CONTROLS, CRITICAL_ALARM, ENABLE, INVERTER_READY, MODE_ENABLED, MODE_ENDED, NO_OPERATION,
    NORMAL, OPERATION_MODE, POWER_SETPOINTS, SLEEP, SWITCH_ON, SWITCHED_ON, clear, has_status, is_enabled_in,
    is_working_for_client, start_in,
};
use crate::control::driver::{
    Driver, Goal, Held, Interruption, Inverter, KeepaliveSchedule, Mode, MovingLimits, Range, Sequence, Step, View,
    signed_counts,
};
use crate::model::modbus::{Read, Space, Write};
use crate::model::state::Quantity;
use crate::profile::WritablePoint;

const NOMINAL_POWER: u16 = 0x1001;
const WATCHDOG_MONITOR: u16 = 0x1108;
const ALARMS: u16 = 0x1152;
const WARNINGS: u16 = 0x1153;
const GRID_FREQUENCY: u16 = 0x115B;
const CAPABILITY: u16 = 0x1169;
/// Of the system and of all modules. They are two tables, which no request may cross (1.1).
const ALARM_TABLES: [Read; 2] = [Read::new(Space::Holding, 0x1040, 4), Read::new(Space::Holding, 0x1044, 4)];

const WATCHDOG_ALARM: u16 = 1 << 0;
const LOCAL_MODE: u16 = 1 << 12;
const SOH_PROCEDURE: u16 = 5;
/// That procedure needs a full battery (2.5.5), and the SoC is rounded to whole percent.
const FULL_SOC_PCT: f64 = 99.0;
/// 100 % and 110 % of the nominal power.
const FULL_COUNTS: u16 = 16384;
const OVERLOAD_COUNTS: u16 = 18022;

pub static MODES: [Mode; 8] = [
    Mode::new("off", NO_OPERATION),
    Mode::new("standby", NO_OPERATION),
    Mode::new("no_operation", NO_OPERATION),
    Mode::new("normal", NORMAL),
    Mode::new("commissioning", 2).leased().hazardous(),
    Mode::new("equalization", 3).leased().hazardous(),
    Mode::new("soh_calculation", SOH_PROCEDURE).leased().hazardous(),
    Mode::new("calibration", 10).leased().hazardous(),
];

pub struct Socomec {
    allow_overload: bool,
    bounds: Bounds,
}

impl Socomec {
    pub fn new(allow_overload: bool) -> Self {
        Self { allow_overload, bounds: Bounds::default() }
    }
}

impl Driver for Socomec {
    fn inverter(&self) -> Option<&dyn Inverter> {
        Some(self)
    }

    fn observe(&mut self, view: &View, _now: Instant) {
        self.bounds.observe(view);
    }

    fn why_not_remote(&self, view: &View) -> Option<String> {
        let is_local = view.holding(WARNINGS).is_some_and(|warnings| warnings & LOCAL_MODE != 0);
        let reason = match view.holding(SYSTEM_STATES).filter(|_| !is_local)? {
            states if states & MAINTENANCE != 0 => "the PCS is in maintenance mode (0x1020), and takes no commands",
            states if states & REMOTE_COMMANDS_DISABLED != 0 => {
                "remote commands are disabled (0x1020); enable them at the display of the PCS"
            }
            _ => return None,
        };
        Some(reason.into())
    }

    fn reset_alarms(&self) -> Option<Sequence> {
        Some(Sequence { steps: sequences::reset_alarms(), release_first: false })
    }

    fn has_only_watchdog_alarm(&self, view: &View) -> bool {
        view.holding(ALARMS) == Some(WATCHDOG_ALARM) && !has_status(view, CRITICAL_ALARM)
    }

    /// A reset clears every alarm, and the alarm word does not show them all.
    fn watchdog_reset_checks(&self) -> Vec<Step> {
        let no_other_alarm = Step::then(|view| {
            for table in &ALARM_TABLES {
                let words = view
                    .words(table)
                    .ok_or("the watchdog alarm is not reset, since the other alarms cannot be read")?;
                if let Some((address, word)) = (table.address..).zip(words).find(|(_, word)| *word != 0) {
                    return Err(format!(
                        "the device is in fault with more than its watchdog alarm ({address:#06x} is {word:#06x}); see \
                         `alarms`, and reset them with `reset_alarms`"
                    ));
                }
            }
            Ok(Vec::new())
        });
        ALARM_TABLES.map(Step::Read).into_iter().chain([no_other_alarm]).collect()
    }

    fn lacks_point(&self, point: &WritablePoint, view: &View) -> Option<String> {
        points::wrong_battery(point.target.read_back()?.address, view).map(|reason| format!("{} {reason}", point.name))
    }

    fn point_refusal(&self, write: &Write, view: &View) -> Option<String> {
        let &Write::Register { address, value } = write else { return None };
        self.bounds.refusal(address, value, view)
    }

    fn point_note(&self, point: &WritablePoint, _value: f64, view: &View) -> Option<String> {
        let is_deferred = point.target.read_back()?.address == CONNECTION_STRATEGY && has_status(view, SWITCHED_ON);
        is_deferred.then(|| format!("{} takes effect only once the PCS is switched off", point.name))
    }

    fn point_written(&mut self, write: &Write) {
        if let &Write::Register { address, value } = write {
            self.bounds.note_write(address, value);
        }
    }
}

impl Inverter for Socomec {
    fn range(&self, view: &View) -> Option<Range> {
        let nominal = nominal_power_w(view)?;
        let range = Range::symmetric(nominal, nominal / f64::from(FULL_COUNTS));
        let most = if self.allow_overload { nominal * 11.0 / 10.0 } else { nominal };
        Some(Range { active_w: (-most, most), ..range })
    }

    fn moving_limits(&self, view: &View) -> MovingLimits {
        let limits = MovingLimits::from_state(view);
        let capability = view.holding(CAPABILITY).unwrap_or(0).min(FULL_COUNTS);
        let watts = |counts: u16| nominal_power_w(view).unwrap_or(0.0) * f64::from(counts) / f64::from(FULL_COUNTS);
        let most = watts(if self.allow_overload && capability == FULL_COUNTS { OVERLOAD_COUNTS } else { capability });
        // The state's limits have no overload, and do not say what has lowered them.
        let limit = |direction: Direction, of_state: f64, usual_cause| match direction.battery_limit_w(view.polled) {
            Some((watts, cause)) if watts < most && (of_state > 0.0 || watts == 0.0) => (watts, cause),
            _ => (if of_state > 0.0 { most } else { 0.0 }, usual_cause),
        };
        let (max_charge_w, charge_cause) = limit(CHARGE, limits.max_charge_w, limits.charge_cause);
        let (max_discharge_w, discharge_cause) = limit(DISCHARGE, limits.max_discharge_w, limits.discharge_cause);
        MovingLimits {
            max_charge_w,
            max_discharge_w,
            charge_cause,
            discharge_cause,
            reactive_var: (-watts(capability), watts(capability)),
            max_apparent_va: most,
            ..limits
        }
    }

    fn modes(&self) -> &'static [Mode] {
        &MODES
    }

    fn enter(&self, mode: &Mode, view: &View) -> Result<Vec<Step>, String> {
        match mode.name {
            "off" => Ok(clear(SWITCH_ON | ENABLE)),
            "no_operation" => Ok([clear(ENABLE), vec![Step::register(OPERATION_MODE, NO_OPERATION)]].concat()),
            _ if has_status(view, ALARM_STATE) => Err("the device is in fault; reset its alarms first".into()),
            _ => Ok(start_in(mode.code)),
        }
    }

    fn is_running(&self, view: &View) -> bool {
        has_status(view, INVERTER_READY)
    }

    fn refusal(&self, goal: &Goal, view: &View) -> Option<String> {
        let Goal::Mode(procedure) = goal else { return None };
        if !view.holding(battery::TYPE).is_some_and(|kind| LEAD_ACID.contains(&kind)) {
            return Some("the procedures are for lead-acid batteries only".into());
        }
        let soc = view.state[Quantity::Soc];
        (procedure.code == SOH_PROCEDURE && !soc.is_some_and(|soc| soc >= FULL_SOC_PCT)).then(|| {
            let soc = soc.map_or("unknown".into(), |soc| format!("{soc} %"));
            format!("{} needs a fully charged battery, and the SoC is {soc}; charge it first", procedure.name)
        })
    }

    fn start(&self, goal: &Goal, _view: &View) -> Vec<Step> {
        match goal {
            Goal::Mode(procedure) => start_in(procedure.code),
            // The status that says it runs may be a poll behind the command word.
            Goal::Power(setpoint) if setpoint.is_zero() => vec![self.setpoint()],
            _ => [start_in(NORMAL), vec![self.setpoint()]].concat(),
        }
    }

    fn setpoint(&self) -> Step {
        Step::setpoint(|setpoint, range| {
            let power = setpoint.total();
            let values = vec![
                signed_counts(power.active_w, range.active_step_w),
                signed_counts(power.reactive_var, range.reactive_step_var),
            ];
            vec![Write::Registers { address: POWER_SETPOINTS, values }]
        })
    }

    fn release(&self, goal: Option<&Goal>) -> Vec<Step> {
        sequences::release(matches!(goal, Some(Goal::Mode(_))))
    }

    fn interruption(&self, goal: &Goal, view: &View) -> Option<Interruption> {
        if matches!(goal, Goal::Mode(_)) && has_status(view, MODE_ENDED) {
            Some(Interruption::Completed)
        } else if has_status(view, SLEEP) || !has_status(view, MODE_ENABLED) {
            Some(Interruption::Stopped)
        } else {
            // It would reconnect by itself when the grid returns (2.5.2), with the old setpoint.
            // A procedure may rest with the inverter off, so there only the mains tell.
            let has_grid = match goal {
                Goal::Mode(_) => view.holding(GRID_FREQUENCY) != Some(0),
                _ => self.is_running(view),
            };
            (!has_grid).then_some(Interruption::GridLost)
        }
    }

    fn read_back(&self) -> Vec<Read> {
        vec![CONTROLS]
    }

    fn holds(&self, held: &Held, view: &View) -> bool {
        let mode = if let Goal::Mode(procedure) = held.goal { procedure.code } else { NORMAL };
        is_enabled_in(mode, view) && held.writes.iter().all(|write| view.shows(write))
    }

    fn leftover_reads(&self) -> Vec<Step> {
        vec![Step::Read(CONTROLS)]
    }

    fn has_leftover(&self, _suspected: bool, view: &View) -> bool {
        is_working_for_client(view)
    }

    /// Without it the PCS latches an alarm, even at zero power.
    fn keepalive_schedule(&self) -> Option<KeepaliveSchedule> {
        Some(KeepaliveSchedule { interval: Duration::from_secs(1), also_without_lease: true })
    }

    fn keepalive(&self, _held: Option<&Held>, count: u16, _view: &View) -> Vec<Write> {
        vec![Write::Register { address: WATCHDOG_MONITOR, value: count }]
    }
}

fn nominal_power_w(view: &View) -> Option<f64> {
    view.holding(NOMINAL_POWER).filter(|tenths_of_kva| *tenths_of_kva != 0).map(|tenths| f64::from(tenths) * 100.0)
}
