//! Which device, which of its ports, and which of its address spaces.

/// A simulated product.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// Eaton xStorage Compact, map 1.6.6.
    Eaton,
    /// Movicom BMS Mini.
    BmsMini,
    /// Vertiv NetSure lithium battery, table 1.2.
    NetSure,
    /// ads-tec StoraXe, interface 17.
    StoraXe,
    /// Socomec SUNSYS PCS², revision 10.
    Socomec,
    /// A SunSpec device, as [`crate::sunspec::Setup`] describes it.
    SunSpec,
}

impl Kind {
    pub const ALL: [Self; 5] = [Self::Eaton, Self::BmsMini, Self::NetSure, Self::StoraXe, Self::Socomec];

    /// The name of the gateway's built-in profile for this product.
    pub fn profile(self) -> &'static str {
        match self {
            Self::Eaton => "eaton-xstorage-compact",
            Self::BmsMini => "movicom-bms-mini",
            Self::NetSure => "vertiv-netsure-lithium",
            Self::StoraXe => "ads-tec-storaxe",
            Self::Socomec => "socomec-sunsys-pcs2",
            Self::SunSpec => "sunspec",
        }
    }

    /// A short name, fit for a device in a config.
    pub fn name(self) -> &'static str {
        match self {
            Self::Eaton => "eaton",
            Self::BmsMini => "bms-mini",
            Self::NetSure => "netsure",
            Self::StoraXe => "storaxe",
            Self::Socomec => "socomec",
            Self::SunSpec => "sunspec",
        }
    }

    pub fn default_unit_id(self) -> u8 {
        match self {
            Self::Eaton => 0,
            Self::BmsMini => 32,
            Self::NetSure => 39,
            Self::StoraXe | Self::Socomec | Self::SunSpec => 1,
        }
    }

    /// The ports that a client needs in order to reach every register.
    pub fn ports(self) -> &'static [Port] {
        match self {
            Self::Eaton => &[Port::Summary, Port::Meter, Port::Control],
            _ => &[Port::Single],
        }
    }
}

/// The port that a request comes in on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Port {
    /// The only port of every device but the Eaton.
    Single,
    /// Eaton's port 510.
    Summary,
    /// Eaton's port 516.
    Meter,
    /// Eaton's port 520.
    Control,
}

/// An address space. All addresses in this crate are PDU addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Space {
    /// Function 4; on the Eaton, its summary port.
    Input,
    /// Functions 3, 6 and 16; on the Eaton, its control port.
    Holding,
    /// Functions 2 and 5, as 0 or 1.
    Coil,
    /// Function 4 on the Eaton's meter port.
    Meter,
}
