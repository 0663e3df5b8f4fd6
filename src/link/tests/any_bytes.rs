//! Both framings and the codec, against a device that sends what it likes.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

use super::device;
use crate::config::{DeviceSettings, Endpoint};
use crate::link::codec::{Quirks, exchange, length_field};
use crate::link::connection::{Connection, Heard};
use crate::link::mbap::MbapTransport;
use crate::link::rtu::{self, RtuTransport};
use crate::model::modbus::{Failure, Read, Reply, Request, Space, Write};

/// Answers a request with these pieces. Returns the bytes of the request, and the outcome.
async fn answer_with(
    device: &DeviceSettings,
    request: &Request,
    pieces: Vec<Vec<u8>>,
) -> (Vec<u8>, Result<Reply, Failure>) {
    let (near, mut far) = duplex(4096);
    let peer = async {
        let mut sent = Vec::with_capacity(300);
        far.read_buf(&mut sent).await.unwrap();
        for piece in pieces {
            far.write_all(&piece).await.unwrap();
            tokio::task::yield_now().await;
        }
        sent
    };
    let (connection, heard) = (&mut Connection::new(Box::new(near)), &mut Heard::default());
    let (timeout, quirks) = (Duration::from_secs(1), Quirks::of(device));
    if matches!(device.endpoint, Endpoint::Tcp { .. }) {
        let mut transport = MbapTransport { connection, device, unit_id: 1, timeout, heard };
        tokio::join!(peer, exchange(&mut transport, request, quirks))
    } else {
        let mut transport = RtuTransport { connection, device, unit_id: 1, timeout, heard };
        tokio::join!(peer, exchange(&mut transport, request, quirks))
    }
}

fn mbap_frame(transaction: u8, pdu: &[u8]) -> Vec<u8> {
    [&[0, transaction, 0, 0][..], &length_field(pdu), &[1], pdu].concat()
}

/// Each with its function code.
fn requests() -> Vec<(u8, Request)> {
    let read = |space: Space, count| (space.read_function(), Request::Read(Read::new(space, 0, count)));
    vec![
        read(Space::Coil, 9),
        read(Space::DiscreteInput, 1),
        read(Space::Holding, 1),
        read(Space::Input, 2),
        read(Space::Input, 125),
        (5, Request::Write(Write::Coil { address: 0, on: false })),
        (6, Request::Write(Write::Register { address: 0, value: 1 })),
        (16, Request::Write(Write::Registers { address: 0, values: vec![1] })),
        (0x11, Request::ProductInformation),
    ]
}

/// Mostly near to a true reply, since random bytes get past no header and no CRC.
fn pdu(function: u8) -> impl Strategy<Value = Vec<u8>> {
    let function = prop_oneof![4 => Just(function), 1 => Just(function | 0x80), 2 => 0..48_u8, 1 => any::<u8>()];
    let data = prop_oneof![3 => vec(0..3_u8, 0..6), 1 => vec(any::<u8>(), 0..260)];
    (function, any::<bool>(), data).prop_map(|(function, is_counted, data)| {
        [function].into_iter().chain(is_counted.then_some(data.len() as u8)).chain(data).collect()
    })
}

#[test]
fn no_bytes_cause_a_panic_or_a_reply_of_the_wrong_shape() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let ways = ["tcp: 127.0.0.1", "serial: /dev/ttyTEST", "serial: {path: /dev/ttyTEST, echo: true}"];
    for way in ways {
        let (device, accepted) = (device(way), std::cell::Cell::new(0));
        let cases = select(requests())
            .prop_flat_map(|(function, request)| (Just(request), vec((0..8_u8, pdu(function)), 1..4), 1..300_usize));
        let config =
            Config { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
        let checked = TestRunner::new(config).run(&cases, |(request, parts, piece_size)| {
            let mut bytes = Vec::new();
            if way.contains("echo") {
                bytes = runtime.block_on(answer_with(&device, &request, Vec::new())).0;
            }
            bytes.extend(parts.into_iter().flat_map(|(form, pdu)| match (form, way.starts_with("tcp")) {
                (0, _) => pdu,
                (_, true) => mbap_frame(u8::from(form > 1), &pdu),
                (_, false) => rtu::frame(u8::from(form > 1), &pdu),
            }));
            let pieces = bytes.chunks(piece_size).map(<[u8]>::to_vec).collect();
            let Ok(reply) = runtime.block_on(answer_with(&device, &request, pieces)).1 else { return Ok(()) };
            accepted.set(accepted.get() + 1);
            match (request, reply) {
                (Request::Read(read), Reply::Words(words)) => prop_assert_eq!(words.len(), usize::from(read.count)),
                (Request::Write(_), Reply::Written) | (Request::ProductInformation, Reply::Bytes(_)) => {}
                mismatch => prop_assert!(false, "{mismatch:?}"),
            }
            Ok(())
        });
        checked.unwrap();
        assert!(accepted.get() >= 20, "the cases do not reach the codec at {way}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_has_the_address_offset_and_the_byte_order() {
    let device = device("tcp: 127.0.0.1, address_offset: 1, byte_order: low_first");
    let write = Request::Write(Write::Register { address: 0x5102, value: 0x0102 });
    let frame = mbap_frame(1, &[6, 0x51, 0x03, 0x02, 0x01]);
    assert_eq!(answer_with(&device, &write, vec![frame.clone()]).await, (frame, Ok(Reply::Written)));
}

#[tokio::test(start_paused = true)]
async fn the_echo_of_a_read_that_has_the_form_of_its_reply_is_no_reply() {
    let device = device("serial: /dev/ttyTEST");
    let read = Request::Read(Read::new(Space::Coil, 0x0300, 24));
    let (_, result) = answer_with(&device, &read, vec![rtu::frame(1, &[1, 3, 0, 0, 24])]).await;
    assert!(result.unwrap_err().to_string().contains("echo: true"));
}
