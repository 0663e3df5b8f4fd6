//! Which share each member is given now, so that the pool's limits hold at every moment on the way.

use super::member::Member;
use super::split::{Room, soc_weights, split};
use crate::control::ControlSettings;
use crate::model::command::Power;

/// Shares follow the SoCs only once one of them would move by this part of the total, which spares most writes.
const DEADBAND: f64 = 0.02;

pub struct Plan {
    /// Where each member is to end up.
    pub goals: Vec<Power>,
    /// What each may be given before the others have come down.
    pub now: Vec<Power>,
    pub limited_by: Option<&'static str>,
}

pub fn plan(request: Power, members: &[Member], site: &ControlSettings) -> Plan {
    let sign = if request.active_w < 0.0 { -1.0 } else { 1.0 };
    let limit_w =
        if sign < 0.0 { site.max_charge_power_w } else { site.max_discharge_power_w }.unwrap_or(f64::INFINITY);
    let beyond_reach = members.iter().filter(|member| member.capability().is_none());
    let within_limit_w = (limit_w - beyond_reach.map(|member| member.may_deliver(sign)).sum::<f64>()).max(0.0);
    let total_w = request.active_w.abs().min(within_limit_w);

    let (capacities, socs): (Vec<_>, Vec<_>) =
        (members.iter()).map(|member| (member.capacity_wh, member.capability().and(member.status.soc_pct))).unzip();
    let room = |(member, weight): (&Member, f64)| Room {
        most: member.capability().map_or(0.0, |can| if sign < 0.0 { can.charge_w } else { can.discharge_w }),
        step: member.status.range.map_or(1.0, |range| range.active_step_w),
        weight,
    };
    let rooms: Vec<Room> = members.iter().zip(soc_weights(&capacities, &socs, sign > 0.0)).map(room).collect();
    let present: Vec<f64> = members.iter().map(|member| member.hold.map_or(0.0, |hold| hold.share.active_w)).collect();
    let active = steady(split(sign * total_w, &rooms), present, sign * total_w, &rooms);

    let reactive_room = |member: &Member| {
        let size = |(under, over): (f64, f64)| if request.reactive_var < 0.0 { under } else { over };
        let most = member.capability().map_or(0.0, |can| size(can.reactive_var));
        Room { most, step: member.status.range.map_or(1.0, |range| range.reactive_step_var), weight: most.max(1.0) }
    };
    let reactive_rooms: Vec<Room> = members.iter().map(reactive_room).collect();
    let present = members.iter().map(|member| member.hold.map_or(0.0, |hold| hold.share.reactive_var)).collect();
    let reactive = steady(split(request.reactive_var, &reactive_rooms), present, request.reactive_var, &reactive_rooms);

    let falls_short = |total: f64, rooms: &[Room]| rooms.iter().map(|room| room.most).sum::<f64>() < total.abs();
    let limited_by = if falls_short(total_w, &rooms) || falls_short(request.reactive_var, &reactive_rooms) {
        Some("member_limits")
    } else {
        (total_w < request.active_w.abs()).then_some("unreleased_member")
    };
    let goals: Vec<Power> =
        active.iter().zip(reactive).map(|(w, reactive_var)| Power { active_w: *w, reactive_var }).collect();
    Plan { now: first_step(&goals, members, sign, limit_w), goals, limited_by }
}

/// The present shares, if they are nearly as good as the new ones.
fn steady(new: Vec<f64>, present: Vec<f64>, total: f64, rooms: &[Room]) -> Vec<f64> {
    let coarsest_step = rooms.iter().map(|room| room.step).fold(0.0, f64::max);
    let sum = |shares: &[f64]| shares.iter().sum::<f64>().abs();
    let fits = |((new, present), room): ((&f64, &f64), &Room)| {
        present * total >= 0.0 && present.abs() <= room.most && (new - present).abs() <= total.abs() * DEADBAND
    };
    let is_good = sum(&present) <= total.abs() && sum(&new) - sum(&present) < coarsest_step;
    if is_good && new.iter().zip(&present).zip(rooms).all(fits) { present } else { new }
}

/// Less power is given at once. More waits until it fits the limit, and until no member runs the other way.
fn first_step(goals: &[Power], members: &[Member], sign: f64, limit_w: f64) -> Vec<Power> {
    let opposes = |member: &Member| member.capability().is_some() && member.may_deliver(-sign) > 0.0;
    let is_reversing = members.iter().any(opposes);
    let mut spare_w = limit_w - members.iter().map(|member| member.may_deliver(sign)).sum::<f64>();
    let step = |(goal, member): (&Power, &Member)| {
        let rise_w = goal.active_w.abs() - member.may_deliver(sign);
        if is_reversing {
            Power { active_w: 0.0, ..*goal }
        } else if rise_w <= spare_w.max(0.0) + 1e-6 {
            spare_w -= rise_w.max(0.0);
            *goal
        } else {
            Power { active_w: sign * member.may_deliver(sign) + 0.0, ..*goal }
        }
    };
    goals.iter().zip(members).map(step).collect()
}
