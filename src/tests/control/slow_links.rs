//! On a slow or busy link the guards still see, and no lease is lost without a cause.

use bessgate_sim::{Behaviour, Fault, Kind, Options, Simulator};
use serde_json::json;

use super::{INVERTERS, behaving, discharging, lease_ends, stream};
use crate::tests::rig::{Rig, pass, seconds};

fn slow(delay_s: f64) -> Behaviour {
    Behaviour { reply_delay: seconds(delay_s), ..Behaviour::default() }
}

#[tokio::test(start_paused = true)]
async fn the_soc_guard_sees_on_a_bus_that_keepalives_and_read_backs_would_fill() {
    for (count, delay_s) in [(5, 0.13), (1, 1.1)] {
        let names: Vec<String> = (1..=count).map(|unit| format!("pcs{unit}")).collect();
        let socomec =
            |unit_id| Simulator::with_options(Options { unit_id, running: true, ..Options::new(Kind::Socomec) });
        let simulators: Vec<Simulator> = (1..=count).map(socomec).collect();
        simulators.iter().for_each(|simulator| simulator.set_behaviour(slow(delay_s)));
        let entry = |(name, unit): (&String, u8)| {
            format!(
                "{{name: {name}, profile: socomec-sunsys-pcs2, rtu_over_tcp: '127.0.0.1:4001', unit_id: {unit}, \
                 timeout: 2s, control: {{enabled: true, min_soc_pct: 20}}}}"
            )
        };
        let config = format!("devices: [{}]", names.iter().zip(1..).map(entry).collect::<Vec<_>>().join(", "));
        let rig = Rig::start(&config, &names.iter().map(String::as_str).zip(&simulators).collect::<Vec<_>>()).await;
        pass(20).await;
        for name in &names {
            assert_eq!(rig.command_to(name, json!({"power_w": 25_000})).await["status"], "applied");
        }
        pass(60).await;
        assert!(simulators.iter().all(|simulator| simulator.power_w() == 25_000.0));
        assert_eq!(rig.last("pcs1/state")["warnings"], json!(["link_too_slow"]));

        simulators.iter().for_each(|simulator| simulator.set_soc(5.0));
        pass(10).await;
        for (name, simulator) in names.iter().zip(&simulators) {
            assert_eq!((simulator.power_w(), simulator.watchdog_trips()), (0.0, 0), "{count} at {delay_s} s");
            assert_eq!(rig.last(&format!("{name}/control"))["limited_by"], "min_soc");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_of_setpoints_does_not_starve_the_poll() {
    let storaxe = behaving(Kind::StoraXe, slow(0.7));
    let rig = Rig::controlling(&storaxe, "min_soc_pct: 20", "").await;
    stream(&rig, 600, 0.1, |index| json!({"power_w": 20_000 + index * 100})).await;
    assert!(rig.all("dev/control").iter().all(|control| control["limited_by"].is_null()));
    assert!(storaxe.power_w() > 70_000.0 && lease_ends(&rig).is_empty());
    rig.apply(json!({"action": "release"})).await;
}

#[tokio::test(start_paused = true)]
async fn a_renewal_counts_from_its_receipt() {
    for step_w in [0, 100] {
        let (rig, eaton) = Rig::with(Kind::Eaton, "").await;
        stream(&rig, 300, 0.1, |index| json!({"power_w": 20_000 + index * step_w, "ttl_s": 0.5})).await;
        assert!(lease_ends(&rig).is_empty() && eaton.power_w() >= 20_000.0);
        assert_eq!(rig.released().await, "expired");
    }
    for kind in INVERTERS {
        for step_w in [0, 100] {
            let (rig, simulator) = discharging(kind, "").await;
            simulator.inject(Fault::ReplyLost.times(2).after(6));
            stream(&rig, 30, 1.0, |index| json!({"power_w": 25_000 + index * step_w, "ttl_s": 3})).await;
            assert_eq!((lease_ends(&rig), simulator.pending_faults()), (vec![], 0), "{kind:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_schedule_and_a_forced_signal_are_renewed_while_the_link_is_down() {
    let schedule = json!({"action": "schedule", "mode": "peak_shaving", "ttl_s": 3});
    let signal = json!({"action": "write", "point": "inhibit_charging", "value": true, "ttl_s": 3});
    for (kind, command) in [(Kind::Eaton, schedule), (Kind::BmsMini, signal)] {
        let (rig, simulator) = Rig::with(kind, "").await;
        rig.apply(command.clone()).await;
        simulator.inject(Fault::Silent);
        stream(&rig, 20, 1.0, |_| command.clone()).await;
        assert_eq!(lease_ends(&rig), [""; 0], "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_back_that_lags_is_no_miss() {
    for kind in [Kind::StoraXe, Kind::Socomec] {
        for lag_s in [0.3, 1.5] {
            let simulator = behaving(kind, Behaviour { read_back_lag: seconds(lag_s), ..Behaviour::default() });
            let rig = Rig::controlling(&simulator, "", "").await;
            let command = |index| json!({"power_w": 20_000 + index * 100, "reactive_power_var": index * 100});
            stream(&rig, 120, 0.25, command).await;
            assert_eq!(lease_ends(&rig), [""; 0], "{kind:?}");
            rig.apply(json!({"action": "release"})).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_busy_device_is_asked_again() {
    for kind in INVERTERS {
        for (fault, busy_s) in [(Fault::Exception(6).on_writes(), 0.6), (Fault::Exception(6).into(), 4.0)] {
            let (rig, simulator) = discharging(kind, "").await;
            simulator.inject(fault);
            let heal = async {
                pass(busy_s).await;
                simulator.clear_faults();
            };
            tokio::join!(rig.apply(json!({"power_w": 50_000})), heal);
            pass(10).await;
            assert_eq!((simulator.power_w(), lease_ends(&rig)), (50_000.0, vec![]), "{kind:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_that_is_only_acknowledged_is_confirmed_by_reading() {
    for kind in INVERTERS {
        let (rig, simulator) = discharging(kind, "").await;
        simulator.inject(Fault::Acknowledged(seconds(0.4)));
        rig.apply(json!({"power_w": 50_000})).await;
        assert!(kind == Kind::Eaton || simulator.power_w() == 50_000.0, "all but the Eaton can be read");
        pass(90).await;
        assert_eq!((simulator.power_w(), lease_ends(&rig)), (50_000.0, vec![]), "{kind:?}");
        rig.apply(json!({"action": "release"})).await;
        assert!(!simulator.under_remote_control(), "{kind:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_that_is_acknowledged_and_never_shows_fails() {
    let (rig, storaxe) = discharging(Kind::StoraXe, "").await;
    storaxe.inject(Fault::Exception(5).on_writes().times(1));
    assert_eq!(rig.command(json!({"power_w": 50_000})).await["status"], "failed");
    assert_eq!(rig.released().await, "write_failed");
}
