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
    /// Victron GX with MultiPlus inverters.
    Victron,
    /// SMA Sunny Boy Storage.
    Sma,
    /// Sungrow SH hybrid inverter.
    Sungrow,
    /// Huawei SUN2000 with LUNA2000.
    Huawei,
    /// SolarEdge StorEdge.
    SolarEdge,
    /// Kostal Plenticore.
    Kostal,
    /// Deye three-phase hybrid inverter.
    Deye,
    /// Sigenergy SigenStor.
    Sigenergy,
    /// Pylontech high-voltage stack.
    Pylontech,
    /// A battery with the registers of [`crate::Options::register_map`].
    Custom,
}

impl Kind {
    /// The five systems of the demo.
    pub const ALL: [Self; 5] = [Self::Eaton, Self::BmsMini, Self::NetSure, Self::StoraXe, Self::Socomec];

    /// Systems that run a house by themselves while no client controls them.
    pub const RESIDENTIAL: [Self; 9] = [
        Self::Victron,
        Self::Sma,
        Self::Sungrow,
        Self::Huawei,
        Self::SolarEdge,
        Self::Kostal,
        Self::Deye,
        Self::Sigenergy,
        Self::Pylontech,
    ];

    /// Every product that has a simulator.
    pub fn every() -> impl Iterator<Item = Self> + Clone {
        Self::ALL.into_iter().chain([Self::SunSpec]).chain(Self::RESIDENTIAL)
    }

    pub fn is_residential(self) -> bool {
        Self::RESIDENTIAL.contains(&self)
    }

    pub(crate) fn takes_one_connection(self) -> bool {
        matches!(self, Self::Socomec | Self::Huawei | Self::SolarEdge)
    }

    /// The name of the gateway's built-in profile for this product. [`Self::Custom`] has none.
    pub fn profile(self) -> &'static str {
        match self {
            Self::Eaton => "eaton-xstorage-compact",
            Self::BmsMini => "movicom-bms-mini",
            Self::NetSure => "vertiv-netsure-lithium",
            Self::StoraXe => "ads-tec-storaxe",
            Self::Socomec => "socomec-sunsys-pcs2",
            Self::SunSpec => "sunspec",
            Self::Victron => "victron-gx",
            Self::Sma => "sma-sunny-boy-storage",
            Self::Sungrow => "sungrow-sh",
            Self::Huawei => "huawei-luna2000",
            Self::SolarEdge => "solaredge-storedge",
            Self::Kostal => "kostal-plenticore",
            Self::Deye => "deye-three-phase",
            Self::Sigenergy => "sigenergy-sigenstor",
            Self::Pylontech => "pylontech-high-voltage",
            Self::Custom => "",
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
            Self::Victron => "victron",
            Self::Sma => "sma",
            Self::Sungrow => "sungrow",
            Self::Huawei => "huawei",
            Self::SolarEdge => "solaredge",
            Self::Kostal => "kostal",
            Self::Deye => "deye",
            Self::Sigenergy => "sigenergy",
            Self::Pylontech => "pylontech",
            Self::Custom => "custom",
        }
    }

    pub fn default_unit_id(self) -> u8 {
        match self {
            Self::Eaton => 0,
            Self::BmsMini => 32,
            Self::NetSure => 39,
            Self::Victron => 100,
            Self::Sma => 3,
            Self::Kostal => 71,
            Self::Sigenergy => 247,
            _ => 1,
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
