//! The ways in which the residential systems catch out a careless client.

use bessgate_sim::{Kind, Options, Port, Rule, Simulator, Space, Write};

use crate::client::{Client, broken, negative, pass};

fn connect(kind: Kind) -> (Simulator, Client) {
    let simulator = Simulator::new(kind);
    let client = Client::tcp(&simulator, Port::Single, 1000);
    (simulator, client)
}

#[tokio::test(start_paused = true)]
async fn each_runs_the_house_by_itself_and_refuses_unknown_addresses() {
    for kind in Kind::RESIDENTIAL {
        let (simulator, mut client) = connect(kind);
        assert_eq!((simulator.power_w(), simulator.under_remote_control()), (800.0, false), "{kind:?}");
        simulator.set_pv_power(3000.0);
        assert_eq!(simulator.power_w(), -1000.0, "{kind:?}");
        assert_eq!(client.read(3, 20_000, 1).await, Err(2), "{kind:?}");
        assert_eq!(broken(&simulator), [Rule::UndefinedAddress], "{kind:?}");
        assert!((0..=u16::MAX).filter_map(|address| simulator.register(Space::Holding, address)).count() > 100);
    }
}

#[tokio::test(start_paused = true)]
async fn a_victron_has_three_units_and_writes_its_own_setpoints() {
    let (simulator, mut system) = connect(Kind::Victron);
    let mut inverter = Client::over(Client::tcp(&simulator, Port::Single, 0).stream, 227);
    assert_eq!(system.read(3, 37, 1).await, Err(0x0A));
    inverter.set(37, 1000).await;
    assert_eq!(inverter.word(3, 37).await, negative(267));

    system.set(2902, 3).await;
    inverter.set(37, 1000).await;
    assert_eq!(simulator.power_w(), -1000.0 + 2.0 * 267.0);
    pass(10_000).await;
    assert_eq!((simulator.power_w(), inverter.word(3, 31).await), (0.0, 8));
    simulator.reboot();
    assert_eq!(system.word(3, 2902).await, 3);

    for _ in 0..5 {
        assert_eq!(broken(&simulator), []);
        system.set(2902, 3).await;
    }
    assert_eq!(broken(&simulator), [Rule::FlashWear]);
}

#[tokio::test(start_paused = true)]
async fn an_sma_keeps_its_setpoint_unless_all_three_settings_are_right() {
    for (on_timeout, fallback_w, afterwards_w) in [(2506, 0, 2000.0), (2507, 3000, 3000.0), (2507, 0, 800.0)] {
        let (simulator, mut client) = connect(Kind::Sma);
        client.set_all(41193, &[0, on_timeout, 0, 60]).await;
        client.set_all(41215, &[0, fallback_w]).await;
        client.set_all(40149, &[0, 2000, 0, 802]).await;
        assert_eq!(simulator.power_w(), 800.0);
        pass(5000).await;
        assert_eq!(simulator.power_w(), 2000.0);
        pass(60_000).await;
        assert_eq!(simulator.power_w(), afterwards_w);
        assert_eq!((client.read(3, 40149, 2).await, client.read(3, 30845, 1).await), (Err(2), Err(2)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_sungrow_takes_a_command_only_after_the_mode_and_counts_down() {
    let (simulator, mut client) = connect(Kind::Sungrow);
    client.set_all(13050, &[0xAA, 2000]).await;
    client.set(13049, 3).await;
    assert_eq!(simulator.power_w(), 0.0);
    client.set_all(13050, &[0xAA, 2000]).await;
    client.set(13079, 30).await;
    assert_eq!((simulator.power_w(), client.word(3, 13079).await), (-2000.0, 29));
    assert_eq!(client.read(4, 5213, 2).await, Ok(vec![negative(2000), 0xFFFF]));
    pass(28_000).await;
    assert_eq!(client.read(3, 13049, 3).await, Ok(vec![0, 0xAA, 2000]));
}

#[tokio::test(start_paused = true)]
async fn a_huawei_is_deaf_at_first_and_has_a_timer_only_in_timed_mode() {
    let (simulator, mut client) = connect(Kind::Huawei);
    assert_eq!(client.raw(&[0, 7, 0, 0, 0, 6, 1, 3, 0x93, 0x80, 0, 1]).await, b"");
    assert_eq!(broken(&simulator), [Rule::Pacing]);
    client.set(47083, 1).await;
    client.set(47100, 2).await;
    pass(90_000).await;
    assert_eq!(simulator.power_w(), 5000.0);
    client.set(47246, 0).await;
    client.set(47100, 2).await;
    pass(60_000).await;
    assert_eq!((simulator.power_w(), simulator.watchdog_trips()), (800.0, 1));
}

#[tokio::test(start_paused = true)]
async fn a_solaredge_puts_solar_power_first_and_falls_back_to_its_default_mode() {
    let (simulator, mut client) = connect(Kind::SolarEdge);
    client.set(0xE004, 4).await;
    client.set_all(0xE00A, &[3, 60, 0, 4]).await;
    assert_eq!(simulator.power_w(), 3800.0);
    pass(60_000).await;
    assert_eq!(simulator.power_w(), -1200.0);
    client.set(0xE005, 1).await;
    assert_eq!(simulator.power_w(), -5000.0);
}

#[tokio::test(start_paused = true)]
async fn a_kostal_shows_a_setpoint_that_has_timed_out() {
    // 2000.0 is 0x44FA0000.
    let (simulator, mut client) = connect(Kind::Kostal);
    client.set_all(1034, &[0, 0x44FA]).await;
    assert_eq!(simulator.power_w(), 2000.0);
    pass(30_000).await;
    assert_eq!((simulator.power_w(), client.read(3, 1034, 2).await), (800.0, Ok(vec![0, 0x44FA])));
    simulator.set_local(true);
    client.set_all(1034, &[0, 0x44FA]).await;
    assert_eq!(simulator.power_w(), 800.0);
}

#[tokio::test(start_paused = true)]
async fn a_deye_holds_its_setpoint_through_a_plain_zero() {
    let simulator = Simulator::with_options(Options { high_voltage: true, ..Options::new(Kind::Deye) });
    let mut client = Client::tcp(&simulator, Port::Single, 50);
    assert_eq!(client.try_write(Write::register(1100, 1)).await, Err(1));
    client.set_all(1104, &[1, 2]).await;
    client.set_all(1100, &[1]).await;
    for (setpoint, power) in [(250, 250), (0, 250), (1, 1), (0, 0)] {
        client.set_all(1109, &[setpoint]).await;
        assert_eq!(client.word(3, 590).await, power);
    }
}

#[tokio::test(start_paused = true)]
async fn a_sigenergy_never_times_out_and_takes_a_limit_of_zero_as_none() {
    let (simulator, mut client) = connect(Kind::Sigenergy);
    client.set(40029, 1).await;
    client.set_all(40031, &[6, 0, 0, 0, 100]).await;
    pass(3_600_000).await;
    assert_eq!(simulator.power_w(), 100.0);
    client.gap_ms = 0;
    client.set(40031, 3).await;
    assert_eq!((simulator.power_w(), broken(&simulator)), (-5000.0, vec![]));
    assert_eq!(client.read(4, 30515, 10).await, Err(2));
    assert_eq!(broken(&simulator), [Rule::Pacing]);
}
