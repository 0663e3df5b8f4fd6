//! Each vendor's write sequence for a setpoint, as the simulator received it.

use bessgate_sim::{Kind, Options, Simulator, Write};
use serde_json::json;

use super::{running, stopped, word, writes};
use crate::tests::rig::{Rig, pass};

#[tokio::test(start_paused = true)]
async fn eaton_takes_control_changes_keeps_alive_and_hands_back() {
    let (rig, eaton) = Rig::with(Kind::Eaton, "").await;
    assert_eq!(writes(&eaton), []);

    // The manual's examples: 0x0120 charges at 28.8 kW, 0x0066 is 10.2 kvar, and three units take 0x0708.
    rig.apply(json!({"power_w": -28_800, "reactive_power_var": 10_200})).await;
    let block = [0x0064, 0x0120, 0x0066, 0x0708, 1200, 0, 0, 0, 0, 0, 0, 0x7AB7];
    assert_eq!(writes(&eaton), [Write::registers(33, [2]), Write::registers(1, block)]);
    rig.until("dev/state", |state| state["power_w"] == -28_800 && state["status"] == "charging").await;

    rig.apply(json!({"power_w": 50_000})).await;
    assert_eq!(writes(&eaton), [Write::registers(2, [word(-500), 0])]);

    pass(30).await;
    assert_eq!(writes(&eaton), vec![Write::registers(12, [0x7AB7]); 3]);

    rig.apply(json!({"action": "release"})).await;
    pass(120).await;
    assert_eq!(writes(&eaton), [Write::registers(2, [0, 0]), Write::registers(12, [0])]);
    assert_eq!(eaton.watchdog_trips(), 0);
}

#[tokio::test(start_paused = true)]
async fn eaton_of_four_units_gets_the_manuals_ramp_rate() {
    let eaton = Simulator::with_options(Options { units: 4, ..Options::new(Kind::Eaton) });
    Rig::controlling(&eaton, "", "").await.apply(json!({"power_w": 1000})).await;
    assert_eq!(writes(&eaton)[1].values[3..5], [2400, 0x0640]);
}

#[tokio::test(start_paused = true)]
async fn storaxe_is_armed_first_and_disarmed_last() {
    let (rig, storaxe) = Rig::with(Kind::StoraXe, "").await;
    assert_eq!(writes(&storaxe), []);

    // The manual's example: 0xFF88 charges at 12 kW.
    rig.apply(json!({"power_w": -12_000, "reactive_power_var": 3000})).await;
    assert_eq!(writes(&storaxe), [Write::register(132, 60), Write::register(31, 0xFF88), Write::register(32, 30)]);

    pass(25).await;
    assert_eq!(writes(&storaxe), vec![Write::register(132, 60); 2]);

    rig.apply(json!({"action": "release"})).await;
    let asked: Vec<(u8, u16)> = storaxe.requests().iter().map(|request| (request.function, request.address)).collect();
    let position = |request| asked.iter().rposition(|other| *other == request).unwrap();
    assert!(asked[position((6, 32))..position((6, 132))].contains(&(3, 31)), "read back in between");
    pass(120).await;
    assert_eq!(writes(&storaxe), [Write::register(31, 0), Write::register(32, 0), Write::register(132, 0)]);
    assert_eq!(storaxe.watchdog_trips(), 0);
}

#[tokio::test(start_paused = true)]
async fn storaxe_that_is_off_is_started_although_its_limits_are_zero() {
    for (options, state) in [("{}", 2), ("{run_state: grid}", 4)] {
        let storaxe = stopped(Kind::StoraXe);
        let rig = Rig::controlling(&storaxe, "", &format!("options: {options}")).await;
        rig.apply(json!({"power_w": 20_000})).await;
        let expected = [(132, 60), (31, 0), (32, 0), (243, state), (31, 200), (32, 0)];
        assert_eq!(writes(&storaxe), expected.map(|(address, value)| Write::register(address, value)));
        assert_eq!(rig.all("dev/result")[0]["status"], "accepted");
        assert_eq!(storaxe.power_w(), 20_000.0);
    }
}

#[tokio::test(start_paused = true)]
async fn storaxe_options_choose_floats_the_reactive_sign_and_the_watchdog() {
    let storaxe = Simulator::new(Kind::StoraXe);
    let options = "options: {setpoint_format: float, invert_reactive_power: true, watchdog_timeout: 20s}";
    let rig = Rig::controlling(&storaxe, "", options).await;

    // The manual's example: 999 is 0x4479 0xC000.
    rig.apply(json!({"power_w": 999, "reactive_power_var": 999})).await;
    let expected =
        [Write::register(132, 20), Write::registers(47, [0x4479, 0xC000]), Write::registers(49, [0xC479, 0xC000])];
    assert_eq!(writes(&storaxe), expected);

    rig.apply(json!({"action": "release"})).await;
    assert_eq!(writes(&storaxe), [Write::registers(47, [0, 0]), Write::registers(49, [0, 0]), Write::register(132, 0)]);
}

#[tokio::test(start_paused = true)]
async fn storaxe_from_before_the_floats_is_controlled_without_its_undefined_registers() {
    let storaxe = Simulator::with_options(Options { interface_version: 13, ..Options::new(Kind::StoraXe) });
    let rig = Rig::controlling(&storaxe, "", "").await;
    rig.apply(json!({"power_w": 5000})).await;
    rig.apply(json!({"action": "release"})).await;
    let expected = [(132, 60), (31, 50), (32, 0), (31, 0), (32, 0), (132, 0)];
    assert_eq!(writes(&storaxe), expected.map(|(address, value)| Write::register(address, value)));
}

#[tokio::test(start_paused = true)]
async fn socomec_is_started_step_by_step() {
    let socomec = Simulator::new(Kind::Socomec);
    socomec.write_as_other_client(&Write::register(0x1100, 0x8000));
    let rig = Rig::controlling(&socomec, "", "").await;

    // Of 100 kVA, which is 16384.
    rig.apply(json!({"power_w": -25_000, "reactive_power_var": 12_500})).await;
    let expected = [
        Write::registers(0x1102, [0, 0]),
        Write::register(0x1100, 0x8001),
        Write::register(0x1101, 1),
        Write::register(0x1100, 0x8003),
        Write::registers(0x1102, [word(-4096), 2048]),
    ];
    assert_eq!(writes(&socomec), expected);

    rig.apply(json!({"power_w": 100_000})).await;
    assert_eq!(writes(&socomec), [Write::registers(0x1102, [16384, 0])]);

    rig.apply(json!({"action": "release"})).await;
    assert_eq!(writes(&socomec), [Write::registers(0x1102, [0, 0])]);

    rig.apply(json!({"power_w": 50_000})).await;
    assert_eq!(writes(&socomec), [Write::registers(0x1102, [8192, 0])], "it still runs");
}

#[tokio::test(start_paused = true)]
async fn socomec_asleep_has_switch_on_cleared_first() {
    let socomec = running(Kind::Socomec);
    socomec.sleep();
    Rig::controlling(&socomec, "", "").await.apply(json!({"power_w": 50_000})).await;
    let command_words: Vec<u16> = writes(&socomec).iter().filter_map(|write| write.value_at(0x1100)).collect();
    assert_eq!(command_words, [0, 1, 3]);
    assert_eq!(socomec.power_w(), 50_000.0);
}

#[tokio::test(start_paused = true)]
async fn socomec_keepalive_counts_up_every_second_without_a_lease() {
    let (_rig, socomec) = Rig::with(Kind::Socomec, "").await;
    socomec.clear_log();
    pass(100).await;
    let writes = socomec.writes();
    assert_eq!(writes.len(), 100);
    assert!(writes.iter().zip(writes[0].values[0]..).all(|(write, count)| *write == Write::register(0x1108, count)));
    assert_eq!(socomec.watchdog_trips(), 0);
}

#[tokio::test(start_paused = true)]
async fn socomec_overload_needs_the_option_and_full_capability() {
    let socomec = running(Kind::Socomec);
    Rig::controlling(&socomec, "", "").await.rejects(json!({"power_w": 100_001}), "-100000 to 100000").await;

    pass(1).await;
    let rig = Rig::controlling(&socomec, "", "options: {allow_overload: true}").await;
    rig.rejects(json!({"power_w": 110_001}), "-110000 to 110000").await;
    rig.apply(json!({"power_w": -110_000})).await;
    assert_eq!(writes(&socomec), [Write::registers(0x1102, [word(-18022), 0])]);

    socomec.set_limits(75_000.0, 75_000.0);
    pass(2).await;
    assert_eq!(writes(&socomec), [Write::registers(0x1102, [word(-12288), 0])]);
}
