//! Requests to PDUs and PDUs to checked replies.
//!
//! tokio-modbus does the encoding, against a pipe in memory. It never gets the real stream: after a timeout it
//! would pair each request with the reply to the one before.

use std::borrow::Cow;

use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
use tokio_modbus::client::{Client, tcp};
use tokio_modbus::{Request as Call, Response};

use crate::config::DeviceSettings;
use crate::model::modbus::{Failure, Order, Read, Reply, Request, Space, Write};

pub const LONGEST_PDU: usize = 253;
pub const MBAP_HEADER: usize = 7;
const PRODUCT_INFORMATION: u8 = 0x11;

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
    match request {
        Request::Read(read) => read_words(transport, read, quirks).await.map(Reply::Words),
        Request::Write(write) => write_words(transport, write, quirks).await.map(|()| Reply::Written),
        // Neither the request nor the reply has the standard form that the library knows.
        Request::ProductInformation => match transport.transact(&[PRODUCT_INFORMATION, 0, 0, 0, 0]).await?.as_slice() {
            [PRODUCT_INFORMATION, length, bytes @ ..] if usize::from(*length) == bytes.len() => {
                Ok(Reply::Bytes(bytes.to_vec()))
            }
            [function, code] if *function == PRODUCT_INFORMATION | 0x80 => Err(Failure::Exception(*code)),
            _ => Err(Failure::BadReply("it is not the product information".into())),
        },
    }
}

async fn read_words(transport: &mut impl Transport, read: &Read, quirks: Quirks) -> Result<Vec<u16>, Failure> {
    let (address, count) = (quirks.address(read.address)?, usize::from(read.count));
    let request = match read.space {
        Space::Coil => Call::ReadCoils(address, read.count),
        Space::DiscreteInput => Call::ReadDiscreteInputs(address, read.count),
        Space::Holding => Call::ReadHoldingRegisters(address, read.count),
        Space::Input => Call::ReadInputRegisters(address, read.count),
    };
    match call(transport, request).await? {
        Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) if bits.len() == count.next_multiple_of(8) => {
            Ok(bits.into_iter().take(count).map(u16::from).collect())
        }
        Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) if words.len() == count => {
            Ok(words.into_iter().map(|word| quirks.word(word)).collect())
        }
        _ => Err(Failure::BadReply(format!("it does not hold the {count} values that were asked for"))),
    }
}

async fn write_words(transport: &mut impl Transport, write: &Write, quirks: Quirks) -> Result<(), Failure> {
    let (request, echo) = call_for(write, quirks)?;
    if call(transport, request).await? == echo {
        Ok(())
    } else {
        Err(Failure::BadReply("it confirms a different write".into()))
    }
}

/// The request, and the response that confirms it.
fn call_for(write: &Write, quirks: Quirks) -> Result<(Call<'static>, Response), Failure> {
    Ok(match write {
        Write::Coil { address, on } => {
            let address = quirks.address(*address)?;
            (Call::WriteSingleCoil(address, *on), Response::WriteSingleCoil(address, *on))
        }
        Write::Register { address, value } => {
            let (address, value) = (quirks.address(*address)?, quirks.word(*value));
            (Call::WriteSingleRegister(address, value), Response::WriteSingleRegister(address, value))
        }
        Write::Registers { address, values } => {
            let address = quirks.address(*address)?;
            let words = values.iter().map(|word| quirks.word(*word)).collect();
            let count = u16::try_from(values.len()).unwrap_or(u16::MAX);
            (Call::WriteMultipleRegisters(address, Cow::Owned(words)), Response::WriteMultipleRegisters(address, count))
        }
        Write::AtUnit { write, .. } => call_for(write, quirks)?,
    })
}

async fn call(transport: &mut impl Transport, request: Call<'_>) -> Result<Response, Failure> {
    let unusable = |error: &dyn std::error::Error| Failure::BadReply(error.to_string());
    let (near, mut far) = duplex(MBAP_HEADER + LONGEST_PDU);
    let mut library = tcp::attach(near);
    let decoded = async {
        let answer = library.call(request).await.map_err(|error| unusable(&error))?;
        answer.map_err(|code| Failure::Exception(code.into()))
    };
    let forwarded = async {
        let mut frame = Vec::with_capacity(MBAP_HEADER + LONGEST_PDU);
        far.read_buf(&mut frame).await.map_err(|error| unusable(&error))?;
        let answer = transport.transact(frame.get(MBAP_HEADER..).unwrap_or_default()).await?;
        frame.resize(MBAP_HEADER, 0);
        frame[4..6].copy_from_slice(&length_field(&answer));
        frame.extend(answer);
        far.write_all(&frame).await.map_err(|error| unusable(&error))
    };
    tokio::try_join!(biased; decoded, forwarded).map(|(response, ())| response)
}

/// The MBAP header's length, which counts the unit id.
pub fn length_field(pdu: &[u8]) -> [u8; 2] {
    u16::try_from(pdu.len() + 1).unwrap_or(u16::MAX).to_be_bytes()
}
