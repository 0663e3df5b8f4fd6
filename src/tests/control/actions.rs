//! Every command that is no plain setpoint, and rule 9: hazardous ones need naming.

use bessgate_sim::{Fault, HmiLimits, Kind, Options, Simulator, Write};
use serde_json::{Value, json};

use super::{discharging, release_of, running, stopped, writes, writes_but_keepalives};
use crate::tests::coverage::bms_mini::SIGNALS;
use crate::tests::rig::{Rig, pass};

fn mode(name: &str) -> Value {
    json!({"action": "set_mode", "mode": name})
}

fn point(name: &str, value: impl Into<Value>) -> Value {
    json!({"action": "write", "point": name, "value": value.into()})
}

fn reset() -> Value {
    json!({"action": "reset_alarms"})
}

fn lead_acid() -> Simulator {
    Simulator::with_options(Options { battery_type: 3, ..Options::new(Kind::Socomec) })
}

#[tokio::test(start_paused = true)]
async fn hazardous_commands_are_rejected_unless_named_and_info_lists_the_rest() {
    let storaxe_modes = ["off", "balancing", "island", "grid", "standby", "sleep", "deep_sleep"].map(mode);
    let socomec_modes = ["commissioning", "equalization", "soh_calculation", "calibration"].map(mode);
    let cases = [
        (
            running(Kind::Eaton),
            ["autonomous", "island", "bypass", "drop"].map(mode).to_vec(),
            json!(["grid_tied", "startup"]),
        ),
        (running(Kind::StoraXe), [&storaxe_modes[..], &[point("gpio_a2", true)]].concat(), json!(["auto"])),
        (
            lead_acid(),
            [&socomec_modes[..], &[point("disconnect_strings", 1)]].concat(),
            json!(["off", "standby", "no_operation", "normal"]),
        ),
        (running(Kind::BmsMini), SIGNALS.map(|(name, _)| point(name, false)).to_vec(), json!([])),
    ];
    for (simulator, commands, modes) in cases {
        let rig = Rig::controlling(&simulator, "", "").await;
        for command in commands {
            rig.rejects(command, "control.allow").await;
        }
        assert_eq!(writes(&simulator), []);
        let offered = &rig.last("dev/info")["commands"];
        assert_eq!(offered["modes"], modes);
        assert!(
            !["gpio", "disconnect_strings", "interlock"]
                .iter()
                .any(|name| offered["points"].to_string().contains(name))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn each_eaton_state_is_a_lease_under_manual_control() {
    let (rig, eaton) = Rig::with(Kind::Eaton, "allow: [autonomous, island, bypass, drop], setpoint_ttl: 25s").await;
    let states = [
        ("autonomous", 0x015A),
        ("island", 0x00AF),
        ("bypass", 0x00D3),
        ("drop", 0x01DE),
        ("startup", 0x0166),
        ("grid_tied", 0x0064),
    ];
    for (name, code) in states {
        rig.apply(mode(name)).await;
        pass(5).await;
        let written = writes_but_keepalives(&eaton);
        assert_eq!((written.len(), &written[0]), (2, &Write::registers(33, [2])), "no hand-back in between");
        assert_eq!([1, 2, 3, 12].map(|address| written[1].value_at(address).unwrap()), [code, 0, 0, 0x7AB7]);
        assert_eq!(
            (&rig.last("dev/control")["mode"], &rig.last("dev/control")["state"]),
            (&json!(name), &json!("active"))
        );
    }
    assert_eq!(rig.released().await, "expired");
    assert_eq!(writes_but_keepalives(&eaton), release_of(Kind::Eaton));
}

#[tokio::test(start_paused = true)]
async fn the_eatons_schedule_is_written_at_once_kept_alive_and_stopped_before_a_change() {
    let (rig, eaton) = discharging(Kind::Eaton, "").await;
    // The manual's examples.
    let mut schedule = json!({"action": "schedule", "mode": "peak_shaving", "max_charge_power_w": 152_000,
        "max_discharge_power_w": 130_000, "min_soc_pct": 15, "max_soc_pct": 92, "peak_shave_limit_w": 16_000});
    rig.apply(schedule.clone()).await;
    let start = |mode| {
        [
            Write::registers(12, [0]),
            Write::registers(33, [2]),
            Write::registers(33, [1, 0x0098, 0x0082, 0, 0x000F, 0x005C, mode, 0x0010]),
        ]
    };
    assert_eq!(writes(&eaton), [&release_of(Kind::Eaton)[..], &start(3)].concat());

    pass(25).await;
    rig.apply(schedule.clone()).await;
    assert_eq!(writes(&eaton), vec![Write::registers(33, [1]); 2]);

    schedule["mode"] = json!("self_consumption");
    rig.apply(schedule).await;
    assert_eq!(writes(&eaton), [&[Write::registers(33, [2])][..], &start(4)].concat());

    rig.apply(json!({"power_w": 1000})).await;
    assert_eq!(writes(&eaton)[0], Write::registers(33, [2]));
}

#[tokio::test(start_paused = true)]
async fn a_schedule_takes_the_sites_limits_else_the_hmis_and_ends_at_its_target() {
    let eaton = running(Kind::Eaton);
    eaton.set_hmi_limits(HmiLimits { charge_kw: 100, discharge_kw: 90, min_soc_pct: 20, max_soc_pct: 95 });
    let rig = Rig::controlling(&eaton, "max_charge_power_w: 50900, max_soc_pct: 56.5", "").await;
    rig.rejects(json!({"action": "schedule", "mode": "charge", "max_charge_power_w": 51_000}), "50900").await;
    rig.rejects(json!({"action": "schedule", "mode": "charge", "max_soc_pct": 57}), "56.5").await;
    rig.rejects(json!({"action": "schedule", "mode": "charge", "max_soc_pct": 50}), "target").await;
    rig.rejects(json!({"action": "schedule", "mode": "charge", "peak_shave_limit_w": 200_001}), "200000").await;

    rig.apply(json!({"action": "schedule", "mode": "charge"})).await;
    assert_eq!(writes(&eaton)[2].values[..7], [1, 50, 90, 0, 20, 56, 1]);
    assert_eq!(rig.released().await, "completed");
    assert_eq!(writes(&eaton).last(), Some(&Write::registers(33, [2])));
}

#[tokio::test(start_paused = true)]
async fn the_eatons_ramp_rate_and_input_limit_survive_taking_control() {
    let (rig, eaton) = Rig::with(Kind::Eaton, "").await;
    rig.apply(point("max_input_power_w", 90_000)).await;
    rig.apply(point("ramp_rate_w_per_s", 16_400)).await;
    rig.rejects(point("ramp_rate_w_per_s", 200_100), "0 to 200000").await;
    rig.rejects(reset(), "takes the actions").await;
    assert_eq!(writes(&eaton), [Write::registers(4, [900]), Write::registers(5, [0x00A4])]);
    rig.apply(json!({"power_w": 1000})).await;
    assert_eq!(writes(&eaton)[1].values[3..5], [900, 0x00A4]);
}

#[tokio::test(start_paused = true)]
async fn each_storaxe_state_is_requested_after_a_release() {
    let allow = "allow: ['off', balancing, island, grid, standby, sleep, deep_sleep]";
    let states = [
        ("off", 0),
        ("balancing", 1),
        ("auto", 2),
        ("island", 3),
        ("grid", 4),
        ("standby", 10),
        ("sleep", 20),
        ("deep_sleep", 22),
    ];
    for (name, code) in states {
        let (rig, storaxe) = discharging(Kind::StoraXe, allow).await;
        assert_eq!(rig.send("dev/set/mode", name).await["status"], "applied");
        pass(60).await;
        assert_eq!(writes(&storaxe), [release_of(Kind::StoraXe), vec![Write::register(243, code)]].concat());
    }
}

#[tokio::test(start_paused = true)]
async fn the_storaxes_points_are_written() {
    let storaxe = running(Kind::StoraXe);
    let rig =
        Rig::controlling(&storaxe, "allow: [gpio_a2, gpio_a3, gpio_a4]", "options: {interface_version: 17}").await;
    let points = [
        (point("cos_phi", 0.95), Write::register(33, 95)),
        (point("phase_mode", "inductive"), Write::coil(34, true)),
        (point("phase_mode", "Capacitive"), Write::coil(34, false)),
        (point("time_to_off_s", 600), Write::register(30, 600)),
        (point("idle_timer_standby_s", "300"), Write::register(244, 300)),
        (point("data_exchange", 65_535), Write::register(241, 0xFFFF)),
        // The manual's examples.
        (point("gpio_a3", true), Write::register(245, 0x0008)),
        (point("gpio_a2", false), Write::register(245, 0x0001)),
        (point("gpio_a2", 1), Write::register(245, 0x0002)),
        (point("gpio_a4", "on"), Write::register(245, 0x0020)),
    ];
    for (command, write) in points {
        rig.apply(command).await;
        assert_eq!(writes(&storaxe), [write]);
    }
    assert_eq!(rig.last("dev/control")["forced"], json!(["cos_phi"]));
    rig.apply(json!({"action": "release"})).await;
    assert_eq!(writes(&storaxe), [Write::register(33, 100)]);

    Rig::with(Kind::StoraXe, "").await.0.rejects(point("time_to_off_s", 600), "unknown point").await;
}

#[tokio::test(start_paused = true)]
async fn the_storaxe_takes_a_setpoint_for_each_phase() {
    let (rig, storaxe) = discharging(Kind::StoraXe, "max_discharge_power_w: 30000").await;
    rig.rejects(json!({"phase_power_w": [10_001, 0, 0]}), "a third").await;
    rig.apply(json!({"phase_power_w": [1000, -2000, 3001], "phase_reactive_power_var": [0, 0, 5]})).await;
    let phases = [Write::registers(35, [0, 1000, 0xFFFF, 0xF830, 0, 3001]), Write::registers(41, [0, 0, 0, 0, 0, 5])];
    assert_eq!(writes_but_keepalives(&storaxe), [&release_of(Kind::StoraXe)[..], &phases].concat());
    pass(5).await;
    assert_eq!(rig.last("dev/control")["applied_power_w"], 2001);

    rig.apply(json!({"action": "release"})).await;
    assert_eq!(writes(&storaxe), [Write::registers(35, [0; 6]), Write::registers(41, [0; 6]), Write::register(132, 0)]);
    Rig::with(Kind::Eaton, "").await.0.rejects(json!({"phase_power_w": [1, 1, 1]}), "each phase").await;
}

#[tokio::test(start_paused = true)]
async fn the_storaxe_is_released_before_its_alarms_are_reset() {
    let (rig, storaxe) = discharging(Kind::StoraXe, "").await;
    rig.apply(reset()).await;
    assert_eq!(writes(&storaxe), [release_of(Kind::StoraXe), vec![Write::coil(242, true)]].concat());

    storaxe.write_as_other_client(&Write::register(31, 500));
    storaxe.trip();
    pass(2).await;
    rig.apply(reset()).await;
    pass(10).await;
    assert_eq!((storaxe.power_w(), &rig.last("dev/state")["status"]), (0.0, &json!("idle")));
}

#[tokio::test(start_paused = true)]
async fn the_socomecs_reset_is_a_rising_edge_that_restarts_nothing() {
    let (rig, socomec) = discharging(Kind::Socomec, "").await;
    socomec.trip();
    pass(3).await;
    socomec.clear_log();
    rig.apply(reset()).await;
    let command = |word| Write::register(0x1100, word);
    assert_eq!(writes(&socomec), [Write::registers(0x1102, [0, 0]), command(0), command(4), command(0)]);
    pass(10).await;
    assert_eq!(rig.last("dev/state")["status"], "off");

    rig.apply(json!({"power_w": 25_000})).await;
    socomec.trip_part(2);
    pass(3).await;
    socomec.clear_log();
    rig.apply(reset()).await;
    assert_eq!(writes(&socomec), [command(7), command(3)], "a running plant keeps running");
    assert_eq!(socomec.power_w(), 25_000.0);
}

#[tokio::test(start_paused = true)]
async fn a_watchdog_alarm_alone_is_cleared_for_a_setpoint_only_if_configured() {
    for kind in [Kind::StoraXe, Kind::Socomec] {
        for configured in [false, true] {
            let (mut rig, simulator) = discharging(kind, &format!("reset_watchdog_alarm: {configured}")).await;
            rig.crash();
            pass(120).await;
            rig.restart().await;
            pass(5).await;
            rig.rejects(json!({"power_w": 0}), "fault").await;
            if configured {
                rig.apply(json!({"power_w": -25_000})).await;
                assert_eq!(simulator.power_w(), -25_000.0);
            } else {
                rig.rejects(json!({"power_w": -25_000}), "watchdog").await;
            }
            assert_eq!(simulator.breaches(), []);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn each_socomec_mode_leads_to_its_state() {
    let socomec = stopped(Kind::Socomec);
    let rig = Rig::controlling(&socomec, "", "").await;
    let (zero, command) = (|| Write::registers(0x1102, [0, 0]), |word| Write::register(0x1100, word));
    let modes = [
        ("standby", vec![zero(), command(1), Write::register(0x1101, 0)], "standby"),
        ("normal", vec![zero(), Write::register(0x1101, 1), command(3)], "idle"),
        ("no_operation", vec![command(1), Write::register(0x1101, 0)], "standby"),
        ("off", vec![command(0)], "off"),
    ];
    for (name, expected, status) in modes {
        rig.apply(mode(name)).await;
        pass(2).await;
        assert_eq!(writes(&socomec), expected, "{name}");
        assert_eq!(rig.last("dev/state")["status"], status, "{name}");
    }
}

#[tokio::test(start_paused = true)]
async fn each_socomec_procedure_is_a_lease() {
    let allow = "allow: [commissioning, equalization, soh_calculation, calibration]";
    for (name, code) in [("commissioning", 2), ("equalization", 3), ("soh_calculation", 5), ("calibration", 10)] {
        let socomec = lead_acid();
        socomec.set_soc(100.0);
        let rig = Rig::controlling(&socomec, allow, "").await;
        rig.apply(json!({"action": "set_mode", "mode": name, "ttl_s": 60})).await;
        assert_eq!(writes(&socomec)[2..], [Write::register(0x1101, code), Write::register(0x1100, 3)]);
        assert_eq!(rig.released().await, "expired");
        assert_eq!(writes(&socomec), [Write::registers(0x1102, [0, 0]), Write::register(0x1100, 1)]);

        socomec.set_soc(100.0);
        pass(2).await;
        rig.apply(mode(name)).await;
        assert_eq!(rig.released().await, "completed");
        rig.apply(json!({"power_w": 25_000})).await;
        assert_eq!(socomec.power_w(), 25_000.0);
    }
    Rig::with(Kind::Socomec, allow).await.0.rejects(mode("equalization"), "lead-acid").await;
}

#[tokio::test(start_paused = true)]
async fn the_socomecs_points_are_written_beside_a_lease() {
    let (rig, socomec) = discharging(Kind::Socomec, "allow: [disconnect_strings]").await;
    let points = [
        (point("charge_voltage_v", 720.1), Write::register(0x110D, 7201)),
        (point("disconnect_strings", 0b101), Write::register(0x110F, 0b101)),
        (point("connection_strategy", 12), Write::register(0x1110, 12)),
        (point("performance_mode", true), Write::register(0x1100, 0x8003)),
        (point("performance_mode", false), Write::register(0x1100, 0x0003)),
    ];
    for (command, write) in points {
        rig.apply(command).await;
        assert_eq!(writes(&socomec), [write]);
    }
    rig.rejects(point("connection_strategy", 16), "takes").await;
    assert_eq!(rig.last("dev/control")["state"], "active");
}

#[tokio::test(start_paused = true)]
async fn each_bms_signal_is_forced_under_a_lease_of_its_own() {
    let allow = format!("allow: [{}]", SIGNALS.map(|(name, _)| name).join(", "));
    let (rig, bms) = Rig::with(Kind::BmsMini, &allow).await;
    for (name, address) in SIGNALS {
        for (value, content) in [(json!(true), 1), (json!(0), 0), (json!(2), 2)] {
            rig.apply(point(name, value)).await;
            assert_eq!(writes(&bms), [Write::register(address, content)]);
        }
    }
    rig.apply(json!({"action": "write", "point": "inhibit_charging", "value": true, "ttl_s": 600})).await;
    rig.apply(json!({"action": "write", "point": "interlock", "value": false, "ttl_s": 60})).await;
    bms.clear_log();
    pass(61).await;
    assert_eq!(writes(&bms), [Write::register(0x510E, 2)]);
    assert_eq!(rig.last("dev/control")["forced"], json!(["inhibit_charging"]));
    assert_eq!(rig.released().await, "expired");
    assert_eq!(writes(&bms), [Write::register(0x5103, 2)]);
}

#[tokio::test(start_paused = true)]
async fn a_bms_signal_found_forced_returns_to_its_input() {
    let bms = running(Kind::BmsMini);
    bms.write_as_other_client(&Write::register(0x510F, 0));
    bms.write_as_other_client(&Write::register(0x5100, 0xFFFF));
    // Older firmware, without the last signal.
    bms.inject(Fault::Unreadable { first: 0x5115, last: 0x5115 });
    // A technician's lock-out, which this config could not have written.
    bms.write_as_other_client(&Write::register(0x5104, 1));
    let rig = Rig::controlling(&bms, "allow: [fuse_1]", "").await;
    assert_eq!(writes(&bms), [Write::register(0x510F, 2)]);
    assert_eq!(rig.next("dev/state").await["warnings"], json!(["inhibit_discharging_forced"]));

    rig.apply(point("inhibit_charging", true)).await;
    bms.reboot();
    assert_eq!(rig.released().await, "setpoint_lost");
    bms.clear_log();
    rig.rejects(json!({"power_w": 100}), "no power setpoint").await;
    rig.apply(reset()).await;
    assert_eq!(writes(&bms), [Write::registers(0x4100, [0xFFFF, 0xFFFF])]);
}
