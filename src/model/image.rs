//! What a vendor implements so that the gateway can answer as one of its devices.

use super::report::Observer;

/// Shows another device's readings, which it gets as an [`Observer`], in the vendor's register map.
pub trait RegisterImage: Observer {
    /// `None` for an address outside the map.
    fn input_register(&self, address: u16) -> Option<u16>;

    /// What follows the length byte of the reply to function 0x11.
    fn product_information(&self) -> Vec<u8>;
}
