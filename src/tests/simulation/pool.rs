//! Seeded runs of a pool of two or three makes. The members' own rules are the matter of the other runs.

use std::time::Duration;

use bessgate_sim::{Behaviour, Kind, Options, Rule, Simulator};
use fastrand::Rng;
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::claims::Claims;
use super::happening::{self, Happening, millis, pick};
use super::oracle::Tally;
use crate::tests::rig::Rig;

const LIMIT_W: f64 = 80_000.0;
const TTL: Duration = Duration::from_secs(20);
const SAMPLE_INTERVAL: Duration = Duration::from_millis(250);
/// For the members to be released, once the pool's lease has ended and their links are sound.
const SETTLING: Duration = Duration::from_secs(35);
/// A write that is answered with exception 5 takes effect later, and an Eaton does not show when.
const LONGEST_ACCEPTED_WRITE: Duration = Duration::from_secs(5);

struct Site {
    rig: Rig,
    members: Vec<Simulator>,
    claims: Claims,
    mark: usize,
    /// Since when nothing has been wrong with any member.
    sound_since: Option<Instant>,
    /// Then a member may be out of reach with an old share, or may have been given one again by a late write.
    was_disturbed: bool,
    over_since: Option<Instant>,
    tally: Tally,
}

pub async fn play(seed: u64) -> Result<Tally, String> {
    let random = &mut Rng::with_seed(seed);
    let member = |_| {
        let kind = pick(random, [Kind::Eaton, Kind::StoraXe, Kind::Socomec]);
        let running = kind == Kind::Eaton || random.u8(..4) > 0;
        let member =
            Simulator::with_options(Options { seed, running, soc_pct: random.u8(25..85).into(), ..Options::new(kind) });
        member.set_behaviour(Behaviour { reply_delay: millis(random, 1..300), ..Behaviour::default() });
        member
    };
    let members: Vec<Simulator> = (0..2 + seed % 16 / 8).map(member).collect();
    let names: Vec<String> = (0..members.len()).map(|index| format!("m{index}")).collect();
    let entry = |(index, member): (usize, &Simulator)| {
        format!(
            "{{name: m{index}, profile: {}, tcp: 127.0.0.{}, detail_interval: off, \
             control: {{enabled: true, min_soc_pct: 20, max_soc_pct: 90}}}}",
            member.kind().profile(),
            index + 1
        )
    };
    let config = format!(
        "devices: [{}]\npools: [{{name: pool, members: {names:?}, control: {{enabled: true, setpoint_ttl: {TTL:?}, \
         max_charge_power_w: {LIMIT_W}, max_discharge_power_w: {LIMIT_W}}}}}]",
        members.iter().enumerate().map(entry).collect::<Vec<_>>().join(", ")
    );
    let rig = Rig::start(&config, &names.iter().map(String::as_str).zip(&members).collect::<Vec<_>>()).await;
    let (claims, sound_since) = (Claims::new(TTL), Some(Instant::now()));
    let mut site = Site {
        rig,
        members,
        claims,
        mark: 0,
        sound_since,
        was_disturbed: false,
        over_since: None,
        tally: Tally::new(),
    };

    // A make with no commands of its own, since a pool takes only setpoints.
    let mut happenings: Vec<_> =
        (0..random.usize(4..14)).flat_map(|_| happening::draw(random, Kind::NetSure, 1e5)).collect();
    happenings.push((Duration::ZERO, Happening::Heal));
    let mut story = config;
    let outcome = async {
        site.watch(Duration::from_secs(5)).await?;
        for (id, (pause, happening)) in happenings.iter().enumerate() {
            site.watch(*pause).await?;
            let member = random.usize(..site.members.len());
            story += &format!("\n{id:3} +{pause:?} m{member}: {happening:?}");
            site.play(id, happening, member).await;
        }
        while !site.has_settled() {
            site.watch(SAMPLE_INTERVAL * 4).await?;
        }
        site.rig.stop().await;
        site.check()?;
        if site.claims.open.is_empty() { Ok(()) } else { Err(format!("results: none for {:?}", site.claims.open)) }
    };
    match outcome.await {
        Ok(()) => Ok(site.tally),
        Err(violation) => Err(format!("{violation}\n{story}{}", site.rig.transcript())),
    }
}

impl Site {
    async fn play(&mut self, id: usize, happening: &Happening, member: usize) {
        match happening {
            Happening::Command(command) | Happening::Streamed(command, _) => {
                self.claims.sent(id, command);
                let mut command = command.clone();
                command["id"] = json!(id);
                self.rig.publish("pool/set", command).await;
            }
            Happening::Heal => {
                self.members.iter().for_each(|member| happening.befall(member));
                self.sound_since = self.sound_since.or(Some(Instant::now()));
            }
            Happening::Soc(_) | Happening::Limit(_) => happening.befall(&self.members[member]),
            // A late write can cross any limit until it is seen, which the runs of single devices judge.
            Happening::LateWrite(_) | Happening::ClockStep(_) => {}
            _ if happening.concerns_all() => {}
            _ => {
                (self.sound_since, self.was_disturbed) = (None, true);
                happening.befall(&self.members[member]);
            }
        }
    }

    fn has_settled(&self) -> bool {
        self.claims.is_empty()
            && self.sound_since.is_some_and(|since| since.max(self.claims.last_claimed).elapsed() > SETTLING)
    }

    async fn watch(&mut self, duration: Duration) -> Result<(), String> {
        let end = Instant::now() + duration;
        while Instant::now() < end {
            sleep(SAMPLE_INTERVAL.min(end - Instant::now())).await;
            self.check()?;
        }
        Ok(())
    }

    fn check(&mut self) -> Result<(), String> {
        for result in self.rig.since(self.mark, "pool/result") {
            self.claims.answered(&result.payload)?;
        }
        self.mark = self.rig.mark();
        self.claims.expire();
        let excused = |rule| rule == Rule::PartialStart && self.was_disturbed;
        if let Some(breach) = self.members.iter().flat_map(Simulator::breaches).find(|breach| !excused(breach.rule)) {
            return Err(format!("breach: {breach}"));
        }
        let powers: Vec<f64> = self.members.iter().map(Simulator::commanded_power_w).collect();
        let (discharge_w, charge_w) =
            powers.iter().fold((0.0, 0.0), |sums, w| (sums.0 + w.max(0.0), sums.1 - w.min(0.0)));
        if discharge_w > 0.0 || charge_w > 0.0 {
            self.tally.extend([("controlled".to_owned(), 1), ("pool".to_owned(), 1)]);
        }
        let is_over = discharge_w.max(charge_w) > LIMIT_W + 1.0;
        self.over_since = is_over.then(|| self.over_since.unwrap_or_else(Instant::now));
        if self.over_since.is_some_and(|since| !self.was_disturbed || since.elapsed() > LONGEST_ACCEPTED_WRITE) {
            return Err(format!("pool limit: the members hold {powers:?} W"));
        }
        if discharge_w > 0.0 && charge_w > 0.0 && !self.was_disturbed {
            return Err(format!("pool: one member charges from another, at {powers:?} W"));
        }
        if self.has_settled() && self.members.iter().any(Simulator::under_remote_control) {
            return Err(format!(
                "lease: the pool's has ended, yet a member is still controlled; they hold {powers:?} W"
            ));
        }
        Ok(())
    }
}
