//! The list of checks, shown as it grows.

use serde::Serialize;

use crate::cli::output::{note, print};
use crate::cli::terminal::{Tone, harmless};

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Pass,
    Fail,
    Skipped,
}

#[derive(Serialize)]
pub struct Check {
    pub name: &'static str,
    pub result: Verdict,
    detail: String,
}

pub struct Checks {
    pub list: Vec<Check>,
    /// Then nothing is printed on the way.
    pub is_json: bool,
}

impl Checks {
    pub fn pass(&mut self, name: &'static str, detail: impl Into<String>) {
        self.add(name, Verdict::Pass, detail.into());
    }

    pub fn fail(&mut self, name: &'static str, detail: impl Into<String>) {
        self.add(name, Verdict::Fail, detail.into());
    }

    pub fn skip(&mut self, name: &'static str, detail: impl Into<String>) {
        self.add(name, Verdict::Skipped, detail.into());
    }

    /// `advice` follows what was `seen` if the check has failed.
    pub fn judge(&mut self, name: &'static str, passes: bool, seen: impl Into<String>, advice: &str) {
        if passes { self.pass(name, seen) } else { self.fail(name, format!("{}. {advice}", seen.into())) }
    }

    /// Skips those that have no result yet.
    pub fn skip_rest(&mut self, names: &[&'static str], reason: &str) {
        for name in names {
            if self.list.iter().all(|check| check.name != *name) {
                self.skip(name, reason);
            }
        }
    }

    pub fn failed(&self) -> Vec<&'static str> {
        self.list.iter().filter(|check| check.result == Verdict::Fail).map(|check| check.name).collect()
    }

    pub fn progress(&self, text: &str) {
        if !self.is_json {
            note(format_args!("{}...", harmless(text)));
        }
    }

    fn add(&mut self, name: &'static str, result: Verdict, detail: String) {
        let (tone, word) = match result {
            Verdict::Pass => (Tone::Good, "pass"),
            Verdict::Fail => (Tone::Bad, "FAIL"),
            Verdict::Skipped => (Tone::Faint, "skipped"),
        };
        if !self.is_json {
            // A closed output must not keep the device from being released.
            let _ = print(format_args!("{} {name:15} {}", tone.paint(format!("{word:8}")), harmless(&detail)));
        }
        self.list.push(Check { name, result, detail });
    }
}
