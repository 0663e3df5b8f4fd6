//! Modbus requests and replies, without their framing.

use crate::{Port, Space, Write};

pub const ILLEGAL_FUNCTION: u8 = 1;
pub const ILLEGAL_ADDRESS: u8 = 2;
pub const ILLEGAL_VALUE: u8 = 3;
pub const PRODUCT_INFO: u8 = 0x11;

pub enum Call {
    Read(Read),
    Write(Write),
    /// NetSure's form of function 0x11, with four zero bytes.
    ProductInfo,
    /// An unknown function, or a known one with the wrong data.
    Invalid,
}

#[derive(Clone, Copy)]
pub struct Read {
    pub space: Space,
    pub first: u16,
    pub last: u16,
}

impl Call {
    pub fn parse(port: Port, function: u8, data: &[u8]) -> Self {
        Self::try_parse(port, function, data).unwrap_or(Self::Invalid)
    }

    fn try_parse(port: Port, function: u8, data: &[u8]) -> Option<Self> {
        let (&[a, b, c, d], rest) = data.split_first_chunk()?;
        let (first, word) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
        let last = word.checked_sub(1).and_then(|more| first.checked_add(more));
        let read = |space, most| Some(Self::Read(Read { space, first, last: last.filter(|_| word <= most)? }));
        match (function, rest) {
            (1 | 2, []) => read(Space::Coil, 2000),
            (3, []) => read(Space::Holding, 125),
            (4, []) if port == Port::Meter => read(Space::Meter, 125),
            (4, []) => read(Space::Input, 125),
            (5, []) if word == 0 || word == 0xFF00 => Some(Self::Write(Write::coil(first, word != 0))),
            (6, []) => Some(Self::Write(Write::register(first, word))),
            (16, [length, bytes @ ..]) => {
                let sound = last.is_some()
                    && word <= 123
                    && u16::from(*length) == word * 2
                    && bytes.len() == usize::from(*length);
                let values = bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair));
                sound.then(|| Self::Write(Write::registers(first, values.collect::<Vec<_>>())))
            }
            (PRODUCT_INFO, []) if first == 0 && word == 0 => Some(Self::ProductInfo),
            _ => None,
        }
    }

    /// The first address and the count; zeros where there are none.
    pub fn span(&self) -> (u16, u16) {
        match self {
            Self::Read(read) => (read.first, read.last - read.first + 1),
            Self::Write(write) => (write.address, write.values.len() as u16),
            Self::ProductInfo | Self::Invalid => (0, 0),
        }
    }

    pub fn touches(&self, first: u16, last: u16) -> bool {
        let (address, count) = self.span();
        count > 0 && address <= last && first <= address + (count - 1)
    }
}

pub enum Reply {
    /// Sent after a byte count.
    Data(Vec<u8>),
    /// A write's address, and its value or count.
    Echo(u16, u16),
    Exception(u8),
}

impl Reply {
    pub fn of_read(space: Space, values: &[u16]) -> Self {
        let pack = |bits: &[u16]| bits.iter().rev().fold(0, |byte, bit| byte << 1 | u8::from(*bit != 0));
        Self::Data(match space {
            Space::Coil => values.chunks(8).map(pack).collect(),
            _ => values.iter().flat_map(|value| value.to_be_bytes()).collect(),
        })
    }

    pub fn of_write(write: &Write) -> Self {
        let word = match (write.function, write.values.as_slice()) {
            (5, [on]) => on * 0xFF00,
            (6, [value]) => *value,
            (_, values) => values.len() as u16,
        };
        Self::Echo(write.address, word)
    }

    pub fn encode(&self, function: u8, out: &mut Vec<u8>) {
        match self {
            Self::Data(bytes) => {
                out.extend([function, bytes.len() as u8]);
                out.extend_from_slice(bytes);
            }
            Self::Echo(address, word) => {
                out.push(function);
                out.extend(address.to_be_bytes());
                out.extend(word.to_be_bytes());
            }
            Self::Exception(code) => out.extend([function | 0x80, *code]),
        }
    }
}
