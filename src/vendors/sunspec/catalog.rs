//! The models that the gateway reads, and the scale factor of each point. The `sunspec` crate has their definitions.

use std::ops::RangeInclusive;

use sunspec::Group;
pub use sunspec::models::model1::Common;
pub use sunspec::models::model103::InverterThreePhase as Inverter;
pub use sunspec::models::model120::Nameplate;
pub use sunspec::models::model124::StorageBasic as StorageControl;
pub use sunspec::models::model160::{Module as DcInput, Mppt as DcInputs};
pub use sunspec::models::model701::DerMeasureAc as Ac;
pub use sunspec::models::model702::DerCapacity as Ratings;
pub use sunspec::models::model704::DerCtlAc as PowerControl;
pub use sunspec::models::model713::DerStorageCapacity as Storage;
pub use sunspec::models::model714::{DerMeasureDc as Dc, Prt as DcPort};
pub use sunspec::models::model802::Battery;

/// A model's id and length. The crate's offsets count from the register after them.
pub const HEADER: u16 = 2;
/// Of the repeated parts of a model, as in the profile.
const MOST_PARTS: u16 = 16;

/// The offset of a scale factor, and those of the points that it applies to.
type Scaling = (u16, &'static [u16]);

#[derive(Debug, PartialEq)]
pub struct Definition {
    pub ids: RangeInclusive<u16>,
    /// Where the profile has the model's id.
    pub profile_address: u16,
    /// How many registers are read after the header, not counting the repeated parts.
    pub length: u16,
    pub scaling: &'static [Scaling],
    /// Zero for a model without repeated parts.
    pub part_length: u16,
    pub part_scaling: &'static [Scaling],
    /// Holds only what the device is, so it is not read in every poll.
    pub is_constant: bool,
}

pub trait Defined: Group {
    const DEFINITION: &'static Definition;
}

macro_rules! scaling {
    ($model:ident, $points:ident: $($factor:ident: [$($point:ident),*]),* $(,)?) => {
        &[$(($model::$factor.offset, &[$($points::$point.offset),*])),*]
    };
}

macro_rules! catalog {
    ($($model:ident { $($field:ident: $value:expr,)* } scaling { $($scaling:tt)* })*) => {
        $(impl Defined for $model {
            const DEFINITION: &'static Definition = &Definition {
                $($field: $value,)*
                scaling: scaling!($model, $model: $($scaling)*),
                ..Definition::of_length($model::LEN)
            };
        })*

        pub const ALL: &[&Definition] = &[$($model::DEFINITION),*];
    };
}

catalog! {
    Common { ids: 1..=1, profile_address: 1000, length: Common::DA.offset, is_constant: true, } scaling {}

    // Models 101 and 102 have the points of 103.
    Inverter { ids: 101..=103, profile_address: 2000, } scaling {
        A_SF: [A, APH_A, APH_B, APH_C],
        V_SF: [PP_VPH_AB, PP_VPH_BC, PP_VPH_CA, PH_VPH_A, PH_VPH_B, PH_VPH_C],
        W_SF: [W],
        HZ_SF: [HZ],
        VA_SF: [VA],
        V_AR_SF: [V_AR],
        PF_SF: [PF],
        WH_SF: [WH],
        DCA_SF: [DCA],
        DCV_SF: [DCV],
        DCW_SF: [DCW],
        TMP_SF: [TMP_CAB, TMP_SNK, TMP_TRNS, TMP_OT],
    }

    Nameplate { ids: 120..=120, profile_address: 3000, } scaling {
        W_RTG_SF: [W_RTG],
        VA_RTG_SF: [VA_RTG],
        A_RTG_SF: [A_RTG],
        WH_RTG_SF: [WH_RTG],
        AHR_RTG_SF: [AHR_RTG],
        MAX_CHA_RTE_SF: [MAX_CHA_RTE],
        MAX_DIS_CHA_RTE_SF: [MAX_DIS_CHA_RTE],
    }

    StorageControl { ids: 124..=124, profile_address: 4000, } scaling {
        W_CHA_MAX_SF: [W_CHA_MAX],
        MIN_RSV_PCT_SF: [MIN_RSV_PCT],
        CHA_STATE_SF: [CHA_STATE],
        STOR_AVAL_SF: [STOR_AVAL],
        IN_BAT_V_SF: [IN_BAT_V],
        IN_OUT_W_RTE_SF: [OUT_W_RTE, IN_W_RTE],
    }

    DcInputs {
        ids: 160..=160,
        profile_address: 5000,
        part_length: DcInput::LEN,
        part_scaling: scaling!(DcInputs, DcInput: DCA_SF: [DCA], DCV_SF: [DCV], DCW_SF: [DCW], DCWH_SF: [DCWH]),
    } scaling {}

    // Without the text at its end, the model fits into one read.
    Ac { ids: 701..=701, profile_address: 6000, length: Ac::MN_ALRM_INFO.offset, } scaling {
        A_SF: [A, AL1, AL2, AL3],
        V_SF: [LLV, LNV, VL1, VL2, VL3],
        HZ_SF: [HZ],
        W_SF: [W, WL1, WL2, WL3],
        PF_SF: [PF],
        VA_SF: [VA],
        VAR_SF: [VAR, VAR_L1, VAR_L2, VAR_L3],
        TOT_WH_SF: [TOT_WH_INJ, TOT_WH_ABS],
        TOT_VARH_SF: [TOT_VARH_INJ, TOT_VARH_ABS],
        TMP_SF: [TMP_AMB, TMP_CAB, TMP_SNK, TMP_TRNS, TMP_SW, TMP_OT],
    }

    Ratings { ids: 702..=702, profile_address: 7000, } scaling {
        W_SF: [W_MAX_RTG, W_CHA_RTE_MAX_RTG, W_DIS_CHA_RTE_MAX_RTG, W_MAX, W_CHA_RTE_MAX, W_DIS_CHA_RTE_MAX],
        VA_SF: [VA_MAX_RTG],
        VAR_SF: [VAR_MAX_INJ_RTG, VAR_MAX_ABS_RTG],
        V_SF: [V_NOM_RTG],
        A_SF: [A_MAX_RTG],
    }

    PowerControl { ids: 704..=704, profile_address: 8000, } scaling {
        W_MAX_LIM_PCT_SF: [W_MAX_LIM_PCT],
        W_SET_SF: [W_SET, W_SET_RVRT],
        W_SET_PCT_SF: [W_SET_PCT, W_SET_PCT_RVRT],
    }

    Storage { ids: 713..=713, profile_address: 9000, } scaling { WH_SF: [WH_RTG, WH_AVAIL], PCT_SF: [SOC, SOH] }

    Dc {
        ids: 714..=714,
        profile_address: 10_000,
        part_length: DcPort::LEN,
        part_scaling: scaling!(
            Dc, DcPort: DCA_SF: [DCA], DCV_SF: [DCV], DCW_SF: [DCW], DCWH_SF: [DC_WH_INJ, DC_WH_ABS], TMP_SF: [TMP]
        ),
    } scaling { DCA_SF: [DCA], DCW_SF: [DCW], DCWH_SF: [DC_WH_INJ, DC_WH_ABS] }

    Battery { ids: 802..=802, profile_address: 11_000, } scaling {
        AH_RTG_SF: [AH_RTG],
        WH_RTG_SF: [WH_RTG],
        W_CHA_DIS_CHA_MAX_SF: [W_CHA_RTE_MAX, W_DIS_CHA_RTE_MAX],
        SOC_SF: [SOC_MAX, SOC_MIN, SOC],
        SOH_SF: [SOH],
        V_SF: [V, V_MAX, V_MIN],
        CELL_V_SF: [CELL_V_MAX, CELL_V_MIN, CELL_V_AVG],
        A_SF: [A],
        A_MAX_SF: [A_CHA_MAX, A_DIS_CHA_MAX],
        W_SF: [W],
    }
}

impl Definition {
    const fn of_length(length: u16) -> Self {
        Self {
            ids: 0..=0,
            profile_address: 0,
            length,
            scaling: &[],
            part_length: 0,
            part_scaling: &[],
            is_constant: false,
        }
    }

    pub fn with_id(id: u16) -> Option<&'static Self> {
        ALL.iter().copied().find(|definition| definition.ids.contains(&id))
    }

    /// The model of an address in the profile, and the offset from its id.
    pub fn at(profile_address: u16) -> Option<(&'static Self, u16)> {
        let offset =
            |definition: &&'static Self| Some((*definition, profile_address.checked_sub(definition.profile_address)?));
        ALL.iter().rev().find_map(offset)
    }

    /// How many registers are read at most, with the header.
    pub fn most_registers(&self) -> u16 {
        HEADER + self.length + MOST_PARTS * self.part_length
    }

    /// The offset of the scale factor of the point at this offset, if the point has one.
    pub fn scale_factor_of(&self, offset: u16) -> Option<u16> {
        let (scaling, offset) = match offset.checked_sub(self.length) {
            None => (self.scaling, offset),
            Some(into_parts) => (self.part_scaling, into_parts.checked_rem(self.part_length)?),
        };
        scaling.iter().find(|(_, points)| points.contains(&offset)).map(|(factor, _)| *factor)
    }

    /// Their offsets from the model's id.
    pub fn scale_factors(&self) -> impl Iterator<Item = u16> + Clone {
        self.scaling.iter().chain(self.part_scaling).map(|(factor, _)| HEADER + factor)
    }
}
