//! Eaton xStorage Compact, Modbus map 1.6.6. Charging is positive there (table 2), hence the negative scales.

use bessgate_sim::{Kind, Options, Simulator, Space};
use serde_json::json;

use super::list::{List, Table};
use super::{Commands, check_published};
use crate::tests::rig::Rig;

/// Tables 7 to 10.
const SUMMARY: &str = "
    1           is 1606 1.6.06
    2           u16 1 - in=1..9999
    3           u16 1 - in=1..12
    4           u16 1 - in=1..31
    5           u16 1 - in=0..23
    6-7         u16 1 - in=0..59
    8           bits 0-4 gate=0x1F
    9-17        bits 0-4
    18          enum 0-3
    19          enum 0-1
    20          bits 0-3
    21          bits 0-10
    22          enum 0-8
    23-24       i16 -100 w in=-2000..2000
    25-26       i16 100 var in=-2000..2000
    27          out reserved
    28          u16 100 w_per_s in=0..2000
    29          out reserved
    30-32       u16 1000 w in=0..500
    33-34       u16 1000 w in=0..200
    35-36       u16 1 pct in=0..100
    37-38       u32 1 -
    39          enum 0-1
    40-42       u16 1 -
    43-49       out reserved
    50-53       i16 -100 w
    54-57       u16 100 va
    58-60       u16 0.1 v
    61-64       i16 -0.1 a
    65          u16 0.01 hz
    66-69       u16 0.001 -
    70-74       out undocumented
    75-78       u16 100 w
    79-82       u16 100 va
    83-85       u16 0.1 v
    86-89       u16 0.1 a
    90          u16 0.01 hz
    91-94       u16 0.001 -
    95-99       out undocumented
    100         i16 -100 w
    101         u16 0.1 v
    102         i16 -0.1 a
    103         u16 1 pct in=0..100
    104-105     u16 100 w
    106-108     u16 100 wh
    109-110     u16 0.001 v in=0..10000
    111-112     i16 0.1 c in=-600..999
    113-114     u16 1 - in=0..54
    115-116     u16 0.001 v
    117         u16 1 -
    118-119     out undocumented
";

/// Table 12.
const PCS: &str = "
    120         i16 -100 w
    121         i16 100 w
    122         u16 0.1 v
    123         i16 -0.1 a
    124         i16 -100 w
    125         u16 1 pct in=0..100
    126-128     u16 1 - in=0..54
    129-132     enum 0,57,500,999
    133         enum 0,1,0xC7,0xC8,0x12C,0x190,0x4AF,0x4B0,0x514,0x578,0x833,0x898
    134-139     out reserved
";

/// Table 14.
const METER: &str = "
    1-3         u16 0.1 a
    4-9         u16 0.1 v
    10          u16 0.01 hz
    11-14       i16 0.001 -
    15-18       i16 100 w
    19-22       u16 100 va
    23-26       u16 100 var
    27-28       u32 1000 wh
";

/// Tables 15 and 16.
const CONTROL: &str = "
    1-5         write
    6-11        zeroed
    12          write
    13-19       out undocumented
    20-32       out reserved
    33-35       write
    36          zeroed
    37-40       write
";

fn list() -> List {
    List::new([
        Table::new(Space::Input, "1-119", SUMMARY),
        Table::new(Space::Input, "120-219", PCS).parts("pcs", 1..=5, 20),
        Table::new(Space::Meter, "1-28", METER).group("grid_meter"),
        Table::new(Space::Meter, "29-30", "29-30 u32 1000 wh").group("grid_meter"),
        Table::new(Space::Meter, "1-28", METER).group("pv_meter").moved_by(50),
        Table::new(Space::Meter, "79-80", "79-80 out not valid for the PV meter (4.2.14)"),
        Table::new(Space::Holding, "1-40", CONTROL),
    ])
}

#[tokio::test(start_paused = true)]
async fn everything_readable_is_published() {
    let eaton = Simulator::with_options(Options { units: 5, ..Options::new(Kind::Eaton) });
    check_published(&list(), &eaton, &Rig::one(&eaton, "").await).await;
}

#[tokio::test(start_paused = true)]
async fn everything_writable_has_a_command() {
    let mut commands = Commands::new(list());
    let (rig, eaton) = Rig::with(Kind::Eaton, "allow: [autonomous, island, bypass, drop]").await;
    let mut device = commands.to(&rig, &eaton);

    // The values are the examples of 5.1 and 5.2.
    let setpoint = json!({"power_w": -28_800, "reactive_power_var": 10_200});
    device.sends(setpoint, &[(33, 2), (1, 0x0064), (2, 0x0120), (3, 0x0066), (12, 0x7AB7)]).await;
    device.point("max_input_power_w", 180_000, &[(4, 0x0708)]).await;
    device.point("ramp_rate_w_per_s", 160_000, &[(5, 0x0640)]).await;
    for (mode, code) in [("charge", 1), ("discharge", 2), ("peak_shaving", 3), ("self_consumption", 4)] {
        let schedule = json!({
            "action": "schedule", "mode": mode, "max_charge_power_w": 152_000, "max_discharge_power_w": 130_000,
            "min_soc_pct": 15, "max_soc_pct": 92, "peak_shave_limit_w": 16_000,
        });
        let timer = [(33, 1), (34, 0x0098), (35, 0x0082), (37, 0x000F), (38, 0x005C), (39, code), (40, 0x0010)];
        device.sends(schedule, &timer).await;
    }
    for (mode, code) in [
        ("grid_tied", 0x0064),
        ("autonomous", 0x015A),
        ("island", 0x00AF),
        ("startup", 0x0166),
        ("bypass", 0x00D3),
        ("drop", 0x01DE),
    ] {
        device.mode(mode, &[(1, code), (12, 0x7AB7)]).await;
    }
    commands.reached_everything_writable();
}
