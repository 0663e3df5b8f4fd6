//! The Modbus RTU server of `serve`.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::pdu::{self, ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE};
use super::{Units, locked};
use crate::config::{Endpoint, SerialSettings};
use crate::link::{Connector, Stream, rtu_frame};
use crate::model::image::RegisterImage;
use crate::model::modbus::Port;
use crate::model::report::{Observer, Report};

const RETRY_PAUSE: Duration = Duration::from_secs(1);
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);
const LONGEST_FRAME: usize = 256;
/// A driver that releases the line may add a byte or two to its frame.
const MOST_TRAILING_BYTES: usize = 2;
const READ_INPUT_REGISTERS: u8 = 4;
const PRODUCT_INFORMATION: u8 = 0x11;

pub struct ServedUnit {
    image: Box<dyn RegisterImage>,
    has_readings: bool,
}

impl Observer for ServedUnit {
    fn observe(&mut self, report: &Report<'_>) {
        match report {
            Report::State(_) => self.has_readings = true,
            Report::Availability { online: false } | Report::Removed => self.has_readings = false,
            _ => {}
        }
        self.image.observe(report);
    }
}

impl ServedUnit {
    pub fn new(image: Box<dyn RegisterImage>) -> Self {
        Self { image, has_readings: false }
    }

    /// `None` while the source is offline, so that the master sees it as gone.
    fn reply(&self, function: u8, data: &[u8]) -> Option<Vec<u8>> {
        let outcome = match function {
            READ_INPUT_REGISTERS => pdu::parse_read(function, data).and_then(|read| {
                let addresses = (read.address..=u16::MAX).take(read.count.into());
                let words: Option<Vec<u16>> = addresses.map(|address| self.image.input_register(address)).collect();
                Ok(pdu::bytes_of(read.space, &words.ok_or(ILLEGAL_ADDRESS)?))
            }),
            PRODUCT_INFORMATION if data.iter().all(|byte| *byte == 0) => Ok(self.image.product_information()),
            PRODUCT_INFORMATION => Err(ILLEGAL_VALUE),
            _ => Err(ILLEGAL_FUNCTION),
        };
        self.has_readings.then(|| pdu::reply(function, outcome))
    }
}

/// Lets the connector close the port, also when the task is aborted.
struct OpenPort<'a> {
    stream: Option<Box<dyn Stream>>,
    endpoint: &'a Endpoint,
    connector: &'a dyn Connector,
}

impl Drop for OpenPort<'_> {
    fn drop(&mut self) {
        if let Some(stream) = self.stream.take() {
            self.connector.close(self.endpoint, stream);
        }
    }
}

/// Opens the port, and opens it again whenever it fails.
pub async fn answer_on(serial: SerialSettings, connector: Arc<dyn Connector>, units: Arc<Units<ServedUnit>>) {
    let (frame_gap, endpoint) = (serial.frame_gap(), Endpoint::Serial(serial));
    let mut logged = None;
    loop {
        let problem = match connector.open(&endpoint, Port::Main, WRITE_TIMEOUT).await {
            Ok(stream) => {
                let mut port = OpenPort { stream: None, endpoint: &endpoint, connector: &*connector };
                info!("serve: answering on {endpoint}");
                logged = None;
                let Err(error) = answer_requests(port.stream.insert(stream), frame_gap, &units).await;
                format!("{endpoint} has failed: {error}; was the adapter unplugged?")
            }
            Err(problem) => problem,
        };
        if logged.as_ref() != Some(&problem) {
            warn!("serve: {}", logged.insert(problem));
        }
        sleep(RETRY_PAUSE).await;
    }
}

async fn answer_requests(
    stream: &mut Box<dyn Stream>,
    frame_gap: Duration,
    units: &Units<ServedUnit>,
) -> io::Result<std::convert::Infallible> {
    let (mut received, mut last_reply) = (Vec::new(), Vec::new());
    loop {
        received.drain(..received.len().saturating_sub(LONGEST_FRAME));
        received.reserve(4096);
        if stream.read_buf(&mut received).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        // Some adapters hand back what they send.
        if !last_reply.is_empty() && received.starts_with(&last_reply) {
            received.drain(..last_reply.len());
        }
        let Some(&[unit_id, function, ref data @ ..]) = last_request(&received) else { continue };
        let reply = units.get(unit_id).and_then(|unit| locked(&unit).reply(function, data));
        if let Some(reply) = reply {
            received.clear();
            last_reply = rtu_frame(unit_id, &reply);
            sleep(frame_gap).await;
            timeout(WRITE_TIMEOUT, stream.write_all(&last_reply)).await??;
        } else if units.get(unit_id).is_some() {
            received.clear();
        }
    }
}

/// The request with which the bytes end, without its CRC. An earlier one is past answering: the master has moved on.
///
/// USB adapters do not keep the gaps between frames, and other units share the line, so it is found by length and CRC.
fn last_request(received: &[u8]) -> Option<&[u8]> {
    let ends = (0..=MOST_TRAILING_BYTES).filter_map(|trailing| received.len().checked_sub(trailing));
    let mut frames =
        ends.flat_map(|end| (end.saturating_sub(LONGEST_FRAME)..end).rev().map(move |start| &received[start..end]));
    frames.find_map(|frame| {
        let (body @ [unit_id, pdu @ ..], _) = frame.split_last_chunk::<2>()? else { return None };
        (is_request(pdu) && rtu_frame(*unit_id, pdu) == frame).then_some(body)
    })
}

/// Whether the length fits the function, for the public functions of the standard.
fn is_request(pdu: &[u8]) -> bool {
    match pdu {
        [1..=6 | 8 | PRODUCT_INFORMATION, _, _, _, _]
        | [7 | 11 | 12 | PRODUCT_INFORMATION]
        | [22, _, _, _, _, _, _]
        | [43, 14, _, _] => true,
        [15 | 16, _, _, _, _, length, values @ ..] | [23, _, _, _, _, _, _, _, _, length, values @ ..] => {
            usize::from(*length) == values.len()
        }
        _ => false,
    }
}
