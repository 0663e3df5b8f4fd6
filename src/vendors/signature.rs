//! How `scan` recognizes a product.

use std::ops::RangeInclusive;

use crate::model::modbus::{Read, Space};

/// One read, and what its reply must look like. Random words should fit with a chance below 1 in 10⁵.
pub struct Signature {
    pub profile: &'static str,
    /// `scan` names the devices that it finds with this and a number.
    pub device_name: &'static str,
    pub read: Read,
    pub fits: fn(&[u16]) -> bool,
    /// The unit ids that the product leaves the factory with.
    pub unit_ids: RangeInclusive<u8>,
    /// For a product that has only Modbus TCP, on ports other than 502.
    pub tcp_ports: Option<TcpPorts>,
    /// No other unit shares the product's TCP host.
    pub is_alone_on_host: bool,
    /// The reply is only checked for plausible numbers, so a signature that is not weak goes before this one.
    pub is_weak: bool,
}

#[derive(Clone, Copy)]
pub struct TcpPorts {
    pub main: u16,
    pub meter: u16,
    pub control: u16,
}

impl Signature {
    /// For `..Signature::DEFAULT`.
    pub const DEFAULT: Self = Self {
        profile: "",
        device_name: "battery",
        read: Read::new(Space::Holding, 0, 1),
        fits: |_| false,
        unit_ids: 1..=1,
        tcp_ports: None,
        is_alone_on_host: false,
        is_weak: false,
    };
}

/// Whether the registers hold ASCII text that is not blank.
pub fn is_text(words: &[u16]) -> bool {
    let bytes = || words.iter().flat_map(|word| word.to_be_bytes());
    bytes().all(|byte| matches!(byte, 0 | b' '..=b'~')) && bytes().any(|byte| byte.is_ascii_alphanumeric())
}

#[cfg(test)]
mod tests {
    use crate::vendors::signatures;

    #[test]
    fn neither_garbage_nor_a_blank_map_fits() {
        let mut rng = fastrand::Rng::with_seed(1);
        for signature in signatures() {
            let count = usize::from(signature.read.count);
            let random = (0..20_000).map(|_| (0..count).map(|_| rng.u16(..)).collect::<Vec<_>>());
            for words in random.chain([0, 1, 0x2020, 0xFFFF].map(|word| vec![word; count])) {
                assert!(!(signature.fits)(&words), "{} fits {words:?}", signature.profile);
            }
        }
    }
}
