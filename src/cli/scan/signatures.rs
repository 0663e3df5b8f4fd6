//! For each product, one read and what its reply must look like. Random words pass none with a chance above 1 in 10⁵.

use crate::model::modbus::{Read, Space};

pub struct Signature {
    pub profile: &'static str,
    /// The start of a device's name.
    pub stem: &'static str,
    /// No two have the same length, so a late reply cannot pass for another's.
    pub read: Read,
    pub fits: fn(&[u16]) -> bool,
}

impl PartialEq for Signature {
    fn eq(&self, other: &Self) -> bool {
        self.profile == other.profile
    }
}

/// Section 3.1: the map's version, the date and time, and bits for five units.
pub const EATON: Signature = Signature {
    profile: "eaton-xstorage-compact",
    stem: "eaton",
    read: Read::new(Space::Input, 1, 19),
    fits: |words| match words {
        [1000..=9999, 1..=9999, 1..=12, 1..=31, 0..=24, 0..=60, 0..=60, units @ .., 0..=3, 0..=1] => {
            units.iter().all(|bits| *bits < 1 << 5)
        }
        _ => false,
    },
};

/// Section 4.3.1, registers 201 to 213: the system's state, the interface's version, the serial and item numbers.
pub const STORAXE: Signature = Signature {
    profile: "ads-tec-storaxe",
    stem: "storaxe",
    read: Read::new(Space::Input, 200, 13),
    fits: |words| matches!(words, [0..=4 | 10 | 20 | 22 | 30, 1..=99, numbers @ ..] if is_text(numbers)),
};

/// Section 3.1: the fixed equipment type, the nominal power and the modules.
pub const SOCOMEC: Signature = Signature {
    profile: "socomec-sunsys-pcs2",
    stem: "socomec",
    read: Read::new(Space::Holding, 0x1000, 8),
    fits: |words| matches!(words, [0x2022, 1..=0xFFFE, 0..=3, ..]),
};

/// Section 5: the voltage, current, capacity and temperatures, and after the flags SoC and SoH.
pub const NETSURE: Signature = Signature {
    profile: "vertiv-netsure-lithium",
    stem: "netsure",
    read: Read::new(Space::Input, 0x1000, 15),
    fits: |words| {
        let within = |word: &u16, most: u16| *word <= most || *word == 0xFFFF;
        match words {
            [1000..=6400, current, capacity, cell_c, bms_c, _, _, _, soc, soh, ..] => {
                [(current, 20_000), (capacity, 20_000), (cell_c, 1600), (bms_c, 1600), (soc, 10_000), (soh, 20_000)]
                    .into_iter()
                    .all(|(word, most)| within(word, most))
            }
            _ => false,
        }
    },
};

/// The number of cells, and a voltage that so many cells can have.
pub const BMS_MINI: Signature = Signature {
    profile: "movicom-bms-mini",
    stem: "bms-mini",
    read: Read::new(Space::Input, 0x2103, 3),
    fits: |words| match words {
        [cells @ 1..=20, low, high] => {
            let voltage = f32::from_bits(u32::from(*high) << 16 | u32::from(*low));
            (0.5..=5.0).contains(&(voltage / f32::from(*cells)))
        }
        _ => false,
    },
};

fn is_text(words: &[u16]) -> bool {
    let bytes = || words.iter().flat_map(|word| word.to_be_bytes());
    bytes().all(|byte| matches!(byte, 0 | b' '..=b'~')) && bytes().any(|byte| byte.is_ascii_alphanumeric())
}

/// The likeliest first, since a device may ignore a request that it does not know instead of refusing it.
pub fn candidates(unit_id: u8, is_tcp: bool) -> Vec<&'static Signature> {
    let mut signs = vec![&SOCOMEC, &STORAXE, &NETSURE, &BMS_MINI, &EATON];
    let likeliest = match unit_id {
        0 | 255 => &EATON,
        32 => &BMS_MINI,
        39..=54 => &NETSURE,
        _ => &SOCOMEC,
    };
    signs.retain(|signature| is_tcp || **signature != EATON);
    signs.sort_by_key(|signature| *signature != likeliest);
    signs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_garbage_nor_a_blank_map_fits() {
        let mut rng = fastrand::Rng::with_seed(1);
        for signature in candidates(1, true) {
            let count = usize::from(signature.read.count);
            let random = (0..20_000).map(|_| (0..count).map(|_| rng.u16(..)).collect::<Vec<_>>());
            for words in random.chain([0, 1, 0x2020, 0xFFFF].map(|word| vec![word; count])) {
                assert!(!(signature.fits)(&words), "{} fits {words:?}", signature.profile);
            }
        }
    }
}
