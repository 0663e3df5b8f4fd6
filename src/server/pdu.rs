//! Read requests and their replies, from the server's side (Modbus application protocol, 6.1 to 6.4 and 7).

use crate::model::modbus::{Read, Space};

pub const ILLEGAL_FUNCTION: u8 = 1;
pub const ILLEGAL_ADDRESS: u8 = 2;
pub const ILLEGAL_VALUE: u8 = 3;
pub const BUSY: u8 = 6;
pub const NO_PATH: u8 = 0x0A;
pub const NO_RESPONSE: u8 = 0x0B;

/// The words that were read, or an exception code.
pub type Answer = Result<Vec<u16>, u8>;

/// Fails with the exception that the request calls for. Every write fails.
pub fn parse_read(function: u8, data: &[u8]) -> Result<Read, u8> {
    let spaces = [Space::Coil, Space::DiscreteInput, Space::Holding, Space::Input];
    let space = spaces.into_iter().find(|space| space.read_function() == function).ok_or(ILLEGAL_FUNCTION)?;
    let &[a, b, c, d] = data else { return Err(ILLEGAL_VALUE) };
    let (address, count) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
    if !(1..=if space.holds_bits() { 2000 } else { 125 }).contains(&count) {
        return Err(ILLEGAL_VALUE);
    }
    address.checked_add(count - 1).ok_or(ILLEGAL_ADDRESS)?;
    Ok(Read::new(space, address, count))
}

pub fn bytes_of(space: Space, words: &[u16]) -> Vec<u8> {
    if space.holds_bits() {
        words.chunks(8).map(|bits| bits.iter().rev().fold(0, |byte, bit| byte << 1 | u8::from(*bit != 0))).collect()
    } else {
        words.iter().flat_map(|word| word.to_be_bytes()).collect()
    }
}

pub fn reply(function: u8, outcome: Result<Vec<u8>, u8>) -> Vec<u8> {
    match outcome {
        Ok(bytes) => [vec![function, bytes.len() as u8], bytes].concat(),
        Err(code) => vec![function | 0x80, code],
    }
}
