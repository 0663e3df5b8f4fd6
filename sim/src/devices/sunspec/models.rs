//! The points of the SunSpec information models, in order, after each model's id and length.
//!
//! Each is `name:type`, or `name:type:scale factor`. Enumerations and bit fields are listed as unsigned numbers.

/// Model 1.
pub const COMMON: &str = "\
    Mn:text16 Md:text16 Opt:text8 Vr:text8 SN:text16 DA:u16 Pad:pad";

/// Model 103.
pub const INVERTER: &str = "\
    A:u16:A_SF AphA:u16:A_SF AphB:u16:A_SF AphC:u16:A_SF A_SF:sf PPVphAB:u16:V_SF PPVphBC:u16:V_SF \
    PPVphCA:u16:V_SF PhVphA:u16:V_SF PhVphB:u16:V_SF PhVphC:u16:V_SF V_SF:sf W:i16:W_SF W_SF:sf Hz:u16:Hz_SF \
    Hz_SF:sf VA:i16:VA_SF VA_SF:sf VAr:i16:VAr_SF VAr_SF:sf PF:i16:PF_SF PF_SF:sf WH:acc32:WH_SF WH_SF:sf \
    DCA:u16:DCA_SF DCA_SF:sf DCV:u16:DCV_SF DCV_SF:sf DCW:i16:DCW_SF DCW_SF:sf TmpCab:i16:Tmp_SF TmpSnk:i16:Tmp_SF \
    TmpTrns:i16:Tmp_SF TmpOt:i16:Tmp_SF Tmp_SF:sf St:u16 StVnd:u16 Evt1:u32 Evt2:u32 EvtVnd1:u32 EvtVnd2:u32 \
    EvtVnd3:u32 EvtVnd4:u32";

/// Model 120.
pub const NAMEPLATE: &str = "\
    DERTyp:u16 WRtg:u16:WRtg_SF WRtg_SF:sf VARtg:u16:VARtg_SF VARtg_SF:sf VArRtgQ1:i16:VArRtg_SF \
    VArRtgQ2:i16:VArRtg_SF VArRtgQ3:i16:VArRtg_SF VArRtgQ4:i16:VArRtg_SF VArRtg_SF:sf ARtg:u16:ARtg_SF ARtg_SF:sf \
    PFRtgQ1:i16:PFRtg_SF PFRtgQ2:i16:PFRtg_SF PFRtgQ3:i16:PFRtg_SF PFRtgQ4:i16:PFRtg_SF PFRtg_SF:sf \
    WHRtg:u16:WHRtg_SF WHRtg_SF:sf AhrRtg:u16:AhrRtg_SF AhrRtg_SF:sf MaxChaRte:u16:MaxChaRte_SF MaxChaRte_SF:sf \
    MaxDisChaRte:u16:MaxDisChaRte_SF MaxDisChaRte_SF:sf Pad:pad";

/// Model 124.
pub const STORAGE: &str = "\
    WChaMax:u16:WChaMax_SF WChaGra:u16:WChaDisChaGra_SF WDisChaGra:u16:WChaDisChaGra_SF StorCtl_Mod:u16 \
    VAChaMax:u16:VAChaMax_SF MinRsvPct:u16:MinRsvPct_SF ChaState:u16:ChaState_SF StorAval:u16:StorAval_SF \
    InBatV:u16:InBatV_SF ChaSt:u16 OutWRte:i16:InOutWRte_SF InWRte:i16:InOutWRte_SF InOutWRte_WinTms:u16 \
    InOutWRte_RvrtTms:u16 InOutWRte_RmpTms:u16 ChaGriSet:u16 WChaMax_SF:sf WChaDisChaGra_SF:sf VAChaMax_SF:sf \
    MinRsvPct_SF:sf ChaState_SF:sf StorAval_SF:sf InBatV_SF:sf InOutWRte_SF:sf";

/// Model 160.
pub const MPPT: &str = "\
    DCA_SF:sf DCV_SF:sf DCW_SF:sf DCWH_SF:sf Evt:u32 N:u16 TmsPer:u16";

/// The repeated part of model 160.
pub const MPPT_MODULE: &str = "\
    ID:u16 IDStr:text8 DCA:u16:DCA_SF DCV:u16:DCV_SF DCW:u16:DCW_SF DCWH:acc32:DCWH_SF Tms:u32 Tmp:i16 DCSt:u16 \
    DCEvt:u32";

/// Model 701.
pub const DER_AC: &str = "\
    ACType:u16 St:u16 InvSt:u16 ConnSt:u16 Alrm:u32 DERMode:u32 W:i16:W_SF VA:i16:VA_SF Var:i16:Var_SF \
    PF:i16:PF_SF A:i16:A_SF LLV:u16:V_SF LNV:u16:V_SF Hz:u32:Hz_SF TotWhInj:u64:TotWh_SF TotWhAbs:u64:TotWh_SF \
    TotVarhInj:u64:TotVarh_SF TotVarhAbs:u64:TotVarh_SF TmpAmb:i16:Tmp_SF TmpCab:i16:Tmp_SF TmpSnk:i16:Tmp_SF \
    TmpTrns:i16:Tmp_SF TmpSw:i16:Tmp_SF TmpOt:i16:Tmp_SF WL1:i16:W_SF VAL1:i16:VA_SF VarL1:i16:Var_SF \
    PFL1:i16:PF_SF AL1:i16:A_SF VL1L2:u16:V_SF VL1:u16:V_SF TotWhInjL1:u64:TotWh_SF TotWhAbsL1:u64:TotWh_SF \
    TotVarhInjL1:u64:TotVarh_SF TotVarhAbsL1:u64:TotVarh_SF WL2:i16:W_SF VAL2:i16:VA_SF VarL2:i16:Var_SF \
    PFL2:i16:PF_SF AL2:i16:A_SF VL2L3:u16:V_SF VL2:u16:V_SF TotWhInjL2:u64:TotWh_SF TotWhAbsL2:u64:TotWh_SF \
    TotVarhInjL2:u64:TotVarh_SF TotVarhAbsL2:u64:TotVarh_SF WL3:i16:W_SF VAL3:i16:VA_SF VarL3:i16:Var_SF \
    PFL3:i16:PF_SF AL3:i16:A_SF VL3L1:u16:V_SF VL3:u16:V_SF TotWhInjL3:u64:TotWh_SF TotWhAbsL3:u64:TotWh_SF \
    TotVarhInjL3:u64:TotVarh_SF TotVarhAbsL3:u64:TotVarh_SF ThrotPct:u16 ThrotSrc:u32 A_SF:sf V_SF:sf Hz_SF:sf \
    W_SF:sf PF_SF:sf VA_SF:sf Var_SF:sf TotWh_SF:sf TotVarh_SF:sf Tmp_SF:sf MnAlrmInfo:text32";

/// Model 702.
pub const DER_CAPACITY: &str = "\
    WMaxRtg:u16:W_SF WOvrExtRtg:u16:W_SF WOvrExtRtgPF:u16:PF_SF WUndExtRtg:u16:W_SF WUndExtRtgPF:u16:PF_SF \
    VAMaxRtg:u16:VA_SF VarMaxInjRtg:u16:Var_SF VarMaxAbsRtg:u16:Var_SF WChaRteMaxRtg:u16:W_SF \
    WDisChaRteMaxRtg:u16:W_SF VAChaRteMaxRtg:u16:VA_SF VADisChaRteMaxRtg:u16:VA_SF VNomRtg:u16:V_SF \
    VMaxRtg:u16:V_SF VMinRtg:u16:V_SF AMaxRtg:u16:A_SF PFOvrExtRtg:u16:PF_SF PFUndExtRtg:u16:PF_SF \
    ReactSusceptRtg:u16:S_SF NorOpCatRtg:u16 AbnOpCatRtg:u16 CtrlModes:u32 IntIslandCatRtg:u16 WMax:u16:W_SF \
    WMaxOvrExt:u16:W_SF WOvrExtPF:u16:PF_SF WMaxUndExt:u16:W_SF WUndExtPF:u16:PF_SF VAMax:u16:VA_SF \
    VarMaxInj:u16:Var_SF VarMaxAbs:u16:Var_SF WChaRteMax:u16:W_SF WDisChaRteMax:u16:W_SF VAChaRteMax:u16:VA_SF \
    VADisChaRteMax:u16:VA_SF VNom:u16:V_SF VMax:u16:V_SF VMin:u16:V_SF AMax:u16:A_SF PFOvrExt:u16:PF_SF \
    PFUndExt:u16:PF_SF IntIslandCat:u16 W_SF:sf PF_SF:sf VA_SF:sf Var_SF:sf V_SF:sf A_SF:sf S_SF:sf";

/// Model 704.
pub const DER_CONTROLS: &str = "\
    PFWInjEna:u16 PFWInjEnaRvrt:u16 PFWInjRvrtTms:u32 PFWInjRvrtRem:u32 PFWAbsEna:u16 PFWAbsEnaRvrt:u16 \
    PFWAbsRvrtTms:u32 PFWAbsRvrtRem:u32 WMaxLimPctEna:u16 WMaxLimPct:u16:WMaxLimPct_SF \
    WMaxLimPctRvrt:u16:WMaxLimPct_SF WMaxLimPctEnaRvrt:u16 WMaxLimPctRvrtTms:u32 WMaxLimPctRvrtRem:u32 WSetEna:u16 \
    WSetMod:u16 WSet:i32:WSet_SF WSetRvrt:i32:WSet_SF WSetPct:i16:WSetPct_SF WSetPctRvrt:i16:WSetPct_SF \
    WSetEnaRvrt:u16 WSetRvrtTms:u32 WSetRvrtRem:u32 VarSetEna:u16 VarSetMod:u16 VarSetPri:u16 VarSet:i32:VarSet_SF \
    VarSetRvrt:i32:VarSet_SF VarSetPct:i16:VarSetPct_SF VarSetPctRvrt:i16:VarSetPct_SF VarSetEnaRvrt:u16 \
    VarSetRvrtTms:u32 VarSetRvrtRem:u32 WRmp:u16 WRmpRef:u16 VarRmp:u16 AntiIslEna:u16 PF_SF:sf WMaxLimPct_SF:sf \
    WSet_SF:sf WSetPct_SF:sf VarSet_SF:sf VarSetPct_SF:sf PFWInj.PF:u16:PF_SF PFWInj.Ext:u16 \
    PFWInjRvrt.PF:u16:PF_SF PFWInjRvrt.Ext:u16 PFWAbs.PF:u16:PF_SF PFWAbs.Ext:u16 PFWAbsRvrt.PF:u16:PF_SF \
    PFWAbsRvrt.Ext:u16";

/// Model 713.
pub const DER_STORAGE: &str = "\
    WHRtg:u16:WH_SF WHAvail:u16:WH_SF SoC:u16:Pct_SF SoH:u16:Pct_SF Sta:u16 WH_SF:sf Pct_SF:sf";

/// Model 714.
pub const DER_DC: &str = "\
    PrtAlrms:u32 NPrt:u16 DCA:i16:DCA_SF DCW:i16:DCW_SF DCWhInj:u64:DCWH_SF DCWhAbs:u64:DCWH_SF DCA_SF:sf \
    DCV_SF:sf DCW_SF:sf DCWH_SF:sf Tmp_SF:sf";

/// The repeated part of model 714.
pub const DER_DC_PORT: &str = "\
    PrtTyp:u16 ID:u16 IDStr:text8 DCA:i16:DCA_SF DCV:u16:DCV_SF DCW:i16:DCW_SF DCWhInj:u64:DCWH_SF \
    DCWhAbs:u64:DCWH_SF Tmp:i16:Tmp_SF DCSta:u16 DCAlrm:u32";

/// Model 802.
pub const BATTERY: &str = "\
    AHRtg:u16:AHRtg_SF WHRtg:u16:WHRtg_SF WChaRteMax:u16:WChaDisChaMax_SF WDisChaRteMax:u16:WChaDisChaMax_SF \
    DisChaRte:u16:DisChaRte_SF SoCMax:u16:SoC_SF SoCMin:u16:SoC_SF SocRsvMax:u16:SoC_SF SoCRsvMin:u16:SoC_SF \
    SoC:u16:SoC_SF DoD:u16:DoD_SF SoH:u16:SoH_SF NCyc:u32 ChaSt:u16 LocRemCtl:u16 Hb:u16 CtrlHb:u16 AlmRst:u16 \
    Typ:u16 State:u16 StateVnd:u16 WarrDt:u32 Evt1:u32 Evt2:u32 EvtVnd1:u32 EvtVnd2:u32 V:u16:V_SF VMax:u16:V_SF \
    VMin:u16:V_SF CellVMax:u16:CellV_SF CellVMaxStr:u16 CellVMaxMod:u16 CellVMin:u16:CellV_SF CellVMinStr:u16 \
    CellVMinMod:u16 CellVAvg:u16:CellV_SF A:i16:A_SF AChaMax:u16:AMax_SF ADisChaMax:u16:AMax_SF W:i16:W_SF \
    ReqInvState:u16 ReqW:i16:W_SF SetOp:u16 SetInvState:u16 AHRtg_SF:sf WHRtg_SF:sf WChaDisChaMax_SF:sf \
    DisChaRte_SF:sf SoC_SF:sf DoD_SF:sf SoH_SF:sf V_SF:sf CellV_SF:sf A_SF:sf AMax_SF:sf W_SF:sf";
