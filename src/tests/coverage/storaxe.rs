//! ads-tec StoraXe, interface 17, by register number.

use bessgate_sim::{Kind, Options, Simulator, Space};
use serde_json::json;

use super::list::{List, Table};
use super::{Commands, check_published};
use crate::tests::rig::Rig;

/// 4.1.1
const GRID: &str = "
    1           enum 0-3
    2           i16 100 w
    3           i16 100 var
    4           u16 0.01 - in=0..100
    5           enum 0-1
    6           u16 0.01 hz
    7-9         u16 0.1 v
    10-12       u16 0.1 a
    13          bits 0-5
    14-15       u16 100 w
    16-17       u16 100 var
    18          u16 0.001 hz
    19-35       out undefined
    36-41       i32 1 w in=-5600000..5600000
    42-47       i32 1 var in=-5600000..5600000
    48-51       out undefined
    52-53       f32 1 w
    54-55       f32 1 var
    56-59       f32 1 w
    60-63       f32 1 var
    64-69       f32 1 a
    70          u16 0.001 hz
    71-72       u32 0.001 v
";

/// 4.2.1
const BATTERY: &str = "
    89-96       f32 1 a
    97-100      f32 1 w
    101         u16 0.1 v
    102         u16 0.1 a
    103-110     out undefined
    111         u16 0.1 v
    112         u16 0.1 a
    113-118     u32 1000 wh
    119         i16 1 pct in=0..100 none=0xFFFF
    120         out undefined
    121         u16 0.1 v
    122-123     i16 0.1 a
    124-125     u16 100 w
    126-128     u16 1 pct in=0..100
    129         i16 1 c
    130-131     i16 1 c none=999
    132         i16 1 c
    133         enum 0-1
    134-137     u32 1000 wh
    138-139     u16 0.001 v in=0..10000
    140-141     u16 1 - in=0..128
    142         enum 0-4,6
    143         enum 0-3
    144-147     u32 1 wh
    148-153     f32 1 wh
    154         bits 0-1,15
    155-158     u32 1 wh
    159-160     u16 1 pct in=0..100
    161-199     out undefined
";

/// 4.3.1
const SYSTEM: &str = "
    200         out undefined
    201         enum 0-4,10,20,22,30
    202         is 14 14
    203-207     text
    208-213     text
    214-216     is 2,0,4 2.0.4
    217-218     u16 1 -
    219-220     bits 0-15
    221         bits 0
    222         bits none
    223-226     out undefined
    227-229     bits 0-15
    230         bits 0-14
    231         bits 8-10,13-14
    232         bits 0-15
    233         bits 0-9,11-12
    234         bits none
    235         out undefined
    236         bits 0-1,8-11,15
    237         bits 0,3-11,15
    238         bits 0-3
    239         bits 14-15
    240-299     out undefined
";

/// 4.4.1
const ENVIRONMENT: &str = "
    500         u16 0.1 pct in=0..1000
    501         i16 0.1 c in=-600..900
";

/// 4.5
const RACK: &str = "
    1000        out reserved
    1001        u16 0.1 v
    1002        i16 0.1 a
    1003        out reserved
    1004-1005   u16 0.001 v
    1006        i16 1 c
    1007        u16 0.001 v
    1008-1010   i16 1 c
    1011-1012   u16 1 pct in=0..100
    1013-1019   out undefined
    1020        enum 0-2
    1021        bits 0-15
    1022        bits 0-6,15
    1023-1024   bits none
    1025        bits 1-6
    1026-1028   bits none
    1029-1030   out undefined
    1031-1035   text
    1036-1037   out undefined
    1038        u16 1 -
    1039-1041   is 1,12,3 1.12.3
    1042        u16 1 -
    1043-1044   u16 0.1 a
    1045-1046   u16 100 w
    1047        u16 1 c in=0..150
    1048        u16 1 pct in=0..100
    1049-1051   u16 0.1 v
    1052-1099   out undefined
";

/// 4.6.1
const POWER_UNIT: &str = "
    60000       out reserved
    60001-60002 u16 1 - in=1..128
    60003       u16 0.1 v
    60004-60005 f32 1 a
    60006-60009 u16 1 pct in=0..100
    60010-60013 f32 1 a
    60014-60017 f32 1 w
    60018-60021 i16 1 c
    60022-60023 bits 0-15
    60024       bits 0
    60025       bits none
    60026-60049 out undefined
";

/// 4.1.2 and 4.3.2. Register 240 has function 6 too, but only reports.
const HOLDING: &str = "
    31          u16 1 s writable
    32          i16 100 w writable
    33          i16 100 var writable
    34          u16 0.01 - in=0..100 writable
    35          out a bit of functions 2 and 5
    36-41       i32 1 w in=-5600000..5600000 writable
    42-47       i32 1 var in=-5600000..5600000 writable
    48-49       f32 1 w writable
    50-51       f32 1 var writable
    52-112      out undefined
    113-118     out the same as the input registers
    119-132     out undefined
    133         u16 1 s in=0..900 writable
    134-137     out the same as the input registers
    138-239     out undefined
    240         enum 0-1
    241         out a bit of functions 2 and 5
    242         u16 1 - writable
    243         out a bit of functions 2 and 5
    244         enum 0-4,10,20,22 writable
    245         u16 1 s writable
    246         enum 1,2,4,8,0x10,0x20 writable
";

/// 241 has function 5 too. It is obsolete, and setting it would hand the plant to Big-LinX, so no command does.
const BITS: &str = "
    35          enum 0-1 writable
    36-240      out undefined
    241         enum 0-1
    242         out undefined
    243         write
";

fn list() -> List {
    List::new([
        Table::new(Space::Input, "1-72", GRID),
        Table::new(Space::Input, "89-199", BATTERY),
        Table::new(Space::Input, "200-299", SYSTEM),
        Table::new(Space::Input, "500-515", ENVIRONMENT).parts("environment", 0..=7, 2),
        Table::new(Space::Input, "1000-13799", RACK).parts("rack", 1..=128, 100),
        Table::new(Space::Input, "60000-60599", POWER_UNIT).parts("power_unit", 1..=12, 50),
        Table::new(Space::Holding, "31-246", HOLDING),
        Table::new(Space::Coil, "35-243", BITS),
    ])
    .counted_from_one()
}

#[tokio::test(start_paused = true)]
async fn everything_readable_is_published() {
    let storaxe = Simulator::with_options(Options { racks: 128, power_units: 12, ..Options::new(Kind::StoraXe) });
    check_published(&list(), &storaxe, &Rig::one(&storaxe, "options: {interface_version: 17}").await).await;
}

#[tokio::test(start_paused = true)]
async fn everything_writable_has_a_command() {
    let mut commands = Commands::new(list());
    let storaxe = Simulator::new(Kind::StoraXe);
    let allow = "allow: ['off', balancing, island, grid, standby, sleep, deep_sleep, gpio_a2, gpio_a3, gpio_a4]";
    let rig = Rig::controlling(&storaxe, allow, "options: {interface_version: 17}").await;
    let mut device = commands.to(&rig, &storaxe);

    device.sends(json!({"power_w": -12_000, "reactive_power_var": 500}), &[(133, 60), (32, 0xFF88), (33, 5)]).await;
    let phases = json!({"phase_power_w": [1000, -2, 66_000], "phase_reactive_power_var": [3, 4, -5]});
    let words = [0, 1000, 0xFFFF, 0xFFFE, 1, 464, 0, 3, 0, 4, 0xFFFF, 0xFFFB];
    device.sends(phases, &(36..=47).zip(words).collect::<Vec<_>>()).await;
    device.point("cos_phi", 0.95, &[(34, 95)]).await;
    device.point("phase_mode", "inductive", &[(35, 1)]).await;
    device.point("phase_mode", "capacitive", &[(35, 0)]).await;
    device.point("time_to_off_s", 600, &[(31, 600)]).await;
    device.point("data_exchange", 0xBEEF, &[(242, 0xBEEF)]).await;
    device.point("idle_timer_standby_s", 900, &[(245, 900)]).await;
    for (output, reset, set) in [("gpio_a2", 0x01, 0x02), ("gpio_a3", 0x04, 0x08), ("gpio_a4", 0x10, 0x20)] {
        device.point(output, true, &[(246, set)]).await;
        device.point(output, false, &[(246, reset)]).await;
    }
    device.sends(json!({"action": "reset_alarms"}), &[(243, 1)]).await;
    let modes = ["off", "balancing", "auto", "island", "grid", "standby", "sleep", "deep_sleep"];
    for (mode, code) in modes.into_iter().zip([0, 1, 2, 3, 4, 10, 20, 22]) {
        device.mode(mode, &[(244, code)]).await;
    }

    // Floats and integers must not be mixed (3.4), so these go to another system. 999 is the example of 3.3.
    let storaxe = Simulator::new(Kind::StoraXe);
    let rig = Rig::controlling(&storaxe, "", "options: {setpoint_format: float}").await;
    let floats = [(48, 0x4479), (49, 0xC000), (50, 0xC479), (51, 0xC000)];
    commands.to(&rig, &storaxe).sends(json!({"power_w": 999, "reactive_power_var": -999}), &floats).await;
    commands.reached_everything_writable();
}
