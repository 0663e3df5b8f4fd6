//! Socomec SUNSYS PCS², revision 10. A scale of 0.006103515625 makes 16384 into 100 %.

use bessgate_sim::{Kind, Options, Simulator, Space};
use serde_json::json;

use super::list::{List, Table};
use super::{Commands, check_published};
use crate::tests::rig::{Rig, pass};

/// 2.1
const CONTROL: &str = "
    0x1100          bits 0-2,15 writable
    0x1101          enum 0-3,5,10 writable
    0x1102          i16 0.006103515625 pct in=-18022..18022 writable
    0x1103          i16 0.006103515625 pct in=-16384..16384 writable
    0x1104-0x1107   out reserved
    0x1108          u16 1 - writable
    0x1109-0x110A   out reserved
    0x110B-0x110C   u16 0.1 a writable
    0x110D-0x110E   u16 0.1 v writable
    0x110F          bits 0-15 writable
    0x1110          enum 0-1,11-15 writable
    0x1111-0x111F   out undocumented
";

/// 2.2 to 2.4
const SUPERVISION: &str = "
    0x1150          bits 0-2,4-15
    0x1151          bits none
    0x1152          bits 0-7
    0x1153          bits 0-12
    0x1154          enum 0-3,5,10
    0x1155          u16 1 v
    0x1156          u16 0.1 a in=0..32767
    0x1157          i16 100 w
    0x1158          i16 100 var
    0x1159          out reserved
    0x115A          i16 0.001 - in=-1000..1000
    0x115B          u16 0.1 hz
    0x115C          u16 1 v
    0x115D          i16 0.1 a
    0x115E-0x115F   u16 1 pct in=0..100
    0x1160          out reserved
    0x1161          i16 1 c in=-60..150
    0x1162-0x1163   u16 60 s
    0x1164          u16 1 -
    0x1165          enum 0-1,11-15
    0x1166          bits 0-2,8-11
    0x1167          out reserved
    0x1168          bits 0-15
    0x1169          u16 0.006103515625 pct in=0..16384
    0x116A-0x116F   out reserved
    0x1170          enum 0-5 gate=3
    0x1171-0x1172   u16 1 -
    0x1173          u16 0.1 ah
    0x1174          u16 100 wh
    0x1175-0x1177   u16 0.1 v
    0x1178-0x117B   u16 0.1 a
    0x117C          u16 1 -
    0x117D-0x117F   out reserved
    0x1A50-0x1AC5   raw
";

/// Section 3. An alarm whose text the manual lacks counts as unnamed.
const SYSTEM: &str = "
    0x0360          is 0x2D07 45,7
    0x0361          is 0x1F17 31,23
    0x0362          is 0x0C07 12,sunday
    0x0363          is 0xAA19 2025
    0x1000          u16 1 -
    0x1001          u16 100 va
    0x1002          u16 1 - in=1..3
    0x1003-0x1007   text
    0x1008-0x100B   out N.M.
    0x100C-0x101B   out reserved
    0x1020          bits 0-2,7,9-10,12,14-15
    0x1021          bits 0-5,7,9-10
    0x1022          bits 0-5,15
    0x1023          bits 8-15
    0x1030          bits 0-4,6-15
    0x1031          bits 0-15
    0x1032          bits 0-3,8-15
    0x1033          bits 8-11
    0x1040          bits 1,7
    0x1041          bits 5,7-11
    0x1042          bits 10,12-13,15
    0x1043          bits 0-2,4,8-15
    0x1050          u16 0.1 hz
    0x1051-0x1053   u16 0.1 v
    0x1054-0x1056   u16 0.1 a
    0x1057          i16 100 w
    0x1058          i16 100 var
    0x1059          i16 100 w
    0x105A          i16 0.01 - in=-100..100
    0x105B-0x105F   out N.M.
    0x1060          u16 1000 ohm
    0x1061-0x1062   u16 1 -
    0x1063          out N.M.
    0x1064-0x1065   i16 1 c
    0x1066-0x1067   out N.M.
    0x1068          u16 0.1 v
    0x1069          i16 0.1 a
    0x106A-0x106B   u16 1 pct in=0..100
    0x106C-0x106D   u16 60 s
    0x106E-0x106F   out N.M.
    0x1090          u16 1 -
    0x1091          u16 0.01 s
    0x1092          u16 60 s
    0x1093          u16 3600 s
    0x1094          u16 1 s
    0x1095-0x1096   u32 1000 wh
    0x1097-0x1098   u32 1 -
    0x1099-0x109A   u32 1000 wh
    0x109B-0x10AF   out N.M.
    0x10E0          u16 1 v
    0x10E1          u16 1 hz
    0x10E2-0x10F1   out N.M.
    0x10F2-0x10F3   u16 1 -
    0x10F4          is 105 1.05
    0x10F5          u16 1 -
    0x10F6-0x10F7   out N.M.
    0x10F8          is 109 1.09
    0x10F9          u16 1 -
    0x10FA          is 111 1.11
    0x10FB          u16 1 -
    0x10FC          is 113 1.13
    0x10FD          u16 1 -
    0x10FE          is 115 1.15
    0x10FF          u16 1 -
";

/// Section 3, at m = 1.
const UNIT: &str = "
    0x1024          bits 0-5,7-8,10-11,13
    0x1025          bits 0
    0x1026-0x1027   bits none
    0x1034          bits 0-2,4-7,9
    0x1035-0x1037   bits none
    0x1044          bits 0-6,8-13
    0x1045          bits 1
    0x1046-0x1047   bits none
    0x1070          u16 0.1 hz
    0x1071-0x1073   u16 0.1 v
    0x1074-0x1076   u16 0.1 a
    0x1077          i16 100 w
    0x1078          i16 100 var
    0x1079          u16 1 v
    0x107A          i16 0.1 a
    0x107B          i16 100 w
    0x107C          i16 1 c
    0x107D          i16 0.01 - in=-100..100
    0x107E-0x108F   out N.M.
    0x10B0          u16 1 -
    0x10B1          out N.M.
    0x10B2          u16 60 s
    0x10B3          u16 3600 s
    0x10B4          u16 1 s
    0x10B5-0x10CF   out N.M.
";

fn list() -> List {
    // The ranges are those of 1.1.
    let system = "0x360-0x363,0x1000-0x101B,0x1020-0x1023,0x1030-0x1033,0x1040-0x1043,0x1050-0x106F,0x1090-0x10AF,\
                  0x10E0-0x10FF";
    let unit =
        || Table::new(Space::Holding, "0x1024-0x1027,0x1034-0x1037,0x1044-0x1047,0x1070-0x108F,0x10B0-0x10CF", UNIT);
    List::new([
        Table::new(Space::Holding, "0x1100-0x111F", CONTROL),
        Table::new(Space::Holding, "0x1150-0x117F,0x1A50-0x1AC5", SUPERVISION),
        Table::new(Space::Holding, system, SYSTEM),
        unit().group("modules"),
        unit().group("module/1").moved_by(0x1000),
        unit().group("module/2").moved_by(0x2000),
        unit().group("module/3").moved_by(0x3000),
    ])
}

#[tokio::test(start_paused = true)]
async fn everything_readable_is_published() {
    let pcs = Simulator::new(Kind::Socomec);
    check_published(&list(), &pcs, &Rig::one(&pcs, "group_intervals: {battery_specific: 10s}").await).await;
}

#[tokio::test(start_paused = true)]
async fn everything_writable_has_a_command() {
    let mut commands = Commands::new(list());
    let lead_acid = Simulator::with_options(Options { battery_type: 3, ..Options::new(Kind::Socomec) });
    let allow = "allow: [commissioning, equalization, soh_calculation, calibration, disconnect_strings]";
    let rig = Rig::controlling(&lead_acid, allow, "").await;
    let mut device = commands.to(&rig, &lead_acid);

    // Of 100 kVA.
    let setpoint = json!({"power_w": 50_000, "reactive_power_var": -25_000});
    device.sends(setpoint, &[(0x1101, 1), (0x1100, 0b11), (0x1102, 8192), (0x1103, 0xF000)]).await;
    for (mode, code) in
        [("commissioning", 2), ("equalization", 3), ("soh_calculation", 5), ("calibration", 10), ("normal", 1)]
    {
        lead_acid.set_soc(100.0);
        pass(2).await;
        device.mode(mode, &[(0x1101, code), (0x1100, 0b11)]).await;
    }
    device.mode("no_operation", &[(0x1100, 0b01), (0x1101, 0)]).await;
    device.mode("off", &[(0x1100, 0)]).await;
    device.mode("standby", &[(0x1100, 0b01), (0x1101, 0)]).await;
    device.sends(json!({"action": "reset_alarms"}), &[(0x1100, 0b101), (0x1100, 0b001)]).await;

    let generic = Simulator::with_options(Options { battery_type: 0, ..Options::new(Kind::Socomec) });
    let rig = Rig::controlling(&generic, "", "").await;
    let mut device = commands.to(&rig, &generic);
    device.point("max_charge_current_a", 80.5, &[(0x110B, 805)]).await;
    device.point("max_discharge_current_a", 120.3, &[(0x110C, 1203)]).await;
    device.point("charge_voltage_v", 720.1, &[(0x110D, 7201)]).await;
    device.point("min_discharge_voltage_v", 570.7, &[(0x110E, 5707)]).await;

    let samsung = Simulator::new(Kind::Socomec);
    let rig = Rig::controlling(&samsung, allow, "").await;
    let mut device = commands.to(&rig, &samsung);
    device.point("performance_mode", true, &[(0x1100, 0x8000)]).await;
    device.point("disconnect_strings", 0x8001, &[(0x110F, 0x8001)]).await;
    for (strategy, code) in [("highest_voltage", 0), ("lowest_voltage", 1), ("string_1", 11), ("string_5", 15)] {
        device.point("connection_strategy", strategy, &[(0x1110, code)]).await;
    }
    commands.reached_everything_writable();
}

/// 2.3 denies a generic battery this register, but 2.1 names it as the place to check its charge voltage.
#[tokio::test(start_paused = true)]
async fn a_generic_battery_shows_the_charge_voltage_in_use() {
    let pcs = Simulator::with_options(Options { battery_type: 0, ..Options::new(Kind::Socomec) });
    let rig = Rig::controlling(&pcs, "", "").await;
    rig.apply(json!({"action": "write", "point": "charge_voltage_v", "value": 720.1})).await;
    rig.until("dev/detail/battery", |battery| battery["nominal_charge_voltage_v"] == 720.1).await;

    pcs.override_register(Space::Holding, 0x1175, 0);
    rig.until("dev/detail/battery", |battery| battery["nominal_charge_voltage_v"].is_null()).await;
}
