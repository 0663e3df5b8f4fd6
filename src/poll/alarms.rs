//! The names of the alarms and warnings of all tables.

use std::collections::HashSet;
use std::sync::Arc;

use super::values::Values;
use crate::model::state::State;
use crate::profile::plan::Plan;

#[derive(Debug)]
pub struct Alarms {
    /// The bits of each source, part by part, as last read: what cannot be read clears nothing. As bytes, an entry
    /// takes 9 bytes and not 16.
    seen: Vec<Option<[u8; 8]>>,
    from_driver: Vec<&'static str>,
    /// Whether a table beyond the state poll may have changed, or which parts there are.
    pub slow_tables_changed: bool,
}

impl Alarms {
    pub fn new(plan: &Plan) -> Self {
        let parts = |point: usize| plan.groups[plan.points[point].group].parts().len();
        let count = plan.mapping.alarms.iter().map(|source| parts(source.point)).sum();
        Self { seen: vec![None; count], from_driver: Vec::new(), slow_tables_changed: true }
    }

    /// Touches the state's lists only on a change.
    pub fn update(&mut self, values: &Values<'_>, state: &mut State) {
        let plan = values.plan();
        let slow_tables_changed = std::mem::take(&mut self.slow_tables_changed);
        let mut has_changed = false;
        let mut end = 0;
        for source in &plan.mapping.alarms {
            let point = &plan.points[source.point];
            let parts = plan.groups[point.group].parts();
            let start = end;
            end += parts.len();
            if !point.polled && !slow_tables_changed {
                continue;
            }
            for (part, seen) in parts.zip(&mut self.seen[start..end]) {
                let read = || values.registers.bits(point, part).map(u64::to_ne_bytes).or(*seen);
                let bits = values.parts.is_present(point.group, part).then(read).flatten();
                has_changed |= std::mem::replace(seen, bits) != bits;
            }
        }
        if has_changed {
            self.list(plan, state);
        }
    }

    pub fn set_driver_warnings(&mut self, warnings: Vec<&'static str>, plan: &Plan, state: &mut State) {
        if self.from_driver != warnings {
            self.from_driver = warnings;
            self.list(plan, state);
        }
    }

    /// In the order of the profile.
    fn list(&self, plan: &Plan, state: &mut State) {
        state.alarms.clear();
        state.warnings.clear();
        let mut listed = HashSet::new();
        let mut seen = self.seen.iter();
        for source in &plan.mapping.alarms {
            let point = &plan.points[source.point];
            let group = &plan.groups[point.group];
            for (part, bits) in group.parts().zip(&mut seen) {
                let codes = bits
                    .map(u64::from_ne_bytes)
                    .into_iter()
                    .flat_map(|bits| point.codes(bits))
                    .filter(|code| source.counts(*code));
                for name in codes.filter_map(|code| point.alarm_name(code)) {
                    let name: Arc<str> = match group.number_of(part) {
                        Some(number) => format!("{}_{number}_{name}", group.name).into(),
                        None => name.into(),
                    };
                    if listed.insert((source.is_warning, name.clone())) {
                        if source.is_warning { &mut state.warnings } else { &mut state.alarms }.push(name);
                    }
                }
            }
        }
        state.warnings.extend(self.from_driver.iter().copied().map(Arc::from));
    }
}
