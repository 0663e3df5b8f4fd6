use bessgate_sim::{HmiLimits, Kind, Port, Rule, Simulator, Space, Write};

use crate::client::{Client, broken, negative, pass};

fn eaton() -> (Simulator, Client, Client) {
    let eaton = Simulator::new(Kind::Eaton);
    let (summary, control) = (Client::tcp(&eaton, Port::Summary, 500), Client::tcp(&eaton, Port::Control, 500));
    (eaton, summary, control)
}

fn manual(power: u16) -> [u16; 12] {
    [0x0064, power, 0, 1800, 1200, 0, 0, 0, 0, 0, 0, 0x7AB7]
}

const CHARGE_TO_56: [u16; 8] = [1, 100, 100, 0, 15, 56, 1, 0];
const SHAVE_AT_16: [u16; 8] = [1, 100, 100, 0, 15, 92, 3, 16];

#[tokio::test(start_paused = true)]
async fn answers_the_frame_of_table_4() {
    let (eaton, mut summary, _) = eaton();
    eaton.override_registers(Space::Input, 8, &[0x0120, 0x0055]);
    let reply = summary.raw(&[1, 2, 0, 0, 0, 6, 0, 4, 0, 8, 0, 2]).await;
    assert_eq!(reply, [1, 2, 0, 0, 0, 7, 0, 4, 4, 0x01, 0x20, 0x00, 0x55]);
    eaton.remove_override(Space::Input, 8);
    assert_eq!(summary.word(4, 8).await, 0b111);
}

#[tokio::test(start_paused = true)]
async fn manual_control_charges_on_a_positive_request_and_x11_carries_the_load_too() {
    let (eaton, mut summary, mut control) = eaton();
    eaton.set_backup_load(5_000.0);
    eaton.set_hmi_limits(HmiLimits { charge_kw: 10, discharge_kw: 10, min_soc_pct: 20, max_soc_pct: 90 });
    control.set_all(1, &manual(0x0120)).await;
    assert_eq!((eaton.power_w(), eaton.commanded_power_w()), (-28_800.0, -28_800.0));
    let words = summary.read(4, 1, 117).await.unwrap();
    assert_eq!([18, 19, 23, 24, 33, 53, 78].map(|address| words[address - 1]), [3, 1, 288, 288, 10, 338, 50]);

    eaton.set_site_load(20_000.0);
    eaton.set_pv_power(6_000.0);
    let meters = Client::tcp(&eaton, Port::Meter, 500).read(4, 1, 80).await.unwrap();
    assert_eq!([18, 27, 28, 68].map(|address| meters[address - 1]), [338 + 200 - 60, 0x0002, 0x10FD, 60]);

    control.set_all(2, &[negative(100), 0x0066]).await;
    assert_eq!((eaton.power_w(), eaton.reactive_power_var()), (10_000.0, 10_200.0));
    control.set_all(12, &[0]).await;
    assert_eq!((eaton.power_w(), eaton.under_remote_control()), (0.0, false));
    assert_eq!(broken(&eaton), []);
}

#[tokio::test(start_paused = true)]
async fn manual_control_ends_a_minute_after_the_last_keepalive() {
    let (eaton, mut summary, mut control) = eaton();
    eaton.set_own_power(7_000.0);
    control.set_all(1, &manual(100)).await;
    pass(50_000).await;
    control.set_all(12, &[0x7AB7]).await;
    pass(59_999).await;
    assert!(eaton.under_remote_control());
    pass(1).await;
    assert_eq!((eaton.watchdog_trips(), eaton.power_w()), (1, 7_000.0));
    assert_eq!(summary.word(4, 18).await, 1);
}

#[tokio::test(start_paused = true)]
async fn timer0_stops_at_its_target_or_its_timeout() {
    let (eaton, _, mut control) = eaton();
    control.set_all(33, &CHARGE_TO_56).await;
    assert_eq!(eaton.power_w(), -100_000.0);
    eaton.wait_until(|eaton| !eaton.under_remote_control()).await;
    assert_eq!((eaton.soc_pct().round(), eaton.watchdog_trips()), (56.0, 0));

    eaton.set_backup_load(0.0);
    eaton.set_pv_power(0.0);
    eaton.set_site_load(40_000.0);
    control.set_all(33, &SHAVE_AT_16).await;
    assert_eq!(eaton.power_w(), 24_000.0);
    pass(60_000).await;
    assert_eq!((eaton.power_w(), eaton.watchdog_trips()), (0.0, 1));
    assert_eq!(broken(&eaton), []);
}

#[tokio::test(start_paused = true)]
async fn reads_share_one_gate_and_writes_have_another() {
    let (eaton, mut summary, mut control) = eaton();
    summary.word(4, 1).await;
    control.gap_ms = 0;
    control.set_all(33, &[2]).await;
    assert_eq!(broken(&eaton), []);
    Client::tcp(&eaton, Port::Meter, 499).word(4, 1).await;
    assert_eq!(broken(&eaton), [Rule::Pacing]);
    control.set_all(33, &[2]).await;
    assert_eq!(broken(&eaton), [Rule::Pacing]);
}

#[tokio::test(start_paused = true)]
async fn each_rule_of_section_5_is_enforced() {
    type Step<'a> = (u16, &'a [u16]);
    let cases: [(&[Step], Rule); 7] = [
        (&[(12, &[0x7AB7])], Rule::PartialStart),
        (&[(33, &[1])], Rule::PartialStart),
        (&[(33, &SHAVE_AT_16), (1, &manual(0))], Rule::ManualAndTimer),
        (&[(1, &manual(0)), (33, &SHAVE_AT_16)], Rule::ManualAndTimer),
        (&[(33, &SHAVE_AT_16), (33, &[1]), (33, &CHARGE_TO_56)], Rule::TimerChanged),
        (&[(1, &manual(2001))], Rule::OutOfRange),
        (&[(1, &manual(0)), (2, &[10, 48]), (2, &[10, 49])], Rule::OutOfRange),
    ];
    for (writes, rule) in cases {
        let (eaton, _, mut control) = eaton();
        for (address, values) in writes {
            control.set_all(*address, values).await;
        }
        assert_eq!(broken(&eaton), [rule], "{writes:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn each_port_takes_one_function() {
    let (eaton, mut summary, mut control) = eaton();
    assert_eq!(control.read(3, 1, 1).await, Err(1));
    assert_eq!(control.try_write(Write::register(12, 0)).await, Err(1));
    assert_eq!(summary.try_write(Write::registers(12, [0])).await, Err(1));
    assert_eq!(broken(&eaton), [Rule::UnsupportedFunction; 3]);
    assert_eq!(summary.read(4, 0, 2).await, Err(2));
    assert_eq!(broken(&eaton), [Rule::UndefinedAddress]);
}

#[tokio::test(start_paused = true)]
async fn reports_an_island_a_fault_and_local_mode() {
    let (eaton, mut summary, mut control) = eaton();
    control.set_all(1, &manual(100)).await;
    eaton.set_grid(false);
    assert_eq!(summary.read(4, 9, 4).await.unwrap(), [0, 0, 0b111, 0]);
    assert_eq!((eaton.power_w(), summary.word(4, 53).await), (3_200.0, 0));
    eaton.trip();
    assert_eq!(summary.read(4, 9, 4).await.unwrap(), [0, 0, 0, 0b111]);
    assert_eq!(summary.word(4, 133).await, 0x0514);
    eaton.set_local(true);
    control.set_all(1, &manual(100)).await;
    assert_eq!(summary.read(4, 18, 2).await.unwrap(), [1, 0]);
}
