//! The commands that one device was sent, their results, and which of them may be the reason why it works.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::Value;
use tokio::time::Instant;

struct Claim {
    id: usize,
    /// The forced point, or empty for the power.
    subject: String,
    ends: Instant,
}

pub struct Claims {
    default_ttl: Duration,
    /// The commands that have no final result yet, each with the time at which it was sent.
    pub open: BTreeMap<usize, (Value, Instant)>,
    claims: Vec<Claim>,
    /// Until when the device had a reason to work.
    pub last_claimed: Instant,
}

fn subject(command: &Value) -> String {
    command["point"].as_str().unwrap_or("").to_owned()
}

impl Claims {
    pub fn new(default_ttl: Duration) -> Self {
        Self { default_ttl, open: BTreeMap::new(), claims: Vec::new(), last_claimed: Instant::now() }
    }

    pub fn is_empty(&self) -> bool {
        self.claims.is_empty()
    }

    /// Returns when the command's lease would end.
    pub fn sent(&mut self, id: usize, command: &Value) -> Instant {
        let now = Instant::now();
        self.expire();
        self.open.insert(id, (command.clone(), now));
        let ends = now + command["ttl_s"].as_f64().map_or(self.default_ttl, Duration::from_secs_f64);
        match command["action"].as_str() {
            Some("release") => self.end_by(now),
            Some("renew") => self.claims.iter_mut().for_each(|claim| claim.ends = claim.ends.max(ends)),
            Some("reset_alarms") => {}
            _ => self.claims.push(Claim { id, subject: subject(command), ends }),
        }
        ends
    }

    pub fn end_by(&mut self, end: Instant) {
        self.claims.iter_mut().for_each(|claim| claim.ends = claim.ends.min(end));
        self.expire();
    }

    pub fn expire(&mut self) {
        self.drop_where(|claim| claim.ends <= Instant::now());
    }

    fn drop_where(&mut self, is_over: impl Fn(&Claim) -> bool) {
        for claim in self.claims.extract_if(.., |claim| is_over(claim)) {
            self.last_claimed = self.last_claimed.max(claim.ends.min(Instant::now()));
        }
    }

    /// Returns the command, and when it was sent.
    pub fn answered(&mut self, result: &Value) -> Result<(Value, Instant), String> {
        let id: usize = result["id"].as_str().unwrap().parse().unwrap();
        let (command, sent) =
            self.open.get(&id).cloned().ok_or(format!("results: one after the final one: {result}"))?;
        let is_claim = self.claims.iter().any(|claim| claim.id == id);
        match result["status"].as_str().unwrap() {
            "accepted" => return Ok((command, sent)),
            "applied" => self.drop_where(|claim| is_claim && claim.id < id && claim.subject == subject(&command)),
            // What it had begun, the later command carries on.
            "superseded" => {}
            _ => self.drop_where(|claim| claim.id == id),
        }
        self.open.remove(&id);
        Ok((command, sent))
    }
}
