use std::slice::from_ref;

use bessgate_sim::{Fault, Injection, Kind, Options, Port, Rule, Simulator, Space, Write};

use crate::client::{Client, broken, ms, pass, with_crc};

fn pack(unit_id: u8) -> Simulator {
    let pack = Simulator::with_options(Options { unit_id, ..Options::new(Kind::NetSure) });
    pack.override_registers(Space::Input, 0x1000, &[5343, 9505]);
    pack
}

fn request(unit_id: u8) -> Vec<u8> {
    with_crc(&[unit_id, 4, 0x10, 0, 0, 2])
}

fn reply(unit_id: u8) -> Vec<u8> {
    with_crc(&[unit_id, 4, 4, 0x14, 0xDF, 0x25, 0x21])
}

/// The bytes that one fault, given as text, makes of a reply. The next reply must be sound.
async fn struck_by(fault: &str) -> Vec<u8> {
    let pack = pack(39);
    pack.inject(fault.parse::<Fault>().unwrap().times(1));
    let mut client = Client::rtu(&[pack]);
    let bytes = client.raw(&request(39)).await;
    assert_eq!(client.raw(&request(39)).await, reply(39), "after {fault}");
    bytes
}

#[tokio::test(start_paused = true)]
async fn faults_change_the_bytes_of_a_reply() {
    let sound = reply(39);
    for (fault, bytes) in [
        ("silent", vec![]),
        ("reply-lost", vec![]),
        ("connect-pause=1s", vec![]),
        ("repeated", sound.repeat(2)),
        ("short", with_crc(&[39, 4, 2, 0x14, 0xDF])),
        ("truncated", sound[..4].to_vec()),
        ("echo", [request(39), reply(39)].concat()),
        ("busy", with_crc(&[39, 0x84, 6])),
        ("unreadable=0x1001", with_crc(&[39, 0x84, 2])),
        ("unreadable=0x1002-0x1005", reply(39)),
        ("refuse-product-info", reply(39)),
    ] {
        assert_eq!(struck_by(fault).await, bytes, "{fault}");
    }
    let is_framed = |bytes: &[u8]| with_crc(&bytes[..bytes.len() - 2]) == bytes;
    let long = struck_by("long").await;
    assert!(is_framed(&long) && long[2] == 6 && long.len() == 11);
    let other = struck_by("other-unit").await;
    assert!(is_framed(&other) && other[0] == 40 && other[3..7] != sound[3..7]);
    for fault in ["bad-crc", "garbage"] {
        let bytes = struck_by(fault).await;
        assert!(bytes.len() == sound.len() && !is_framed(&bytes), "{fault}");
    }
    assert_ne!(struck_by("noise").await.strip_suffix(&*sound).unwrap(), b"");
    assert_ne!(struck_by("trailing").await.strip_prefix(&*sound).unwrap(), b"");
}

#[tokio::test(start_paused = true)]
async fn a_late_unit_answers_in_order_and_holds_up_no_other() {
    let packs = [pack(39), pack(40)];
    packs[0].inject(Fault::Late(ms(1500)).times(1));
    let mut client = Client::rtu(&packs);
    assert_eq!(client.raw(&request(39)).await, b"");
    assert_eq!(client.raw(&with_crc(&[39, 4, 0x10, 0, 0, 1])).await, b"");
    assert_eq!(client.raw(&request(40)).await, reply(40));
    assert_eq!(client.raw(&request(41)).await, b"");
    assert_eq!(client.listen(1490).await, b"");
    assert_eq!(client.listen(10).await, [reply(39), with_crc(&[39, 4, 2, 0x14, 0xDF])].concat());
}

#[tokio::test(start_paused = true)]
async fn a_split_reply_comes_in_pieces_and_a_repeat_after_its_delay() {
    let pack = pack(39);
    pack.inject(Fault::Split(ms(20)));
    pack.inject(Fault::Repeated(ms(100)));
    let mut client = Client::rtu(&[pack]);
    let pieces = [client.raw(&request(39)).await, client.listen(20).await, client.listen(20).await];
    assert_eq!(pieces.to_vec(), reply(39).chunks(3).collect::<Vec<_>>());
    assert_eq!((client.listen(98).await, client.listen(2).await), (vec![], reply(39)));
}

#[tokio::test(start_paused = true)]
async fn a_lost_request_is_not_carried_out_but_one_with_a_lost_or_wrong_reply_is() {
    let storaxe = Simulator::new(Kind::StoraXe);
    storaxe.inject(Fault::Silent.on_nth_write(2));
    storaxe.inject(Fault::ReplyLost.on_nth_write(3));
    storaxe.inject(Fault::WrongEcho.at(31).after(3));
    let mut client = Client::rtu(from_ref(&storaxe));
    let write = |value| with_crc(&[1, 6, 0, 31, 0, value]);
    assert_eq!(client.raw(&with_crc(&[1, 3, 0, 31, 0, 1])).await, with_crc(&[1, 3, 2, 0, 0]));
    for (value, reply, power_w) in [(1, write(1), 100.0), (2, vec![], 100.0), (3, vec![], 300.0), (4, write(5), 400.0)]
    {
        assert_eq!((client.raw(&write(value)).await, storaxe.power_w()), (reply, power_w));
    }
    assert_eq!(storaxe.executed_writes(), [1, 3, 4].map(|value| Write::register(31, value)));
    let answered: Vec<_> = storaxe.requests().iter().map(|request| request.answered).collect();
    assert_eq!(answered, [true, true, false, false, true]);
    storaxe.clear_faults();
    assert_eq!(client.raw(&write(6)).await, write(6));
}

#[tokio::test(start_paused = true)]
async fn chance_follows_the_seed() {
    let mut runs = Vec::new();
    for seed in [1, 1, 2] {
        let pack = Simulator::with_options(Options { seed, ..Options::new(Kind::NetSure) });
        pack.inject(Fault::Silent.with_probability(0.25));
        let mut client = Client::rtu(&[pack]);
        let mut lost = Vec::new();
        for attempt in 0..200 {
            lost.extend(client.raw(&request(39)).await.is_empty().then_some(attempt));
        }
        assert!((25..75).contains(&lost.len()));
        runs.push(lost);
    }
    assert!(runs[0] == runs[1] && runs[1] != runs[2]);
}

#[tokio::test(start_paused = true)]
async fn pacing_counts_from_the_reply_or_else_from_the_arrival() {
    let eaton = Simulator::new(Kind::Eaton);
    let mut client = Client::tcp(&eaton, Port::Summary, 499);
    eaton.inject(Fault::Late(ms(300)).times(1));
    client.word(4, 1).await;
    client.word(4, 1).await;
    assert_eq!(broken(&eaton), [Rule::Pacing]);
    for (gap_ms, rules) in [(499, vec![Rule::Pacing]), (500, vec![])] {
        pass(500).await;
        eaton.inject(Fault::Silent.times(1));
        client.send(&[0, 1, 0, 0, 0, 6, 0, 4, 0, 1, 0, 1]).await;
        client.gap_ms = gap_ms;
        client.word(4, 1).await;
        assert_eq!(broken(&eaton), rules);
    }
}

#[tokio::test(start_paused = true)]
async fn a_half_open_connection_stays_mute_and_a_new_one_works() {
    let socomec = Simulator::new(Kind::Socomec);
    let mut old = Client::tcp(&socomec, Port::Single, 20);
    old.word(3, 0x1000).await;
    socomec.inject(Fault::HalfOpen);
    socomec.clear_faults();
    assert_eq!(old.raw(&[0, 1, 0, 0, 0, 6, 1, 3, 0x10, 0, 0, 1]).await, b"");
    assert!(!old.is_closed().await);
    assert_eq!(Client::tcp(&socomec, Port::Single, 20).word(3, 0x1000).await, 0x2022);
    assert_eq!((socomec.request_count(), broken(&socomec)), (2, vec![]));
}

#[tokio::test(start_paused = true)]
async fn connections_are_closed_at_a_request_or_when_idle() {
    let pack = pack(39);
    pack.inject(Fault::Close.times(1));
    let mut client = Client::rtu(from_ref(&pack));
    client.send(&request(39)).await;
    assert!(client.is_closed().await);

    pack.inject(Fault::CloseIdle(ms(5000)));
    pack.inject(Fault::ConnectPause(ms(500)));
    let mut client = Client::rtu(from_ref(&pack));
    assert_eq!(client.raw(&request(39)).await, b"");
    for _ in 0..2 {
        pass(4990).await;
        assert_eq!(client.raw(&request(39)).await, reply(39));
    }
    assert!(client.is_closed().await);
}

#[test]
fn faults_parse_from_flags() {
    for example in Fault::EXAMPLES {
        for condition in Injection::CONDITIONS {
            format!("{example},{condition}").parse::<Injection>().unwrap();
        }
    }
    let expected = Fault::Late(ms(1500)).on_writes().at(0x1102).times(3);
    assert_eq!("late=1500ms, writes,address=0x1102,times=3".parse(), Ok(expected));
    for (text, hint) in [
        ("lat", "late=1500ms"),
        ("late=1500", "a duration"),
        ("silent=1", "one of"),
        ("exception=256", "a code"),
        ("unreadable=9-2", "a range"),
        ("silent,probability=2", "probability=0.1"),
    ] {
        let error = text.parse::<Injection>().unwrap_err().to_string();
        assert!(error.contains(hint), "{error}");
    }
}
