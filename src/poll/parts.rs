//! Which parts of each repeated group a device has.

use super::normalizer::{Normalizer, PartCount};
use crate::profile::Registers;
use crate::profile::plan::{Group, Job, Plan, Repeat};

/// By group. What cannot be read now stays as it was last seen.
#[derive(Debug)]
pub struct Parts(Vec<Option<Box<PartList>>>);

#[derive(Debug)]
struct PartList {
    /// A rack that drops off the bus is counted less, but is still there and has the most to tell.
    most_counted: u16,
    bits: u64,
    parts: Vec<Part>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Part {
    Absent,
    /// Only its own points can say whether it is there.
    Possible,
    Present,
}

impl Part {
    fn change_to(&mut self, new: Self) -> bool {
        std::mem::replace(self, new) != new
    }
}

impl Parts {
    pub fn new(plan: &Plan) -> Self {
        let list = |repeat: &Repeat| {
            Box::new(PartList { most_counted: 0, bits: 0, parts: vec![Part::Possible; repeat.count.into()] })
        };
        Self(plan.groups.iter().map(|group| group.repeat.as_ref().map(list)).collect())
    }

    pub fn is_present(&self, group: usize, part: u16) -> bool {
        self.0[group].as_ref().is_none_or(|list| list.parts[usize::from(part)] == Part::Present)
    }

    pub fn are_worth_reading(&self, job: &Job) -> bool {
        let may_exist = |list: &PartList| job.parts.clone().any(|part| list.parts[usize::from(part)] != Part::Absent);
        self.0[job.group].as_deref().is_none_or(may_exist)
    }

    /// Returns whether a part has come or gone.
    pub fn update(&mut self, plan: &Plan, normalizer: &dyn Normalizer, registers: &mut Registers) -> bool {
        let mut has_changed = false;
        for (group, list) in plan.groups.iter().zip(&mut self.0) {
            if let (Some(repeat), Some(list)) = (&group.repeat, list) {
                has_changed |=
                    list.update(plan, group, repeat, normalizer.part_count(&group.name, registers), registers);
            }
        }
        has_changed
    }
}

impl PartList {
    fn update(
        &mut self,
        plan: &Plan,
        group: &Group,
        repeat: &Repeat,
        by_driver: Option<PartCount>,
        registers: &mut Registers,
    ) -> bool {
        let mut has_changed = false;
        let counted = match by_driver {
            Some(PartCount::Exactly(count)) => {
                for (index, part) in (0..).zip(&mut self.parts) {
                    has_changed |= part.change_to(if index < count { Part::Present } else { Part::Absent });
                }
                return has_changed;
            }
            Some(PartCount::Suspected(count)) => count,
            None if repeat.count_from.is_empty() && repeat.bits_from.is_none() => repeat.count,
            None => {
                repeat.count_from.iter().flat_map(|point| registers.number(&plan.points[*point], 0)).sum::<f64>() as u16
            }
        };
        self.most_counted = self.most_counted.max(counted);
        self.bits = repeat.bits_from.and_then(|point| registers.bits(&plan.points[point], 0)).unwrap_or(self.bits);

        for (index, part) in (0..repeat.count).zip(&mut self.parts) {
            let is_listed = index < self.most_counted || self.bits.checked_shr(index.into()).unwrap_or(0) & 1 == 1;
            if is_listed && *part == Part::Absent {
                // A table that it shares with others was read while it was away.
                let slow = group.points.iter().map(|point| &plan.points[*point]).filter(|point| !point.polled);
                slow.for_each(|point| registers.forget(point.place_of(index)));
            }
            let mut indicators = repeat.when.iter().map(|point| &plan.points[*point]);
            let is_unread = || indicators.clone().all(|point| registers.words(point.place_of(index)).is_none());
            let found = if !is_listed {
                Part::Absent
            } else if repeat.when.is_empty()
                || (*part == Part::Present && is_unread())
                || indicators.any(|point| registers.number(point, index).is_some_and(|number| number != 0.0))
            {
                Part::Present
            } else {
                Part::Possible
            };
            has_changed |= part.change_to(found);
        }
        has_changed
    }
}
