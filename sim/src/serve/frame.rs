//! The two framings of Modbus: the MBAP header, and RTU's address and CRC.

use crate::pdu::{PRODUCT_INFO, Reply};

static CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
const LONGEST_RTU_FRAME: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Tcp,
    Rtu,
}

/// What a reply repeats of its request.
#[derive(Clone, Copy)]
pub struct Header {
    pub transaction: u16,
    pub unit_id: u8,
    pub function: u8,
}

pub enum Parsed<'a> {
    Incomplete,
    Malformed(&'static str),
    Request { header: Header, data: &'a [u8], frame: &'a [u8] },
}

impl Framing {
    /// Finds the request at the start of `bytes`.
    pub(super) fn parse(self, bytes: &[u8]) -> Parsed<'_> {
        match self {
            Self::Tcp => parse_tcp(bytes),
            Self::Rtu => parse_rtu(bytes),
        }
        .unwrap_or(Parsed::Incomplete)
    }

    pub(super) fn frame(self, header: Header, reply: &Reply) -> Vec<u8> {
        let mut frame = Vec::with_capacity(260);
        if self == Self::Tcp {
            frame.extend(header.transaction.to_be_bytes());
            frame.extend([0; 4]);
        }
        frame.push(header.unit_id);
        reply.encode(header.function, &mut frame);
        match self {
            Self::Tcp => {
                let length = (frame.len() - 6) as u16;
                frame[4..6].copy_from_slice(&length.to_be_bytes());
            }
            Self::Rtu => frame.extend(CRC.checksum(&frame).to_le_bytes()),
        }
        frame
    }
}

fn parse_tcp(bytes: &[u8]) -> Option<Parsed<'_>> {
    let &[high, low, 0, 0, 0, length @ 2..=254, unit_id, function] = bytes.first_chunk()? else {
        return Some(Parsed::Malformed("a bad MBAP header"));
    };
    let frame = bytes.get(..6 + usize::from(length))?;
    let header = Header { transaction: u16::from_be_bytes([high, low]), unit_id, function };
    Some(Parsed::Request { header, data: frame.get(8..)?, frame })
}

/// A stream has no gaps to end a frame, so the function code gives its length.
fn parse_rtu(bytes: &[u8]) -> Option<Parsed<'_>> {
    let &[unit_id, function] = bytes.first_chunk()?;
    let sound = |length: &usize| bytes.get(..*length).is_some_and(|frame| CRC.checksum(frame) == 0);
    let length = match function {
        1..=6 => 8,
        15 | 16 => 9 + usize::from(*bytes.get(6)?),
        // Standard Modbus sends no data with it, and the NetSure four zero bytes.
        PRODUCT_INFO if sound(&4) => 4,
        PRODUCT_INFO => 8,
        _ => (4..=bytes.len().min(LONGEST_RTU_FRAME)).find(sound).unwrap_or(LONGEST_RTU_FRAME),
    };
    let frame = bytes.get(..length)?;
    if !sound(&length) {
        return Some(Parsed::Malformed("a bad CRC"));
    }
    Some(Parsed::Request {
        header: Header { transaction: 0, unit_id, function },
        data: frame.get(2..length - 2)?,
        frame,
    })
}
