use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tokio::time::Instant;

use super::NETSURE;
use super::bench::{TIMEOUT, settings};
use crate::config::DeviceSettings;
use crate::model::modbus::{Failure, Reply, Request};
use crate::model::state::Quantity;
use crate::poll::Lane;
use crate::profile::Profile;
use crate::vendors::{self, BUILTIN};

const EXAMPLE: &str = include_str!("../../../config/examples/my-battery.yaml");

fn reply(request: &Request, failures_in_100: u8, random: &mut fastrand::Rng) -> Result<Reply, Failure> {
    if random.u8(..100) < failures_in_100 {
        return Err(if random.u8(..8) == 0 {
            TIMEOUT
        } else {
            Failure::Exception(random.choice([2, 2, 2, 4]).unwrap())
        });
    }
    Ok(match request {
        Request::Read(read) => {
            let mut word = |_| {
                let (any, small) = (random.u16(..), random.u16(..20));
                random.choice([any, any, small, 0, 0xFFFF, 0x7F7F]).unwrap()
            };
            Reply::Words((0..read.count).map(&mut word).collect())
        }
        _ => Reply::Bytes((0..random.usize(..40)).map(|_| if random.bool() { b'*' } else { random.u8(..) }).collect()),
    })
}

fn survives_any_replies(settings: &Arc<DeviceSettings>, seed: u64, failures_in_100: u8, requests: usize) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut now = Instant::now();
    let mut poller = settings.poller(now);
    for _ in 0..requests {
        let detail = poller.next_detail().filter(|_| random.bool()).map(|next| (Lane::Detail, next));
        let (lane, (due, request)) = detail.unwrap_or_else(|| (Lane::State, poller.next_state()));
        assert!(!matches!(request, Request::Read(read) if !(1..=125).contains(&read.count)));
        now = now.max(due) + Duration::from_millis(random.u64(..50));
        poller.on_reply(lane, &request, &reply(&request, failures_in_100, &mut random), now);
        match random.u8(..20) {
            0 => poller.poll_soon(now),
            1 => poller.set_hurried(random.bool(), now),
            _ => {}
        }
        let state = poller.state();
        assert!(Quantity::ALL.iter().all(|quantity| state[*quantity].is_none_or(f64::is_finite)));
        assert!(
            [Quantity::MaxChargePower, Quantity::MaxDischargePower]
                .iter()
                .all(|limit| state[*limit].unwrap_or(0.0) >= 0.0)
        );
    }
    assert_eq!(poller.info().profile, settings.profile.name);
    assert!(poller.probes().chunk_by(|a, b| a.unit == b.unit).all(|of_unit| of_unit.len() <= 3));
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

proptest! {
    #![proptest_config(config(40))]

    #[test]
    fn no_reply_upsets_a_built_in_profile(profile in 0..BUILTIN.len(), seed: u64, failures_in_100 in 0..70_u8) {
        survives_any_replies(&settings(BUILTIN[profile].name, ""), seed, failures_in_100, 300);
    }
}

const ODD_VALUES: [&str; 24] = [
    "0",
    "1",
    "2",
    "-1",
    "16",
    "125",
    "1000",
    "65535",
    "65536",
    "4294967295",
    "1e308",
    "1e-320",
    "u64",
    "f64",
    "string",
    "version",
    "high_byte",
    "true",
    "poll",
    "eaton",
    "rack.fault",
    "system.mode",
    "[]",
    "{}",
];

proptest! {
    #![proptest_config(config(300))]

    /// Random bytes never get past the YAML parser, so this puts odd values into a good file.
    #[test]
    fn an_altered_profile_is_refused_with_a_line_or_works(seed: u64, changes in 1..3) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut text = EXAMPLE.to_owned();
        for _ in 0..changes {
            let start = random.choice(text.match_indices(": ").map(|(at, _)| at + 2).collect::<Vec<_>>()).unwrap();
            let length = text[start..].find([',', '}', '\n']).unwrap();
            text.replace_range(start..start + length, random.choice(ODD_VALUES).unwrap());
        }
        match Profile::parse("own.yaml", text.as_bytes()) {
            Ok(profile) => {
                let settings = Arc::new(DeviceSettings { vendor: vendors::configure(&profile, None).unwrap(), profile, ..(*settings(NETSURE, "")).clone() });
                survives_any_replies(&settings, seed, 10, 40);
            }
            Err(error) => prop_assert!(error.line.is_some(), "{error}"),
        }
    }

    #[test]
    fn random_bytes_are_no_profile(bytes: Vec<u8>) {
        prop_assert!(Profile::parse("own.yaml", &bytes).is_err());
    }
}
