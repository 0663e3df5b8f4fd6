//! The vendors' minimum intervals, and how state and details share a link.

use std::collections::BTreeSet;

use bessgate_sim::{Fault, Kind, Options, Simulator};
use tokio::time::Instant;

use super::field::{EVERY_WAY, TCP, longest_gap, ms, reach, times};
use super::rig::{Rig, pass};

fn groups(rig: &Rig, mark: usize) -> BTreeSet<String> {
    rig.since(mark, "dev/detail/").into_iter().map(|detail| detail.topic).collect()
}

#[tokio::test(start_paused = true)]
async fn pacing_holds_and_every_detail_comes_at_each_vendors_shortest_interval() {
    let cases = [(Kind::Eaton, 500, 20), (Kind::StoraXe, 1000, 12), (Kind::Socomec, 20, 5)];
    for (kind, interval_ms, duration) in cases {
        let at_leisure = Rig::one(&Simulator::new(kind), "poll_interval: 5s").await;
        let simulator = Simulator::new(kind);
        let keys = format!("poll_interval: {interval_ms}ms, detail_interval: 3s, control: {{enabled: true}}");
        let rig = Rig::one(&simulator, &keys).await;
        pass(duration).await;
        assert_eq!(simulator.breaches(), []);
        assert_eq!(groups(&rig, 0), groups(&at_leisure, 0));
        let (states, asked) = (rig.all("dev/state").len(), (duration * 1000 / interval_ms) as usize);
        assert!(states * 3 >= asked * 2 - 3, "{kind:?} has {states} states of {asked}");
    }
}

#[tokio::test(start_paused = true)]
async fn pacing_holds_through_retries_and_reconnections() {
    let faults = [Fault::Close, Fault::Exception(6), Fault::Garbage, Fault::ReplyLost, Fault::HalfOpen];
    for kind in [Kind::Eaton, Kind::StoraXe, Kind::Socomec] {
        let simulator = Simulator::new(kind);
        let rig = Rig::controlling(&simulator, "", "").await;
        faults.iter().for_each(|fault| simulator.inject(fault.with_probability(0.04)));
        pass(60).await;
        assert_eq!(simulator.breaches(), []);
        assert!(rig.all("dev/state").len() >= 10 && simulator.connection_count() >= 5, "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn request_gap_parts_all_requests() {
    for way in EVERY_WAY {
        let socomec = Simulator::new(Kind::Socomec);
        let _rig = reach(&socomec, &format!("{way}, request_gap: 150ms, control: {{enabled: true}}")).await;
        pass(10).await;
        let requests = socomec.requests();
        assert!(requests.len() >= 30);
        assert!(requests.windows(2).all(|pair| pair[1].at - pair[0].at >= ms(150)), "{way}");
    }
}

#[tokio::test(start_paused = true)]
async fn with_128_racks_state_comes_every_second_and_every_rack_is_published() {
    let storaxe = Simulator::with_options(Options { racks: 128, power_units: 12, ..Options::new(Kind::StoraXe) });
    storaxe.inject(Fault::Late(ms(10)));
    let rig = Rig::one(&storaxe, "").await;
    pass(5).await;
    let mark = rig.mark();
    pass(11).await;
    let published = groups(&rig, mark);
    assert!((1..=128).all(|rack| published.contains(&format!("dev/detail/rack/{rack}"))));
    // The second between two reads counts from the reply, and one detail may be under way.
    let gap = longest_gap(&times(&rig.since(0, "dev/state")));
    assert!(gap <= ms(1025), "{gap:?}");
    assert_eq!(storaxe.breaches(), []);
}

#[tokio::test(start_paused = true)]
async fn the_eatons_grid_meter_can_follow_every_second() {
    for (details, least) in [("off", 58), ("60s", 55)] {
        let eaton = Simulator::new(Kind::Eaton);
        let rig = Rig::one(&eaton, &format!("detail_interval: {details}, group_intervals: {{grid_meter: 1s}}")).await;
        pass(10).await;
        let mark = rig.mark();
        pass(60).await;
        let (states, meters) = (rig.since(mark, "dev/state").len(), rig.since(mark, "dev/detail/grid_meter").len());
        assert!(states >= 59 && meters >= least, "{states} states and {meters} meter readings");
        assert_eq!(eaton.breaches(), []);
    }
}

#[tokio::test(start_paused = true)]
async fn details_hold_up_state_by_one_request_at_most() {
    for way in EVERY_WAY {
        let socomec = Simulator::new(Kind::Socomec);
        socomec.inject(Fault::Late(ms(if way == TCP { 130 } else { 70 })));
        let began = Instant::now();
        let _rig = reach(&socomec, &format!("{way}, detail_interval: 1s")).await;
        pass(20).await;
        let requests = socomec.requests();
        assert!(requests.len() >= 100, "the link is not full");
        for second in 3..19 {
            let mut since_due = requests.iter().filter(|request| request.at >= began + ms(second * 1000));
            assert_eq!(since_due.next().map(|read| (read.address, read.count)), Some((0x1150, 26)), "{way}");
        }
    }
}
