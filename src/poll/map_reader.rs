//! What a vendor implements for a device whose register map is found at run time.

use std::fmt::Debug;

use crate::model::modbus::{Failure, Read, Reply};
use crate::profile::Registers;

/// Makes the requests of each state poll in place of the profile, whose tables must all be `read: poll`.
///
/// It stores what it reads with [`Registers::store_found`]. A group whose table it has not stored is not published.
pub trait MapReader: Debug + Send {
    fn next_read(&self) -> Read;

    /// Takes the reply to [`Self::next_read`]. Returns the poll's outcome if this was its last request.
    fn on_reply(
        &mut self,
        result: &Result<Reply, Failure>,
        registers: &mut Registers,
        hints: &mut Vec<String>,
    ) -> Option<Result<(), Failure>>;

    /// An outage has begun, so the device may come back with another map.
    fn start_over(&mut self);

    /// Another machine may answer now, so the coming poll should read the serial number again.
    fn reread_serial_number(&mut self) {}

    /// See [`super::Poller::probes`].
    fn probes(&self) -> Vec<Read>;
}
