//! The state of each thing that can be leased, and the search for leftovers on those that have no lease.

use std::time::Duration;

use tokio::time::Instant;

use super::EndReason;
use super::context::Context;
use super::driver::View;
use super::job::{Job, Progress};
use super::lease::Subject;
use super::state::{Event, State};

/// In polls at the device's pace. While a write may still arrive, it is one.
const ROUTINE_LOOK_INTERVAL: u32 = 5;
const LOOK_RETRY_PAUSE: Duration = Duration::from_millis(500);

/// Names a look at the device that has yet to begin.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct LookNumber(u64);

pub struct Subjects {
    pub power: State,
    pub points: Vec<(usize, State)>,
    /// The reads that show a leftover, and the subjects that they are for.
    pub look: Option<Box<(Job, Vec<Subject>)>>,
    looks_done: u64,
    look_wanted: u64,
    looked_at: Instant,
    retry_at: Instant,
    /// From then on, what cannot be read is suspected to be on the device.
    suspect_at: Option<Instant>,
    /// The points that somebody else has forced.
    pub locked_out: Vec<usize>,
}

impl Subjects {
    pub fn new(points: impl Iterator<Item = usize>, now: Instant) -> Self {
        Self {
            power: State::Unknown,
            points: points.map(|index| (index, State::Unknown)).collect(),
            look: None,
            looks_done: 0,
            look_wanted: 0,
            looked_at: now,
            retry_at: now,
            suspect_at: Some(now),
            locked_out: Vec::new(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Subject, &State)> {
        let points = self.points.iter().map(|(index, state)| (Subject::Point(*index), state));
        std::iter::once((Subject::Power, &self.power)).chain(points)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Subject, &mut State)> {
        let points = self.points.iter_mut().map(|(index, state)| (Subject::Point(*index), state));
        std::iter::once((Subject::Power, &mut self.power)).chain(points)
    }

    pub fn any(&self, test: impl Fn(&State) -> bool) -> bool {
        self.iter().any(|(_, state)| test(state))
    }

    pub fn get(&self, subject: Subject) -> &State {
        self.iter().find(|(other, _)| *other == subject).map_or(&State::Unknown, |(_, state)| state)
    }

    pub fn get_mut(&mut self, subject: Subject) -> Option<&mut State> {
        self.iter_mut().find(|(other, _)| *other == subject).map(|(_, state)| state)
    }

    pub fn tell(&mut self, subject: Subject, event: Event, view: &View, cx: &mut Context) {
        if matches!(event, Event::Start(_)) {
            self.look = None;
        }
        if let Some(state) = self.get_mut(subject) {
            *state = std::mem::take(state).next(event, subject, view, cx);
        }
    }

    pub fn tell_all(&mut self, event: impl Fn() -> Event, view: &View, cx: &mut Context) {
        self.iter_mut().for_each(|(subject, state)| *state = std::mem::take(state).next(event(), subject, view, cx));
    }

    /// Whether the device is known to hold nothing but what is leased.
    pub fn is_known(&self) -> bool {
        !self.any(|state| matches!(state, State::Unknown) || state.owes_release())
    }

    pub fn has_looked(&self) -> bool {
        self.looks_done > 0
    }

    pub fn request_look(&mut self, cx: &mut Context) -> LookNumber {
        if self.look_wanted <= self.looks_done {
            cx.contact.device_changed(cx.now);
        }
        self.look_wanted = self.looks_done + 1 + u64::from(self.look.is_some());
        LookNumber(self.look_wanted)
    }

    pub fn has_seen(&self, look: LookNumber) -> bool {
        LookNumber(self.looks_done) >= look && self.is_known()
    }

    /// A write has got no answer.
    pub fn suspect(&mut self, now: Instant) {
        self.suspect_at = Some(now);
    }

    /// Whether something waits for the next look.
    pub fn needs_look(&self) -> bool {
        self.look_wanted > self.looks_done || self.any(|state| matches!(state, State::Unknown | State::Confirming(..)))
    }

    pub fn look_due(&self, cx: &Context) -> Instant {
        let polls = if cx.late_writes.latest(cx.now).is_some() { 1 } else { ROUTINE_LOOK_INTERVAL };
        if self.needs_look() { self.retry_at } else { self.retry_at.max(self.looked_at + cx.contact.pace * polls) }
    }

    /// With `only_to_confirm`, nothing but a release is looked at.
    pub fn advance(&mut self, only_to_confirm: bool, view: &View, cx: &mut Context) {
        self.tell_all(|| Event::Tick, view, cx);
        if self.look.is_none() && cx.contact.is_confirmed() && cx.now >= self.look_due(cx) {
            self.begin_look(only_to_confirm, cx);
        }
        match self.look.as_deref_mut().map(|(job, _)| job.advance(None, view, cx)) {
            None | Some(Progress::Running) => {}
            Some(Progress::Done) => self.conclude_look(view, cx),
            Some(_) => (self.look, self.retry_at) = (None, cx.now + LOOK_RETRY_PAUSE),
        }
    }

    fn begin_look(&mut self, only_to_confirm: bool, cx: &Context) {
        let is_due = |state: &State| match state {
            State::Unknown | State::Released => !only_to_confirm,
            other => matches!(other, State::Confirming(..)),
        };
        let subjects: Vec<Subject> =
            self.iter().filter(|(_, state)| is_due(state)).map(|(subject, _)| subject).collect();
        let inverter = cx.machine.inverter().filter(|_| is_due(&self.power));
        let mut steps = inverter.map_or_else(Vec::new, |inverter| inverter.leftover_reads());
        // With nothing to read, only a poll can show it.
        if inverter.is_some() && steps.is_empty() && !cx.contact.is_current() {
            return;
        }
        let points = self.points.iter().filter(|(_, state)| is_due(state)).map(|(index, _)| *index);
        steps.extend(cx.machine.points.read_all(points));
        self.look = Some(Box::new((Job::new(steps, cx.now), subjects)));
    }

    fn conclude_look(&mut self, view: &View, cx: &mut Context) {
        for subject in self.look.take().into_iter().flat_map(|look| look.1) {
            let is_confirming = matches!(self.get(subject), State::Confirming(..));
            let leftover = match subject {
                Subject::Power => {
                    let suspected = self.suspect_at.take_if(|at| cx.now >= *at).is_some();
                    if suspected {
                        // Each wait is as long as all before it, so that blind releases stay few.
                        let wait = |since: Instant| (cx.now - since).max(cx.contact.pace * ROUTINE_LOOK_INTERVAL);
                        self.suspect_at = cx.late_writes.latest(cx.now).map(|since| cx.now + wait(since));
                    }
                    cx.machine.has_leftover(suspected && !is_confirming, view)
                }
                Subject::Point(index) if cx.machine.driver.is_site_setting(cx.machine.points.get(index)) => {
                    // A lease may have begun since the reads.
                    let found = cx.machine.points.value(index, view).filter(|_| self.get(subject).lease().is_none());
                    cx.machine.site_settings.extend(found.map(|value| (index, value)));
                    false
                }
                Subject::Point(index) => {
                    let is_ours = cx.machine.points.is_leftover(index, view, &cx.machine.site);
                    self.locked_out.retain(|other| *other != index);
                    self.locked_out.extend((!is_ours && cx.machine.points.is_forced(index, view)).then_some(index));
                    is_ours
                }
            };
            self.tell(subject, Event::Looked { leftover }, view, cx);
        }
        (self.looks_done, self.looked_at) = (self.looks_done + 1, cx.now);
        if self.any(|state| matches!(state, State::Unknown | State::Confirming(..))) {
            self.retry_at = cx.now + LOOK_RETRY_PAUSE;
        }
        // A release that has just begun needs its first request.
        self.tell_all(|| Event::Tick, view, cx);
    }

    pub fn end_all(&mut self, reason: EndReason, view: &View, cx: &mut Context) {
        self.tell_all(|| Event::End(reason), view, cx);
    }
}
