use bessgate_sim::{Kind, Options, Port, Rule, Simulator, Write};

use crate::client::{Client, broken, pass, with_crc};

async fn real(client: &mut Client, address: u16) -> f32 {
    let words = client.read(4, address, 2).await.unwrap();
    f32::from_bits(u32::from(words[1]) << 16 | u32::from(words[0]))
}

#[tokio::test(start_paused = true)]
async fn bms_mini_sends_the_low_word_first_and_nan_for_absent_cells() {
    let bms = Simulator::with_options(Options { cells: 12, ..Options::new(Kind::BmsMini) });
    let mut client = Client::tcp(&bms, Port::Single, 0);
    bms.set_soc(62.5);
    bms.set_current(-20.0);
    assert_eq!(client.read(4, 0x2100, 2).await.unwrap(), [0x0000, 0x427A]);
    assert_eq!(real(&mut client, 0x2402).await, 20.0);
    assert_eq!(client.read(4, 0x2009, 2).await.unwrap()[0] & 0b101_0000, 0b1_0000);
    let states = client.read(4, 0x2016, 20).await.unwrap();
    assert_eq!(states.iter().filter(|state| *state & 1 == 1).count(), 12);
    let mut sum = 0.0;
    for cell in 0..12 {
        sum += real(&mut client, 0x202A + 2 * cell).await;
    }
    assert!((sum - real(&mut client, 0x2104).await).abs() < 0.001);
    assert!(real(&mut client, 0x202A + 2 * 12).await.is_nan());
    assert_eq!(broken(&bms), []);
    client.read(4, 0x2016, 125).await.unwrap();
    client.read(4, 0x2002, 3).await.unwrap();
    assert_eq!(broken(&bms), [Rule::SplitValue; 2]);
}

#[tokio::test(start_paused = true)]
async fn bms_mini_can_refuse_its_holes() {
    for refuse_holes in [false, true] {
        let bms = Simulator::with_options(Options { refuse_holes, ..Options::new(Kind::BmsMini) });
        let mut client = Client::tcp(&bms, Port::Single, 0);
        assert_eq!(client.read(4, 0x2100, 6).await.err(), refuse_holes.then_some(2));
        assert!(client.read(4, 0x2103, 13).await.is_ok());
        assert_eq!(broken(&bms), []);
    }
}

#[tokio::test(start_paused = true)]
async fn bms_mini_obeys_forced_signals_and_acknowledgements() {
    let bms = Simulator::new(Kind::BmsMini);
    let mut client = Client::tcp(&bms, Port::Single, 0);
    bms.set_current(-20.0);
    client.set(0x5103, 1).await;
    assert_eq!((bms.power_w(), bms.under_remote_control()), (0.0, true));
    assert_eq!(client.read(3, 0x5102, 3).await.unwrap(), [2, 1, 2]);
    assert_ne!(client.word(4, 0x2000).await & 1 << 3, 0);
    client.set(0x5103, 2).await;
    assert!(bms.power_w() < 0.0 && !bms.under_remote_control());
    bms.trip();
    assert_eq!(client.read(4, 0x2007, 2).await.unwrap(), [1 | 1 << 14, 0]);
    client.set_all(0x4100, &[0xFFFF, 0xFFFF]).await;
    assert_eq!(client.word(4, 0x2128).await, 0);
    assert_eq!(client.try_write(Write::register(0x5105, 1)).await, Err(2));
    assert_eq!(broken(&bms), [Rule::UndefinedAddress]);
}

#[tokio::test(start_paused = true)]
async fn netsure_gives_the_examples_of_section_5() {
    let pack = Simulator::new(Kind::NetSure);
    pack.set_soc(56.0);
    pack.set_current(49.5);
    let words = Client::tcp(&pack, Port::Single, 0).read(4, 0x1000, 15).await.unwrap();
    assert_eq!([words[1], words[2], words[7], words[8], words[10]], [9505, 560, 0b1110 << 8, 5600, 0xFFFF]);
}

#[tokio::test(start_paused = true)]
async fn netsure_wants_four_zero_bytes_with_0x11_and_takes_no_write() {
    let pack = Simulator::new(Kind::NetSure);
    let mut client = Client::rtu(std::slice::from_ref(&pack));
    let info = b"\x27\x11\x3148LIB100*\x0A\x0A*\x01\x0A\x0B\x02\x00*14875113011800400025          *";
    assert_eq!(client.raw(&with_crc(&[39, 0x11, 0, 0, 0, 0])).await, with_crc(info));
    assert_eq!(client.raw(&with_crc(&[39, 0x11])).await, with_crc(&[39, 0x91, 3]));
    assert_eq!(client.raw(&with_crc(&[39, 6, 0x10, 0, 0, 1])).await, with_crc(&[39, 0x86, 1]));
    assert_eq!(broken(&pack), [Rule::Malformed, Rule::UnsupportedFunction]);
}

#[tokio::test(start_paused = true)]
async fn bare_batteries_cycle_gently_by_themselves() {
    for kind in [Kind::BmsMini, Kind::NetSure] {
        let battery = Simulator::new(kind);
        assert!(battery.power_w() > 0.0);
        pass(10 * 60_000).await;
        assert!(battery.power_w() < 0.0);
        pass(10 * 60_000).await;
        assert!((battery.soc_pct() - 55.0).abs() < 0.1);
    }
}
