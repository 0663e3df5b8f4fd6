//! Finds the marker, and follows the chain of models from there.

use sunspec::{DEFAULT_DISCOVERY_ADDRESSES as BASES, SUNS_IDENTIFIER as MARKER};

use super::catalog::{Definition, HEADER};
use crate::model::modbus::{Failure, Read, Space};

const END_ID: u16 = 0xFFFF;
/// Ends a chain that runs through garbage.
const MOST_MODELS: usize = 250;
/// A header that gets no reply this often, while the marker gets one, lies beyond the last model.
const SILENCES_AT_END: u8 = 3;
/// After this many failures at the base that the device had before, the others are tried again.
const FAILURES_AT_KNOWN_BASE: u8 = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    pub id: u16,
    pub address: u16,
    pub length: u16,
}

#[derive(Debug)]
pub struct Discovery {
    stage: Stage,
    base: u16,
    headers: Vec<Header>,
}

#[derive(Debug)]
enum Stage {
    /// Trying each base. Some devices ignore a read of an address that they lack, so no failure is final.
    Searching {
        first_failure: Option<Failure>,
    },
    /// Trying only the base that the device had before, so that an absent device costs one timeout and not three.
    Confirming {
        failures: u8,
    },
    Header {
        address: u16,
        silences: u8,
    },
    /// Telling a device that has gone from one that ignores the header's address.
    CheckingPresence {
        address: u16,
        silences: u8,
    },
    /// `open_end` is where the end marker should have been, if it was not there.
    Done {
        open_end: Option<u16>,
    },
}

impl Discovery {
    pub fn new() -> Self {
        Self { stage: Stage::Searching { first_failure: None }, base: BASES[0], headers: Vec::new() }
    }

    pub fn base(&self) -> u16 {
        self.base
    }

    /// `None` once all models are known.
    pub fn next_read(&self) -> Option<Read> {
        let address = match self.stage {
            Stage::Done { .. } => return None,
            Stage::Header { address, .. } => address,
            _ => self.base,
        };
        Some(Read::new(Space::Holding, address, 2))
    }

    /// All models, in the device's order.
    pub fn headers(&self) -> &[Header] {
        &self.headers
    }

    /// The first of each model that the gateway reads.
    pub fn known_models(&self) -> Vec<(Header, &'static Definition)> {
        let mut known: Vec<(Header, &Definition)> = Vec::new();
        for header in &self.headers {
            let is_new = |definition: &&Definition| known.iter().all(|(_, earlier)| earlier != definition);
            known.extend(Definition::with_id(header.id).filter(is_new).map(|definition| (*header, definition)));
        }
        known
    }

    pub fn start_over(&mut self) {
        if !matches!(self.stage, Stage::Searching { .. } | Stage::Confirming { .. }) {
            self.stage = Stage::Confirming { failures: 0 };
        }
    }

    /// Asks once more for the header that the device did not give, in case that was a passing fault.
    pub fn retry_open_end(&mut self) {
        if let Stage::Done { open_end: Some(address) } = self.stage {
            self.stage = Stage::Header { address, silences: SILENCES_AT_END - 1 };
        }
    }

    /// After an error the search can go on from where it was.
    pub fn on_reply(&mut self, reply: Result<&[u16], &Failure>) -> Result<(), Failure> {
        let is_marker = reply == Ok(&MARKER);
        // Devices differ in the exception with which they refuse an address.
        let failure = reply.err().filter(|failure| !matches!(failure, Failure::Exception(1..=3))).cloned();
        match (&mut self.stage, failure) {
            (_, Some(failure @ Failure::Connect(_))) => return Err(failure),
            (Stage::Searching { .. } | Stage::Confirming { .. }, _) if is_marker => {
                self.headers.clear();
                self.stage = Stage::Header { address: self.base + 2, silences: 0 };
            }
            (Stage::Searching { first_failure }, failure) => {
                *first_failure = first_failure.take().or(failure);
                let failure = first_failure.clone();
                return self.try_next_base(failure);
            }
            (Stage::Confirming { failures }, Some(failure)) if *failures < FAILURES_AT_KNOWN_BASE => {
                *failures += 1;
                return Err(failure);
            }
            (Stage::Confirming { .. }, _) => *self = Self::new(),
            (Stage::Header { .. }, Some(failure @ Failure::Exception(5 | 6))) => return Err(failure),
            (&mut Stage::Header { address, silences }, Some(_)) => {
                self.stage = Stage::CheckingPresence { address, silences: silences + 1 };
            }
            (&mut Stage::Header { address, .. }, None) => self.stage = self.take_header(address, reply.ok()),
            (&mut Stage::CheckingPresence { address, silences }, _) if is_marker => {
                self.stage = match silences {
                    SILENCES_AT_END.. => Stage::Done { open_end: Some(address) },
                    _ => Stage::Header { address, silences },
                };
            }
            (&mut Stage::CheckingPresence { address, .. }, Some(failure)) => {
                self.stage = Stage::Header { address, silences: 0 };
                return Err(failure);
            }
            (Stage::CheckingPresence { .. }, None) => *self = Self::new(),
            (Stage::Done { .. }, _) => {}
        }
        Ok(())
    }

    fn try_next_base(&mut self, failure: Option<Failure>) -> Result<(), Failure> {
        if let Some(next) = BASES.into_iter().skip_while(|base| *base != self.base).nth(1) {
            self.base = next;
            return Ok(());
        }
        *self = Self::new();
        Err(failure.unwrap_or_else(|| {
            Failure::WrongDevice(
                "there is no SunSpec marker at 40000, 0 or 50000; switch SunSpec on at the device, and check `unit_id`"
                    .into(),
            )
        }))
    }

    fn take_header(&mut self, address: u16, words: Option<&[u16]>) -> Stage {
        match words {
            Some([END_ID, _]) => Stage::Done { open_end: None },
            Some(&[id @ 1..END_ID, length]) if self.headers.len() < MOST_MODELS => {
                let Some(end) = length.checked_add(HEADER - 1).and_then(|rest| address.checked_add(rest)) else {
                    return Stage::Done { open_end: None };
                };
                self.headers.push(Header { id, address, length });
                match end.checked_add(HEADER) {
                    Some(_) => Stage::Header { address: end + 1, silences: 0 },
                    None => Stage::Done { open_end: None },
                }
            }
            _ => Stage::Done { open_end: Some(address) },
        }
    }
}
