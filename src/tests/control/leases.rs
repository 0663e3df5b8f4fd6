//! Rules 1 and 2: nothing is written unasked, and all that ends a lease.

use bessgate_sim::{Fault, Kind, Simulator, Write};
use serde_json::json;

use super::{INVERTERS, discharging, release_of, running, stopped, writes, writes_but_keepalives};
use crate::model::modbus::Port;
use crate::mqtt::Inbound;
use crate::tests::rig::{Rig, pass};

#[tokio::test(start_paused = true)]
async fn with_control_off_nothing_is_written_over_start_reconnect_and_shutdown() {
    let leftovers = [
        (Kind::Eaton, Write::registers(1, [0x64, 100, 0, 1800, 1200, 0, 0, 0, 0, 0, 0, 0x7AB7])),
        (Kind::StoraXe, Write::register(31, 100)),
        (Kind::Socomec, Write::register(0x1102, 100)),
        (Kind::BmsMini, Write::register(0x5103, 1)),
    ];
    for (kind, leftover) in leftovers {
        let simulator = running(kind);
        simulator.write_as_other_client(&leftover);
        let mut rig = Rig::one(&simulator, "").await;
        pass(5).await;
        for command in [json!({"power_w": 1000}), json!({"action": "release"}), json!({"action": "reset_alarms"})] {
            rig.rejects(command, "control.enabled").await;
        }
        simulator.inject(Fault::Silent);
        rig.until("dev/availability", |availability| availability == "offline").await;
        simulator.clear_faults();
        rig.next("dev/state").await;
        pass(30).await;
        rig.stop().await;
        assert_eq!(simulator.writes(), [], "{kind:?}");
        assert_eq!(rig.last("dev/control")["state"], "disabled");
    }
}

#[tokio::test(start_paused = true)]
async fn a_lease_ends_at_the_default_ttl_and_nothing_restarts() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "").await;
        pass(897).await;
        assert_eq!(writes_but_keepalives(&simulator), []);
        assert_eq!(simulator.power_w(), 25_000.0);
        pass(4).await;
        assert_eq!(simulator.power_w(), 0.0);
        pass(300).await;
        assert_eq!(writes_but_keepalives(&simulator), release_of(kind));
        assert_eq!(rig.released().await, "expired");
        assert_eq!(rig.last("dev/event")["kind"], "lease_ended");
        assert_eq!(rig.last("dev/event")["name"], "expired");
        assert_eq!(simulator.watchdog_trips(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn the_ttl_runs_from_receipt_on_the_monotonic_clock() {
    let socomec = stopped(Kind::Socomec);
    let rig = Rig::controlling(&socomec, "", "").await;
    let received = tokio::time::Instant::now();
    rig.apply(json!({"power_w": 25_000, "ttl_s": 30})).await;
    assert!(rig.last("dev/control")["expires_at"].as_str().unwrap().starts_with("2027-01-01T00:00:31."));
    for step in [86_400, -86_400] {
        rig.step_clock(step);
        pass(5).await;
        assert_eq!(socomec.power_w(), 25_000.0);
    }
    socomec.wait_until(|socomec| socomec.power_w() == 0.0).await;
    assert_eq!(received.elapsed().as_secs(), 30);
}

#[tokio::test(start_paused = true)]
async fn a_lease_that_never_expires_says_so() {
    let (rig, storaxe) = discharging(Kind::StoraXe, "setpoint_ttl: never").await;
    pass(1000).await;
    assert_eq!(storaxe.power_w(), 25_000.0);
    assert_eq!(rig.last("dev/control")["expires_at"], json!(null));
}

#[tokio::test(start_paused = true)]
async fn shutdown_releases() {
    for kind in INVERTERS {
        let (mut rig, simulator) = discharging(kind, "").await;
        assert!(rig.stop().await.is_empty());
        assert_eq!(writes(&simulator), release_of(kind));
        assert_eq!(rig.released().await, "shutdown");
        assert_eq!(rig.last("dev/availability"), "offline");
    }
}

#[tokio::test(start_paused = true)]
async fn a_lease_outlives_the_broker_by_its_grace() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "").await;
        rig.deliver(Inbound::Disconnected).await;
        pass(44).await;
        rig.deliver(Inbound::Connected).await;
        rig.deliver(Inbound::Disconnected).await;
        pass(44).await;
        assert_eq!(simulator.power_w(), 25_000.0);
        pass(4).await;
        assert_eq!(writes_but_keepalives(&simulator), release_of(kind));
        assert_eq!(rig.released().await, "broker_lost");
    }
}

#[tokio::test(start_paused = true)]
async fn a_lease_outlives_the_link_by_its_grace() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "grace: 20s").await;
        simulator.inject(Fault::Silent);
        pass(17).await;
        simulator.clear_faults();
        pass(70).await;
        assert_eq!(simulator.power_w(), 25_000.0, "{kind:?}");

        simulator.inject(Fault::Silent);
        pass(23).await;
        assert_eq!(rig.last("dev/control")["state"], "releasing");
        simulator.clear_log();
        simulator.clear_faults();
        assert_eq!(rig.released().await, "link_lost");
        assert_eq!(writes(&simulator), release_of(kind));
    }
}

#[tokio::test(start_paused = true)]
async fn losing_the_eatons_control_port_alone_is_losing_the_link() {
    let (rig, eaton) = discharging(Kind::Eaton, "grace: 20s").await;
    rig.refuse_port(Port::Control, true);
    eaton.inject(Fault::Close.on_writes().times(1));
    pass(32).await;
    assert_eq!(rig.last("dev/control")["reason"], "link_lost");
    rig.refuse_port(Port::Control, false);
    rig.released().await;
    assert!(!eaton.under_remote_control());
}

#[tokio::test(start_paused = true)]
async fn what_happens_to_the_device_ends_the_lease_for_good() {
    type Happening = fn(&Simulator, bool);
    let trip: Happening = |simulator, begins| if begins { simulator.trip() } else { simulator.clear_alarm() };
    let sleep: Happening = |simulator, begins| simulator.set_running(!begins);
    let blackout: Happening = |simulator, begins| simulator.set_grid(!begins);
    let local: Happening = |simulator, begins| simulator.set_local(begins);
    let happenings = [(trip, "fault"), (sleep, "device_stopped"), (blackout, "grid_lost"), (local, "local_control")];
    for kind in INVERTERS {
        for (happen, reason) in happenings {
            let (rig, simulator) = discharging(kind, "").await;
            happen(&simulator, true);
            pass(2.5).await;
            assert_eq!(rig.last("dev/control")["reason"], reason, "{kind:?}");
            happen(&simulator, false);
            pass(10).await;
            assert_eq!(rig.last("dev/control")["state"], "released");
            assert!(!simulator.under_remote_control(), "{kind:?} after {reason}");
            assert_eq!(simulator.power_w(), 0.0);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn falling_asleep_ends_the_lease() {
    for kind in [Kind::StoraXe, Kind::Socomec] {
        let (rig, simulator) = discharging(kind, "").await;
        simulator.sleep();
        pass(60).await;
        assert_eq!(rig.released().await, "device_stopped");
        assert_eq!(writes_but_keepalives(&simulator), release_of(kind));
    }
}

#[tokio::test(start_paused = true)]
async fn three_missed_read_backs_in_a_row_end_the_lease() {
    let meddling = [
        (Kind::Eaton, Write::registers(12, [0])),
        (Kind::StoraXe, Write::register(31, 7)),
        (Kind::Socomec, Write::register(0x1103, 7)),
    ];
    for (kind, write) in meddling {
        let (rig, simulator) = discharging(kind, "").await;
        pass(2.5).await;
        simulator.write_as_other_client(&write);
        pass(2).await;
        assert_eq!(rig.last("dev/control")["state"], "active", "{kind:?}");
        pass(2).await;
        assert_eq!(rig.last("dev/control")["reason"], "setpoint_lost", "{kind:?}");
        rig.released().await;
        assert_eq!(writes(&simulator), release_of(kind));
    }
}

#[tokio::test(start_paused = true)]
async fn misses_that_are_not_in_a_row_end_nothing() {
    let (rig, storaxe) = discharging(Kind::StoraXe, "").await;
    for _ in 0..3 {
        storaxe.write_as_other_client(&Write::register(31, 7));
        pass(2).await;
        storaxe.write_as_other_client(&Write::register(31, 250));
        pass(2).await;
    }
    assert_eq!(rig.last("dev/control")["state"], "active");
}

#[tokio::test(start_paused = true)]
async fn a_lease_is_watched_every_second_whatever_the_poll_interval() {
    let socomec = running(Kind::Socomec);
    let rig = Rig::controlling(&socomec, "", "poll_interval: 5m").await;
    pass(60).await;
    socomec.set_local(true);
    rig.rejects(json!({"power_w": 25_000}), "local mode").await;
    socomec.set_local(false);
    pass(3).await;
    rig.apply(json!({"power_w": 25_000})).await;
    socomec.trip();
    pass(1.5).await;
    assert_eq!(rig.last("dev/control")["reason"], "fault");
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_of_zero_starts_no_machine() {
    let zeros = [
        (Kind::Eaton, vec![Write::registers(2, [0, 0])]),
        (Kind::StoraXe, vec![Write::register(31, 0), Write::register(32, 0)]),
        (Kind::Socomec, vec![Write::registers(0x1102, [0, 0])]),
    ];
    for (kind, zero) in zeros {
        let simulator = stopped(kind);
        let rig = Rig::controlling(&simulator, "", "").await;
        rig.apply(json!({"power_w": 0})).await;
        pass(60).await;
        assert_eq!(writes(&simulator), zero);
        assert_eq!(rig.last("dev/state")["status"], "off");

        if kind == Kind::Eaton {
            rig.rejects(json!({"power_w": 25_000}), "startup").await;
            rig.apply(json!({"action": "set_mode", "mode": "startup"})).await;
            pass(5).await;
        }
        rig.apply(json!({"power_w": 25_000})).await;
        assert_eq!(simulator.power_w(), 25_000.0, "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_setpoint_of_zero_holds_the_eatons_own_schedule_off() {
    let (rig, eaton) = Rig::with(Kind::Eaton, "").await;
    eaton.set_own_power(-30_000.0);
    rig.apply(json!({"power_w": 0})).await;
    pass(120).await;
    assert_eq!(eaton.power_w(), 0.0);
    rig.apply(json!({"action": "release"})).await;
    assert_eq!(eaton.power_w(), -30_000.0);
}

#[tokio::test(start_paused = true)]
async fn the_storaxes_disabled_watchdog_is_a_warning_only_under_a_lease() {
    let (rig, storaxe) = discharging(Kind::StoraXe, "").await;
    pass(3).await;
    assert!(rig.all("dev/state").iter().all(|state| state["warnings"] == json!([])));
    storaxe.write_as_other_client(&Write::register(132, 0));
    rig.until("dev/state", |state| state["warnings"] == json!(["watchdog_disabled"])).await;
}

#[tokio::test(start_paused = true)]
async fn a_reload_keeps_untouched_leases_and_releases_the_others() {
    let simulators = [(); 3].map(|()| running(Kind::Socomec));
    let names = ["kept", "changed", "removed"];
    let entry = |index: usize, more: &str| {
        let (name, port) = (names[index], 502 + index);
        format!(
            "{{name: {name}, profile: socomec-sunsys-pcs2, tcp: '127.0.0.1:{port}', control: {{enabled: true}}, {more}}}"
        )
    };
    let config = format!("devices: [{}, {}, {}]", entry(0, ""), entry(1, ""), entry(2, ""));
    let mut rig = Rig::start(&config, &[0, 1, 2].map(|index| (names[index], &simulators[index]))).await;
    for name in names {
        assert_eq!(rig.command_to(name, json!({"power_w": 25_000})).await["status"], "applied");
    }
    rig.reload(&format!("devices: [{}, {}]", entry(0, ""), entry(1, "poll_interval: 2s"))).await;
    pass(30).await;

    assert_eq!(simulators.each_ref().map(Simulator::power_w), [25_000.0, 0.0, 0.0]);
    assert_eq!(simulators[0].connection_count(), 1);
    assert!(simulators.iter().all(|simulator| simulator.breaches().is_empty()));
    assert_eq!(rig.last("changed/event")["name"], "reconfigured");
    assert!(rig.all("changed/state").iter().zip(1..).all(|(state, seq)| state["seq"] == seq));
    assert_eq!(rig.last("removed/info"), "", "its retained topics are cleared");
    assert_eq!(rig.command_to("removed", json!({"power_w": 1})).await["status"], "rejected");
}
