use bessgate_sim::{Kind, Options, Port, Rule, Simulator, Write};

use crate::client::{Client, broken, negative, pass};

const CAN_DO_BOTH: u16 = 0xC000;

fn socomec(change: impl FnOnce(&mut Options)) -> (Simulator, Client) {
    let mut options = Options::new(Kind::Socomec);
    change(&mut options);
    let socomec = Simulator::with_options(options);
    let client = Client::tcp(&socomec, Port::Single, 20);
    (socomec, client)
}

async fn status(client: &mut Client) -> u16 {
    client.word(3, 0x1150).await & !CAN_DO_BOTH
}

#[tokio::test(start_paused = true)]
async fn starts_in_two_steps_and_then_follows_the_setpoint() {
    let (socomec, mut client) = socomec(|_| {});
    client.set_all(0x1102, &[negative(8192), 4096]).await;
    client.set(0x1100, 1).await;
    assert_eq!(status(&mut client).await, 0b1);
    pass(1000).await;
    assert_eq!(status(&mut client).await, 0b1_0001);
    client.set_all(0x1100, &[3, 1]).await;
    assert_eq!((status(&mut client).await, socomec.power_w()), (0b1_0011, 0.0));
    pass(500).await;
    assert_eq!(status(&mut client).await, 0b10_0011_0011);
    assert_eq!(client.read(3, 0x1157, 2).await.unwrap(), [negative(500), 250]);
    socomec.set_limits(0.0, 25_000.0);
    assert_eq!((client.word(3, 0x1150).await >> 14, client.word(3, 0x1169).await), (0b10, 4096));
    assert_eq!((socomec.power_w(), socomec.commanded_power_w()), (0.0, -50_000.0));
    assert_eq!(broken(&socomec), []);
}

#[tokio::test(start_paused = true)]
async fn only_a_new_count_feeds_the_watchdog() {
    let (socomec, mut client) = socomec(|options| options.running = true);
    client.set(0x1102, 1000).await;
    for _ in 0..2 {
        pass(50_000).await;
        client.set(0x1108, 1).await;
    }
    assert_eq!(socomec.watchdog_trips(), 0);
    pass(10_000).await;
    assert_eq!((socomec.watchdog_trips(), socomec.power_w()), (1, 0.0));
    assert_eq!(client.read(3, 0x1100, 4).await.unwrap(), [0, 1, 0, 0]);
    assert_eq!(client.read(3, 0x1150, 3).await.unwrap(), [1 << 7 | 1 << 12, 0, 1]);
    client.set(0x1100, 4).await;
    assert_eq!(status(&mut client).await, 0);
}

#[tokio::test(start_paused = true)]
async fn a_reset_needs_a_rising_edge_and_no_pending_cause() {
    let (socomec, mut client) = socomec(|_| {});
    socomec.trip_with_cause();
    client.set(0x1100, 4).await;
    socomec.remove_cause();
    client.set(0x1100, 4).await;
    assert_ne!(status(&mut client).await & 1 << 7, 0);
    client.set(0x1100, 0).await;
    client.set(0x1100, 4).await;
    assert_eq!(status(&mut client).await, 0);
}

#[tokio::test(start_paused = true)]
async fn sleeps_after_half_an_hour_until_switched_off() {
    let (_socomec, mut client) = socomec(|options| options.running = true);
    pass(30 * 60_000 - 100).await;
    assert_eq!(status(&mut client).await, 0b1_0011_0011);
    pass(100).await;
    client.set(0x1100, 3).await;
    assert_eq!(status(&mut client).await, 0b100_0001);
    client.set(0x1100, 0).await;
    assert_eq!(status(&mut client).await, 0);
}

#[tokio::test(start_paused = true)]
async fn reconnects_when_the_grid_returns_and_ignores_a_client_in_local_mode() {
    let (socomec, mut client) = socomec(|options| options.running = true);
    client.set(0x1102, 8192).await;
    socomec.set_grid(false);
    pass(5000).await;
    assert_eq!(status(&mut client).await & 1 << 5, 0);
    socomec.set_grid(true);
    pass(500).await;
    assert_eq!(socomec.power_w(), 50_000.0);
    socomec.set_local(true);
    assert_eq!((client.word(3, 0x1153).await, socomec.power_w()), (1 << 12, 0.0));
}

#[tokio::test(start_paused = true)]
async fn a_procedure_moves_power_by_itself_and_ends() {
    let (socomec, mut client) = socomec(|options| (options.battery_type, options.watchdog) = (3, None));
    client.set_all(0x1100, &[3, 5]).await;
    pass(2000).await;
    assert!(socomec.power_w() > 0.0 && socomec.under_remote_control());
    socomec.wait_until(|socomec| !socomec.under_remote_control()).await;
    assert_eq!((status(&mut client).await, socomec.power_w()), (0b1_0101, 0.0));
}

#[tokio::test(start_paused = true)]
async fn energy_is_counted_at_the_documented_addresses() {
    let (socomec, mut client) = socomec(|options| (options.running, options.watchdog) = (true, None));
    socomec.set_energy(70_000e3, 65_530.5e3);
    client.set(0x1102, 8192).await;
    pass(12 * 60_000).await;
    let words = client.read(3, 0x1095, 6).await.unwrap();
    assert_eq!([words[0], words[1], words[4], words[5]], [1, 4464, 1, 4]);
    assert!((46.0..47.0).contains(&socomec.soc_pct()), "10 of 125 kWh, and losses");
}

#[tokio::test(start_paused = true)]
async fn every_table_reads_whole_and_no_further() {
    let (socomec, mut client) = socomec(|_| {});
    let system = [
        (0x0360, 4),
        (0x1000, 28),
        (0x1020, 4),
        (0x1030, 4),
        (0x1040, 4),
        (0x1050, 32),
        (0x1090, 32),
        (0x10E0, 32),
        (0x1100, 32),
        (0x1150, 32),
        (0x1170, 16),
        (0x1A50, 118),
    ];
    let units = (1..=4).flat_map(|m| {
        [(0x24, 4), (0x34, 4), (0x44, 4), (0x70, 32), (0xB0, 32)].map(|(offset, count)| (m << 12 | offset, count))
    });
    for (address, count) in system.into_iter().chain(units) {
        assert!(client.read(3, address, count).await.is_ok(), "{address:#x}");
        assert_eq!(client.read(3, address, count + 1).await, Err(2));
        assert_eq!(broken(&socomec), [Rule::CrossedTable]);
    }
    assert_eq!(client.read(3, 0x1000, 3).await.unwrap(), [0x2022, 1000, 3]);
}

#[tokio::test(start_paused = true)]
async fn refuses_and_records_what_the_manual_forbids() {
    let (socomec, mut client) = socomec(|_| {});
    for (address, value, code, rule) in [
        (0x1102, 18_023, 3, Rule::OutOfRange),
        (0x1103, negative(16_385), 3, Rule::OutOfRange),
        (0x1101, 3, 3, Rule::OutOfRange),
        (0x1150, 0, 2, Rule::UndefinedAddress),
    ] {
        assert_eq!(client.try_write(Write::register(address, value)).await, Err(code));
        assert_eq!(broken(&socomec), [rule]);
    }
    assert_eq!((socomec.writes().len(), socomec.executed_writes().len()), (4, 0));
    client.gap_ms = 19;
    assert_eq!(client.read(4, 0x1150, 1).await, Err(1));
    assert_eq!(broken(&socomec), [Rule::Pacing, Rule::UnsupportedFunction]);
}

#[tokio::test(start_paused = true)]
async fn takes_one_connection_at_a_time() {
    let (socomec, mut first) = socomec(|_| {});
    status(&mut first).await;
    assert!(Client::tcp(&socomec, Port::Single, 0).is_closed().await);
    assert_eq!(broken(&socomec), [Rule::SecondConnection]);
    let mut successor = Client::tcp(&socomec, Port::Single, 20);
    drop(first);
    status(&mut successor).await;
    assert_eq!(broken(&socomec), []);
}

#[tokio::test(start_paused = true)]
async fn can_vary_its_power_and_keep_no_log() {
    let (socomec, mut client) = socomec(|options| (options.vary_power, options.log) = (true, false));
    let mut last = client.word(3, 0x1157).await;
    for _ in 0..99 {
        assert_ne!(std::mem::replace(&mut last, client.word(3, 0x1157).await), last);
    }
    assert_eq!((socomec.request_count(), socomec.requests()), (100, vec![]));
}
