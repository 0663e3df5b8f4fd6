//! Replies that are late, repeated or damaged: no wrong value, no broken rule, and state again within 15 s.

use bessgate_sim::{Fault, Injection, Kind};

use super::field::{EVERY_WAY, RTU_OVER_TCP, SERIAL, TestSite, ms};
use super::rig::pass;

/// One asks for the same table again and again, the other for many tables of one length.
const KINDS: [Kind; 2] = [Kind::NetSure, Kind::Socomec];

async fn endure_each(cases: &[(Vec<Injection>, f64)]) {
    for kind in KINDS {
        for way in EVERY_WAY {
            let mut site = TestSite::start(kind, way).await;
            for (faults, duration) in cases {
                site.endure(faults, *duration).await;
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn one_late_reply_is_never_taken_for_another() {
    let delays = [900, 990, 1010, 1040, 1500, 1960, 2000, 2030, 3010, 5020];
    let one_late = |(skipped, delay): (u32, _)| (vec![Fault::Late(ms(delay)).times(1).after(skipped % 4)], 3.0);
    endure_each(&(0..).zip(delays).map(one_late).collect::<Vec<_>>()).await;
}

#[tokio::test(start_paused = true)]
async fn many_late_replies_in_a_row_are_never_taken_for_others() {
    let mut cases =
        Vec::from([600, 1010, 1300, 2020, 2500, 4010].map(|delay| (vec![Fault::Late(ms(delay)).into()], 9.0)));
    cases.push(([400, 700, 1100].map(|delay| Fault::Late(ms(delay)).with_probability(0.4)).into(), 40.0));
    endure_each(&cases).await;
}

#[tokio::test(start_paused = true)]
async fn late_refusals_do_not_pass_for_being_in_step() {
    for way in [SERIAL, RTU_OVER_TCP] {
        let mut site = TestSite::start(Kind::NetSure, way).await;
        for refusals in 1..=4 {
            let mut faults = vec![Fault::Late(ms(950)).into(), Fault::Late(ms(1100)).times(1)];
            // Each has another code, or it would be held back as a copy.
            faults.extend((1..=refusals).zip([4, 3, 1, 5]).map(|(nth, code)| Fault::Exception(code).times(nth)));
            site.endure(&faults, 10).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_repeated_reply_is_never_taken_for_another() {
    // Without a delay of their own, replies over TCP would leave no time for a copy to get ahead.
    let repeated = |delay| (vec![Fault::Late(ms(25)).into(), Fault::Repeated(ms(delay)).into()], 4.0);
    endure_each(&[0, 10, 30, 55, 80, 130, 210, 340, 920, 950, 985, 1985].map(repeated)).await;
}

#[tokio::test(start_paused = true)]
async fn the_very_first_copy_of_a_reply_is_not_taken_for_another_table() {
    for delay in [25, 40, 70, 90, 115, 160] {
        let faults = [Fault::Late(ms(25)).into(), Fault::Repeated(ms(delay)).with_probability(0.5)];
        TestSite::start(Kind::Socomec, RTU_OVER_TCP).await.endure(&faults, 6).await;
    }
}

/// Nothing tells it from a device whose values have not changed.
#[tokio::test(start_paused = true)]
async fn a_first_copy_that_comes_just_in_time_for_the_next_poll_makes_one_state_old() {
    let mut site = TestSite::start(Kind::NetSure, RTU_OVER_TCP).await;
    site.simulator.inject(Fault::Late(ms(25)));
    site.simulator.inject(Fault::Repeated(ms(985)));
    pass(30).await;
    assert_eq!(site.wrong_values().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_damaged_reply_gives_no_value() {
    use Fault::{BadCrc, Garbage, Long, OtherUnit, ReplyLost, Short, Silent, Truncated};
    let faults = [Short, Long, Truncated, Garbage, OtherUnit, BadCrc, ReplyLost, Silent];
    for kind in KINDS {
        for way in EVERY_WAY {
            let mut site = TestSite::start(kind, way).await;
            for fault in faults {
                assert_eq!(site.states_despite(&[fault.into()]).await, 0, "{fault:?} at {way}");
            }
            site.endure(&faults.map(|fault| fault.with_probability(0.03)), 40).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_sound_reply_is_found_in_pieces_among_noise_and_beside_its_copy() {
    for way in EVERY_WAY {
        let mut site = TestSite::start(Kind::NetSure, way).await;
        for fault in [Fault::Split(ms(1)), Fault::Split(ms(200)), Fault::Trailing, Fault::Repeated(ms(0))] {
            assert!(site.states_despite(&[fault.into()]).await >= 9, "{fault:?} at {way}");
        }
        let despite_noise = site.states_despite(&[Fault::Noise.into()]).await;
        // Modbus TCP has no checksum by which to find a frame's start.
        assert!(despite_noise >= 9 || way.starts_with("tcp"), "{despite_noise} at {way}");
        site.endure(&[Fault::Split(ms(700)).into()], 6).await;
    }
}

#[tokio::test(start_paused = true)]
async fn busy_is_asked_again() {
    for way in EVERY_WAY {
        let mut site = TestSite::start(Kind::NetSure, way).await;
        assert_eq!(site.states_despite(&[Fault::Exception(6).times(3)]).await, 10, "{way}");
        assert_eq!(site.states_despite(&[Fault::Exception(6).into()]).await, 0, "{way}");
        TestSite::start(Kind::Socomec, way).await.endure(&[Fault::Exception(6).with_probability(0.4)], 10).await;
    }
}
