//! Checks the registers that take a setpoint.

use super::lookup::find;
use super::writable::{BEYOND_REGISTER, plain_register, target};
use super::{Checked, ensure, only_if, range};
use crate::model::modbus::Order;
use crate::profile::format::{Address, DirectionFile, ProfileFile, SetpointFile};
use crate::profile::plan::Plan;
use crate::profile::setpoint::{Direction, Layout};
use crate::profile::writable::WriteFunction;
use crate::profile::{SetpointRegister, Target};
use crate::yaml::{At, Text};

pub fn setpoint(file: &ProfileFile, plan: &Plan, register: &SetpointFile) -> Checked<SetpointRegister> {
    let functions = (register.function.as_ref(), register.read_function.as_ref());
    let at = |address: &Address| {
        target(file, (address, register.unit.as_ref()), &register.encoding(), functions, register.read_back)
    };
    let target = at(&register.address)?;
    only_if(target.function != WriteFunction::Coil, functions.0, "a setpoint is a register, not a coil")?;
    let number = |name: &At<Text>| Ok(find(plan, name)?.number()?.single()?.index);

    let is_signed = register.charge_address.is_none() && register.direction.is_none();
    only_if(is_signed, register.phases.as_ref(), "excludes `charge_address` and `direction`")?;
    let layout = if is_signed {
        let phases = register.phases.as_ref();
        let further_phases: Vec<_> =
            phases.iter().flat_map(|phases| &phases.addresses).map(at).collect::<Checked<_>>()?;
        only_if((1..=2).contains(&further_phases.len()), phases, "give the addresses of one or two further phases")?;
        let phase_count = phases.and_then(|phases| phases.count_from.as_ref()).map(number).transpose()?;
        Layout::Signed { further_phases, phase_count }
    } else {
        Layout::Unsigned {
            charge: register.charge_address.as_ref().map(at).transpose()?,
            direction: register
                .direction
                .as_ref()
                .map(|given| direction(file, given, register, &target))
                .transpose()?,
        }
    };

    let (least, greatest) = range(&register.range)?;
    ensure(least <= 0.0 && greatest >= 0.0, &register.range, "must include 0, at which every lease ends")?;
    let limits = [if is_signed { least } else { -least }, greatest];
    ensure(
        limits.iter().all(|limit| target.write(*limit, Order::default()).is_some()),
        &register.range,
        BEYOND_REGISTER,
    )?;
    let zero = target.encoding.encode(0.0, Order::default()).and_then(|words| target.decode(&words, Order::default()));
    ensure(zero == Some(0.0), &register.address, "this register cannot hold exactly 0; check its offsets")?;

    let setpoint = SetpointRegister {
        range: (least, greatest),
        percent_of: register.percent_of.as_ref().map(number).transpose()?,
        before_zero: register.before_zero.map(|raw| raw.0),
        layout,
        target,
    };
    let places: Vec<_> = setpoint.targets().into_iter().map(Target::place).collect();
    let are_apart = places.iter().enumerate().all(|(index, place)| !places[..index].iter().any(|p| p.overlaps(place)));
    ensure(are_apart, &register.address, "the registers of this setpoint overlap; check the addresses and the `type`")?;
    let is_one_register = matches!(places[..], [place] if place.count == 1);
    only_if(is_one_register, register.before_zero.as_ref(), "applies only to a setpoint in one register")?;
    Ok(setpoint)
}

fn direction(
    file: &ProfileFile,
    given: &At<DirectionFile>,
    register: &SetpointFile,
    power: &Target,
) -> Checked<Direction> {
    let (charge, discharge, idle) = (given.charge.0, given.discharge.0, given.idle.map(|code| code.0));
    let are_distinct = charge != discharge && idle != Some(charge) && idle != Some(discharge);
    ensure(are_distinct, given, "`charge`, `discharge` and `idle` need different codes")?;
    let target = plain_register(file, (&given.address, register.unit.as_ref()), given.function.as_ref())?;
    Ok(Direction { target: Target { read_back: power.read_back, ..target }, charge, discharge, idle })
}
