//! Addresses here are the manual's register less one.

use bessgate_sim::{Kind, Options, Port, Rule, Simulator, Space, Write};

use crate::client::{Client, broken, pass};

fn storaxe(change: impl FnOnce(&mut Options)) -> (Simulator, Client) {
    let mut options = Options::new(Kind::StoraXe);
    change(&mut options);
    let storaxe = Simulator::with_options(options);
    let client = Client::tcp(&storaxe, Port::Single, 0);
    (storaxe, client)
}

fn input(storaxe: &Simulator, register: u16) -> u16 {
    storaxe.register(Space::Input, register - 1).unwrap()
}

#[tokio::test(start_paused = true)]
async fn starts_through_balancing_with_limits_of_zero() {
    let (storaxe, mut client) = storaxe(|options| options.running = false);
    client.set(31, 0xFF88).await;
    assert_eq!([201, 14, 15, 2].map(|register| input(&storaxe, register)), [0; 4]);
    client.set(243, 2).await;
    for (state, lasts_ms) in [(1, 1000), (2, 500)] {
        assert_eq!(input(&storaxe, 201), state);
        pass(lasts_ms).await;
    }
    assert_eq!([201, 14, 15, 2].map(|register| input(&storaxe, register)), [4, 2000, 2000, 0xFF88]);
    assert_eq!(storaxe.power_w(), -12_000.0);
    storaxe.set_grid(false);
    assert_eq!([201, 1].map(|register| input(&storaxe, register)), [3, 1]);
    assert_eq!(broken(&storaxe), []);
}

#[tokio::test(start_paused = true)]
async fn the_watchdog_stops_it_and_a_reset_restarts_the_old_setpoint() {
    let (storaxe, mut client) = storaxe(|_| {});
    assert_eq!(input(&storaxe, 232), 1 << 8);
    client.set(132, 20).await;
    client.set(31, 100).await;
    pass(19_999).await;
    assert_eq!((input(&storaxe, 232), storaxe.power_w()), (0, 10_000.0));
    pass(1).await;
    assert_eq!([201, 238, 154].map(|register| input(&storaxe, register)), [30, 1 << 3, 1 << 15]);
    assert_eq!((storaxe.watchdog_trips(), storaxe.power_w()), (1, 0.0));
    client.try_write(Write::coil(242, true)).await.unwrap();
    pass(1500).await;
    assert_eq!(storaxe.power_w(), 10_000.0);
    client.set(31, 0).await;
    assert!(storaxe.under_remote_control());
    client.set(132, 0).await;
    assert!(!storaxe.under_remote_control());
}

#[tokio::test(start_paused = true)]
async fn no_input_register_may_be_read_twice_in_a_second() {
    let (storaxe, mut client) = storaxe(|_| {});
    client.read(4, 0, 18).await.unwrap();
    client.read(4, 88, 59).await.unwrap();
    client.read(3, 31, 2).await.unwrap();
    client.read(3, 31, 2).await.unwrap();
    pass(999).await;
    client.word(4, 200).await;
    assert_eq!(broken(&storaxe), []);
    client.word(4, 17).await;
    assert_eq!(broken(&storaxe), [Rule::Pacing]);
    pass(1).await;
    client.word(4, 114).await;
    assert_eq!(broken(&storaxe), [Rule::SplitValue]);
}

#[tokio::test(start_paused = true)]
async fn the_toggle_bit_flips_and_undefined_registers_change() {
    let (storaxe, mut client) = storaxe(|_| {});
    client.gap_ms = 1000;
    let (first, second) = (client.read(4, 100, 33).await.unwrap(), client.read(4, 100, 33).await.unwrap());
    assert_eq!(first[32] ^ second[32], 1);
    assert_eq!(first[..2], second[..2]);
    assert_ne!(first[2..10], second[2..10]);
    assert_eq!(broken(&storaxe), []);
}

#[tokio::test(start_paused = true)]
async fn floats_have_the_high_word_first_and_never_mix_with_integers() {
    let (storaxe, mut client) = storaxe(|_| {});
    storaxe.write_as_other_client(&Write::register(31, 50));
    client.set(31, 0).await;
    client.set_all(47, &[0x4479, 0xC000]).await;
    assert_eq!(storaxe.power_w(), 999.0);
    assert_eq!(client.read(4, 51, 2).await.unwrap(), [0x4479, 0xC000]);
    assert_eq!(broken(&storaxe), []);
    client.set(32, 10).await;
    assert_eq!(broken(&storaxe), [Rule::MixedSetpoints]);
    assert_eq!(storaxe.writes().len(), 3);
}

#[tokio::test(start_paused = true)]
async fn register_13_reports_a_refused_request() {
    let (storaxe, mut client) = storaxe(|_| {});
    client.set(31, 100).await;
    client.set(31, 2001).await;
    client.set(243, 5).await;
    pass(999).await;
    assert_eq!(input(&storaxe, 13), 0);
    pass(1).await;
    assert_eq!((input(&storaxe, 13), storaxe.power_w()), (0b11, 10_000.0));
    assert_eq!(broken(&storaxe), [Rule::OutOfRange]);
    for (address, value, rule) in
        [(132, 901, Rule::OutOfRange), (133, 1, Rule::UndefinedAddress), (35, 0, Rule::SplitValue)]
    {
        client.set(address, value).await;
        assert_eq!(broken(&storaxe), [rule]);
    }
}

#[tokio::test(start_paused = true)]
async fn cos_phi_adds_reactive_power_and_the_timers_stop_it() {
    let (storaxe, mut client) = storaxe(|_| {});
    client.set_all(31, &[400, 0, 80]).await;
    assert_eq!(storaxe.reactive_power_var().round(), -30_000.0);
    client.try_write(Write::coil(34, true)).await.unwrap();
    assert_eq!(client.call(&[2, 0, 34, 0, 1]).await.unwrap(), [1, 1]);
    assert_eq!(storaxe.reactive_power_var().round(), 30_000.0);
    for (address, value) in [(244, 5), (30, 10), (31, 0)] {
        client.set(address, value).await;
    }
    for (after_ms, state) in [(4_999, 4), (1, 10), (9_999, 10), (1, 0)] {
        pass(after_ms).await;
        assert_eq!(input(&storaxe, 201), state);
    }
}

#[tokio::test(start_paused = true)]
async fn serves_up_to_128_racks_and_12_power_units() {
    let (storaxe, _) = storaxe(|options| (options.racks, options.power_units) = (128, 12));
    storaxe.trip_part(18);
    assert_eq!([140, 141, 228, 2721, 13_720].map(|register| input(&storaxe, register)), [1, 127, 0b10, 1 << 4, 2]);
    assert_eq!((0..12).map(|unit| input(&storaxe, 60_001 + 50 * unit)).sum::<u16>(), 127);
}

#[tokio::test(start_paused = true)]
async fn an_older_interface_lacks_later_registers() {
    for (version, reported, has_floats) in [(13, 13, false), (14, 14, true), (17, 14, true)] {
        let (storaxe, _) = storaxe(|options| options.interface_version = version);
        assert_eq!(input(&storaxe, 202), reported);
        assert_eq!([input(&storaxe, 52), input(&storaxe, 53)] == [0, 0], has_floats);
        assert_eq!(input(&storaxe, 70) == 50_000, version >= 16);
    }
}

#[tokio::test(start_paused = true)]
async fn a_reboot_forgets_the_setpoint_and_blanks_the_counters_for_a_while() {
    let (storaxe, mut client) = storaxe(|_| {});
    storaxe.set_energy(90e3, 85e3);
    client.set(31, 1).await;
    storaxe.reboot();
    assert_eq!((storaxe.under_remote_control(), input(&storaxe, 118)), (false, 0));
    pass(3_600_000).await;
    assert_eq!([116, 118].map(|register| input(&storaxe, register)), [85, 90]);
}
