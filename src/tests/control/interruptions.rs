//! Two things at once: a fault, an expiry or another command in the middle of a sequence.

use bessgate_sim::{Fault, Kind, Options, Simulator, Space, Write};
use serde_json::json;

use super::{SOCOMEC_KEEPALIVE, discharging, running, writes};
use crate::mqtt::Inbound;
use crate::tests::rig::{Rig, pass, seconds};

fn slow_to_start(kind: Kind) -> Simulator {
    Simulator::with_options(Options { running: false, start_delay: seconds(90), ..Options::new(kind) })
}

fn longest_keepalive_gap(socomec: &Simulator) -> f64 {
    let keepalives = socomec.requests().into_iter().filter(|sent| sent.address == SOCOMEC_KEEPALIVE);
    let times: Vec<_> = keepalives.map(|sent| sent.at).collect();
    times.windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f64()).reduce(f64::max).unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_reset_during_lost_polls_never_restarts_the_socomec() {
    for (skipped, lost) in (0..4).flat_map(|skipped| (1..4).map(move |lost| (skipped, lost))) {
        let (rig, socomec) = discharging(Kind::Socomec, "").await;
        socomec.trip();
        pass(3).await;
        socomec.inject(Fault::Silent.on_reads().after(skipped).times(lost));
        rig.command(json!({"action": "reset_alarms"})).await;
        assert!(writes(&socomec).iter().all(|write| write.value_at(0x1100) != Some(0b111)), "{lost} after {skipped}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_zero_does_not_start_a_socomec_whose_status_lags() {
    let (rig, socomec) = discharging(Kind::Socomec, "").await;
    let status = socomec.register(Space::Holding, 0x1150).unwrap();
    socomec.override_register(Space::Holding, 0x1150, status);
    rig.apply(json!({"action": "set_mode", "mode": "off"})).await;
    socomec.clear_log();
    rig.apply(json!({"power_w": 0})).await;
    assert_eq!(writes(&socomec), [Write::registers(0x1102, [0, 0])]);
}

#[tokio::test(start_paused = true)]
async fn losing_the_grid_ends_a_procedure_and_the_eatons_grid_tied_mode() {
    let lead_acid = Simulator::with_options(Options { battery_type: 3, ..Options::new(Kind::Socomec) });
    for (simulator, allow, mode) in
        [(lead_acid, "allow: [equalization]", "equalization"), (running(Kind::Eaton), "", "grid_tied")]
    {
        let rig = Rig::controlling(&simulator, allow, "").await;
        rig.apply(json!({"action": "set_mode", "mode": mode})).await;
        simulator.set_grid(false);
        assert_eq!(rig.released().await, "grid_lost");
        assert!(!simulator.under_remote_control());
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_command_does_not_end_another_lease_later() {
    let (rig, bms) = Rig::with(Kind::BmsMini, "").await;
    rig.apply(json!({"action": "write", "point": "inhibit_charging", "value": true})).await;
    bms.inject(Fault::Silent.on_writes().times(3));
    assert_eq!(rig.command(json!({"action": "reset_alarms"})).await["status"], "failed");
    pass(120).await;
    assert_eq!(bms.register(Space::Holding, 0x5103), Some(1));
}

#[tokio::test(start_paused = true)]
async fn a_lost_poll_holds_up_the_socomecs_keepalive_only_briefly() {
    let socomec = running(Kind::Socomec);
    let _rig = Rig::controlling(&socomec, "", "poll_interval: 10s, detail_interval: off").await;
    socomec.inject(Fault::Silent.at(0x1150).times(1));
    pass(40).await;
    assert!(longest_keepalive_gap(&socomec) <= 3.0);
}

#[tokio::test(start_paused = true)]
async fn a_miss_followed_by_an_outage_does_not_leave_the_lease_unwatched() {
    let (rig, storaxe) = discharging(Kind::StoraXe, "min_soc_pct: 10").await;
    storaxe.inject(Fault::Exception(4).on_reads().at(50).times(1));
    storaxe.wait_until(|storaxe| storaxe.pending_faults() == 0).await;
    storaxe.inject(Fault::Silent);
    pass(10).await;
    storaxe.clear_faults();
    storaxe.inject(Fault::Silent.on_writes().times(2));
    pass(25).await;
    let is_kept_alive = storaxe.executed_writes().contains(&Write::register(132, 60));
    assert!(is_kept_alive || rig.last("dev/control")["state"] == "released");
}

#[tokio::test(start_paused = true)]
async fn a_point_that_expires_during_a_start_up_does_not_trip_the_watchdog() {
    let storaxe = slow_to_start(Kind::StoraXe);
    let rig = Rig::controlling(&storaxe, "", "").await;
    rig.apply(json!({"action": "write", "point": "cos_phi", "value": 0.9, "ttl_s": 5})).await;
    rig.apply(json!({"power_w": 25_000})).await;
    pass(1).await;
    assert_eq!((storaxe.watchdog_trips(), storaxe.register(Space::Holding, 33)), (0, Some(100)));
}

#[tokio::test(start_paused = true)]
async fn a_trip_or_local_mode_cuts_short_a_start_up_that_has_no_lease() {
    for happen in [Simulator::trip, |socomec: &Simulator| socomec.set_local(true)] {
        let socomec = slow_to_start(Kind::Socomec);
        let rig = Rig::controlling(&socomec, "", "").await;
        rig.publish("dev/set/mode", "normal").await;
        pass(5).await;
        happen(&socomec);
        pass(3).await;
        assert_eq!(rig.last("dev/result")["status"], "failed");
        assert_eq!(socomec.register(Space::Holding, 0x1100), Some(0));
    }
}

#[tokio::test(start_paused = true)]
async fn a_zero_ends_a_start_up_even_from_behind_another_command() {
    let socomec = slow_to_start(Kind::Socomec);
    let rig = Rig::controlling(&socomec, "", "").await;
    rig.publish("dev/set/power_w", 50_000).await;
    rig.publish("dev/set/action", "reset_alarms").await;
    rig.publish("dev/set/power_w", 0).await;
    pass(3).await;
    assert_eq!(socomec.register(Space::Holding, 0x1100), Some(0));
}

#[tokio::test(start_paused = true)]
async fn a_waiting_command_does_not_run_once_the_brokers_grace_is_over() {
    let storaxe = running(Kind::StoraXe);
    let rig = Rig::controlling(&storaxe, "grace: 1s", "poll_interval: 1m").await;
    pass(10).await;
    storaxe.inject(Fault::Silent.times(2));
    rig.publish("dev/set/power_w", 5000).await;
    rig.deliver(Inbound::Disconnected).await;
    pass(10).await;
    assert_eq!(writes(&storaxe), []);
}

#[tokio::test(start_paused = true)]
async fn a_schedule_that_a_crash_left_is_stopped_at_start() {
    let (mut rig, eaton) = Rig::with(Kind::Eaton, "").await;
    rig.apply(json!({"action": "schedule", "mode": "charge"})).await;
    rig.crash();
    pass(2).await;
    eaton.clear_log();
    rig.restart().await;
    pass(3).await;
    assert_eq!(writes(&eaton), [Write::registers(33, [2])]);
}

#[tokio::test(start_paused = true)]
async fn a_reloaded_socomec_does_not_wait_for_another_devices_release() {
    let (socomec, eaton) = (running(Kind::Socomec), running(Kind::Eaton));
    let pcs = |more| {
        format!("{{name: dev, profile: socomec-sunsys-pcs2, tcp: 127.0.0.1, control: {{enabled: true}}, {more}}}")
    };
    let other = "{name: other, profile: eaton-xstorage-compact, tcp: 127.0.0.1, control: {enabled: true}}";
    let mut rig =
        Rig::start(&format!("devices: [{}, {other}]", pcs("")), &[("dev", &socomec), ("other", &eaton)]).await;
    assert_eq!(rig.command_to("other", json!({"power_w": 5000})).await["status"], "applied");
    eaton.inject(Fault::Silent);
    rig.reload(&format!("devices: [{}]", pcs("poll_interval: 2s"))).await;
    pass(5).await;
    assert!(longest_keepalive_gap(&socomec) <= 3.0);
}
