//! What faults do to the bytes of a reply.

use std::iter::repeat_with;

use super::frame::{Framing, Header};
use crate::Fault;
use crate::pdu::Reply;

pub fn framed(framing: Framing, mut header: Header, mut reply: Reply, faults: &[Fault], seed: u64) -> Vec<u8> {
    for fault in faults {
        alter_content(*fault, &mut header, &mut reply);
    }
    let mut frame = framing.frame(header, &reply);
    let mut rng = fastrand::Rng::with_seed(seed);
    for fault in faults {
        alter_bytes(*fault, framing, &mut frame, &mut rng);
    }
    frame
}

/// The faults that leave a frame well-formed.
fn alter_content(fault: Fault, header: &mut Header, reply: &mut Reply) {
    if fault == Fault::OtherUnit {
        header.unit_id = header.unit_id.wrapping_add(1);
    }
    match (fault, reply) {
        (Fault::Short, Reply::Data(bytes)) => bytes.truncate(bytes.len().saturating_sub(2)),
        // In front, so that a client that takes the reply gets wrong values.
        (Fault::Long, Reply::Data(bytes)) => drop(bytes.splice(..0, [0x12, 0x34])),
        (Fault::OtherUnit, Reply::Data(bytes)) => bytes.iter_mut().for_each(|byte| *byte ^= 0x15),
        (Fault::WrongEcho, Reply::Echo(_, word)) if header.function == 5 => *word ^= 0xFF00,
        (Fault::WrongEcho, Reply::Echo(_, word)) => *word = word.wrapping_add(1),
        (Fault::EchoAddress(echoed), Reply::Echo(address, _)) => *address = echoed,
        (Fault::UnitId(unit_id), _) => header.unit_id = unit_id,
        (Fault::TransactionId(transaction), _) => header.transaction = transaction,
        (Fault::BadCrc, _) => header.transaction ^= 0x8000,
        _ => {}
    }
}

fn alter_bytes(fault: Fault, framing: Framing, frame: &mut Vec<u8>, rng: &mut fastrand::Rng) {
    let stray = rng.usize(1..=5);
    let noise = repeat_with(|| rng.u8(1..));
    match fault {
        Fault::Length(_) | Fault::LongException if framing == Framing::Tcp => match (fault, frame.as_mut_slice()) {
            (Fault::Length(given), [_, _, _, _, _, length, ..]) => *length = given,
            (Fault::LongException, [_, _, _, _, _, length @ 3, _, 0x80..=0xFF, _]) => *length += 1,
            _ => {}
        },
        Fault::Truncated => frame.truncate(frame.len() / 2),
        Fault::Trailing => frame.extend(noise.take(stray)),
        Fault::Garbage => *frame = noise.take(frame.len()).collect(),
        Fault::Noise => drop(frame.splice(..0, noise.take(stray))),
        Fault::BadCrc => {
            let after_data = if framing == Framing::Rtu { 2 } else { 0 };
            if let Some(byte) = frame.iter_mut().nth_back(after_data) {
                *byte ^= 0x10;
            }
        }
        _ => {}
    }
}
