//! One member of a pool: what its own controller says, and what the pool has asked of it.

use tokio::time::Instant;

use crate::control::EndReason;
use crate::control::context::Context;
use crate::control::driver::{Goal, Range, View};
use crate::control::state::State;
use crate::model::command::{Power, Setpoint};
use crate::model::state::Quantity;

/// What a member can do now, as sizes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Capability {
    pub charge_w: f64,
    pub discharge_w: f64,
    /// Under-excited and over-excited, at its present active power.
    pub reactive_var: (f64, f64),
}

#[derive(Debug, Clone, PartialEq)]
pub struct MemberStatus {
    /// Or why it can do nothing.
    pub capability: Result<Capability, String>,
    pub range: Option<Range>,
    pub soc_pct: Option<f64>,
    pub has_lease: bool,
    pub is_releasing: bool,
    /// The setpoint that it is known to hold, while no other is on its way.
    pub settled: Option<Power>,
    pub last_end: Option<EndReason>,
}

impl MemberStatus {
    pub fn unable(reason: &str) -> Self {
        let capability = Err(reason.to_owned());
        Self {
            capability,
            range: None,
            soc_pct: None,
            has_lease: false,
            is_releasing: false,
            settled: None,
            last_end: None,
        }
    }

    pub(in crate::control) fn of(power: &State, view: &View, cx: &Context) -> Self {
        let settled = match power {
            State::Active(active) if active.write.is_none() && active.next.is_none() => {
                active.holding.known().map(|written| written.clamped.setpoint.total())
            }
            State::Released | State::Parked(..) => Some(Power::default()),
            _ => None,
        };
        let requested = power.lease().and_then(|lease| lease.target.setpoint()).map(Setpoint::total);
        let limits = cx.machine.limits.as_ref();
        let range = limits.map(|limits| Range { active_w: limits.fixed_active_w(&cx.machine.site), ..limits.range });
        Self {
            capability: capability(range, requested.unwrap_or_default().active_w, view, cx),
            range,
            soc_pct: view.state[Quantity::Soc],
            has_lease: power.lease().is_some(),
            is_releasing: power.owes_release(),
            settled,
            last_end: cx.last_end,
        }
    }
}

fn capability(range: Option<Range>, present_w: f64, view: &View, cx: &Context) -> Result<Capability, String> {
    let range = range.filter(|_| !cx.contact.is_failing()).ok_or("it does not answer, or takes no setpoint")?;
    let setpoint = |active_w, reactive_var| Setpoint::Total(Power { active_w, reactive_var });
    if view.state.remote_control == Some(false) {
        return Err("it is not under remote control".into());
    }
    cx.machine.refusal(&Goal::Power(setpoint(range.active_w.1, 0.0)), view).map_or(Ok(()), Err)?;
    let most = |active_w, reactive_var| match setpoint(active_w, reactive_var) {
        asked if cx.machine.is_running(view) => cx.clamp(&asked).map(|it| it.setpoint.total()).unwrap_or_default(),
        // A stopped machine reports limits of zero, and is started for its share.
        asked if cx.machine.start_refusal(&asked, view).is_none() => asked.total(),
        _ => Power::default(),
    };
    let (under, over) = range.reactive_var;
    Ok(Capability {
        charge_w: -most(range.active_w.0, 0.0).active_w,
        discharge_w: most(range.active_w.1, 0.0).active_w,
        reactive_var: (-most(present_w, under).reactive_var, most(present_w, over).reactive_var),
    })
}

pub struct Member {
    pub name: String,
    pub status: MemberStatus,
    pub capacity_wh: Option<f64>,
    /// Set while the pool's lease includes it.
    pub hold: Option<Hold>,
    /// The number of its latest command, until that has its result.
    pub open: Option<u64>,
    /// The lowest and the highest active power that it may be delivering.
    pub may_deliver_w: (f64, f64),
    /// Why its last command failed.
    pub problem: Option<String>,
}

#[derive(Clone, Copy)]
pub struct Hold {
    pub share: Power,
    /// When the share must be sent again, to renew the member's own lease.
    pub due: Instant,
    /// A user's command has come since the share was last sent. Only then may it begin a new lease.
    pub may_start: bool,
}

impl Member {
    pub fn new(name: String) -> Self {
        let status = MemberStatus::unable("it has not answered yet, or its control is not enabled");
        Self { name, status, capacity_wh: None, hold: None, open: None, may_deliver_w: (0.0, 0.0), problem: None }
    }

    /// What it can do for the pool.
    pub fn capability(&self) -> Option<Capability> {
        self.hold.and(self.status.capability.as_ref().ok().copied())
    }

    /// Takes in what its status says, once no command is on its way to it.
    pub fn refresh(&mut self) {
        if self.open.is_some() {
            return;
        }
        if let Some(Power { active_w, .. }) = self.status.settled {
            self.may_deliver_w = (active_w.min(0.0), active_w.max(0.0));
        }
        self.hold.take_if(|hold| !hold.may_start && !self.status.has_lease);
    }

    /// The most that it may be delivering in the direction of `sign`, as a size.
    pub fn may_deliver(&self, sign: f64) -> f64 {
        if sign < 0.0 { -self.may_deliver_w.0 } else { self.may_deliver_w.1 }
    }
}
