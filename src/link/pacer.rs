//! The vendor's minimum intervals, for one device. Each counts from the end of the previous exchange.

use std::time::Duration;

use tokio::time::Instant;

use crate::model::modbus::{Pacing, Read, Request, Space};

pub struct Pacer {
    pacing: Pacing,
    reads_at: Instant,
    writes_at: Instant,
    recent_reads: Vec<(Read, Instant)>,
}

impl Pacer {
    pub fn new(pacing: Pacing, start: Instant) -> Self {
        Self { pacing, reads_at: start, writes_at: start, recent_reads: Vec::new() }
    }

    pub fn ready_at(&self, request: &Request) -> Instant {
        match request {
            Request::Write(_) => self.writes_at,
            Request::ProductInformation => self.reads_at,
            Request::Read(read) => {
                let too_recent = self.recent_reads.iter().filter(|(recent, _)| recent.overlaps(read));
                too_recent.map(|(_, until)| *until).fold(self.reads_at, Instant::max)
            }
        }
    }

    /// Counts failures too: the device may have seen the request.
    pub fn ended(&mut self, request: &Request, now: Instant) {
        match (request, self.pacing.write_gap) {
            (Request::Write(_), Some(gap)) => self.writes_at = now + gap,
            (_, Some(_)) => self.reads_at = now + self.pacing.request_gap,
            (_, None) => self.pause(self.pacing.request_gap, now),
        }
        if let Request::Read(read) = request
            && read.space == Space::Input
            && !self.pacing.register_gap.is_zero()
        {
            self.recent_reads.retain(|(_, until)| *until > now);
            self.recent_reads.push((*read, now + self.pacing.register_gap));
        }
    }

    /// A late reply starts the gap anew.
    pub fn note_stray(&mut self, now: Instant) {
        self.pause(self.pacing.request_gap, now);
    }

    pub fn pause(&mut self, duration: Duration, now: Instant) {
        self.reads_at = self.reads_at.max(now + duration);
        self.writes_at = self.writes_at.max(now + duration);
    }
}
