//! Requests to PDUs and PDUs to checked replies.
//!
//! tokio-modbus decodes the replies. Its encoder comes only with its client, which takes 16 KB for each request, and
//! after a timeout would pair each request with the reply to the one before.

use bytes::Bytes;
use tokio_modbus::Response;

use crate::config::DeviceSettings;
use crate::model::modbus::{Failure, Order, Read, Reply, Request, Write};

pub const LONGEST_PDU: usize = 253;
pub const MBAP_HEADER: usize = 7;
const PRODUCT_INFORMATION: u8 = 0x11;
/// Set in the function of a reply that refuses the request.
const EXCEPTION: u8 = 0x80;
const MOST_WRITTEN: u8 = 123;

/// Sends one PDU to a unit, and returns that unit's answer.
pub trait Transport {
    fn transact(&mut self, pdu: &[u8]) -> impl Future<Output = Result<Vec<u8>, Failure>> + Send;
}

/// What an odd device or converter does differently.
#[derive(Debug, Clone, Copy, Default)]
pub struct Quirks {
    address_offset: i32,
    byte_order: Order,
}

impl Quirks {
    pub fn of(device: &DeviceSettings) -> Self {
        Self { address_offset: device.address_offset, byte_order: device.byte_order }
    }

    fn address(self, address: u16) -> Result<u16, Failure> {
        u16::try_from(i32::from(address).saturating_add(self.address_offset))
            .map_err(|_| Failure::Connect(format!("`address_offset` moves address {address} outside 0 to 65535")))
    }

    fn word(self, word: u16) -> u16 {
        match self.byte_order {
            Order::HighFirst => word,
            Order::LowFirst => word.swap_bytes(),
        }
    }
}

pub async fn exchange(transport: &mut impl Transport, request: &Request, quirks: Quirks) -> Result<Reply, Failure> {
    let pdu = encode(request, quirks)?;
    let reply = transport.transact(&pdu).await?;
    match (request, reply.as_slice()) {
        (_, [function, code]) if *function == pdu[0] | EXCEPTION => Err(Failure::Exception(*code)),
        (_, [function, ..]) if *function != pdu[0] => {
            Err(Failure::BadReply(format!("it answers function {} with function {function}", pdu[0])))
        }
        (Request::Read(read), _) => decode_words(reply, read, quirks).map(Reply::Words),
        // The function, the address, and the value or the count.
        (Request::Write(_), echo) if pdu.get(..5) == Some(echo) => Ok(Reply::Written),
        (Request::Write(_), _) => Err(Failure::BadReply("it confirms a different write".into())),
        (Request::ProductInformation, [_, length, bytes @ ..]) if usize::from(*length) == bytes.len() => {
            Ok(Reply::Bytes(bytes.to_vec()))
        }
        (Request::ProductInformation, _) => Err(Failure::BadReply("it is not the product information".into())),
    }
}

fn encode(request: &Request, quirks: Quirks) -> Result<Vec<u8>, Failure> {
    match request {
        Request::Read(read) => Ok(head(read.space.read_function(), quirks.address(read.address)?, read.count)),
        Request::Write(write) => encode_write(write, quirks),
        // Neither the request nor the reply has the standard form of this function.
        Request::ProductInformation => Ok(head(PRODUCT_INFORMATION, 0, 0)),
    }
}

fn encode_write(write: &Write, quirks: Quirks) -> Result<Vec<u8>, Failure> {
    Ok(match write {
        Write::Coil { address, on } => head(5, quirks.address(*address)?, if *on { 0xFF00 } else { 0 }),
        Write::Register { address, value } => head(6, quirks.address(*address)?, quirks.word(*value)),
        Write::Registers { address, values } => {
            let count = u8::try_from(values.len()).ok().filter(|count| *count <= MOST_WRITTEN);
            let count =
                count.ok_or_else(|| Failure::Connect(format!("a write has {MOST_WRITTEN} registers at most")))?;
            let mut pdu = head(16, quirks.address(*address)?, count.into());
            pdu.push(count * 2);
            pdu.extend(values.iter().flat_map(|value| quirks.word(*value).to_be_bytes()));
            pdu
        }
        Write::AtUnit { write, .. } => encode_write(write, quirks)?,
    })
}

fn head(function: u8, address: u16, value_or_count: u16) -> Vec<u8> {
    let ([address_high, address_low], [high, low]) = (address.to_be_bytes(), value_or_count.to_be_bytes());
    vec![function, address_high, address_low, high, low]
}

fn decode_words(reply: Vec<u8>, read: &Read, quirks: Quirks) -> Result<Vec<u16>, Failure> {
    let count = usize::from(read.count);
    match Response::try_from(Bytes::from(reply)).map_err(|error| Failure::BadReply(error.to_string()))? {
        Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) if bits.len() == count.next_multiple_of(8) => {
            Ok(bits.into_iter().take(count).map(u16::from).collect())
        }
        Response::ReadHoldingRegisters(mut words) | Response::ReadInputRegisters(mut words) if words.len() == count => {
            words.iter_mut().for_each(|word| *word = quirks.word(*word));
            Ok(words)
        }
        _ => Err(Failure::BadReply(format!("it does not hold the {count} values that were asked for"))),
    }
}

/// The MBAP header's length, which counts the unit id.
pub fn length_field(pdu: &[u8]) -> [u8; 2] {
    u16::try_from(pdu.len() + 1).unwrap_or(u16::MAX).to_be_bytes()
}
