//! Movicom BMS Mini, section 6.2. The manual gives the currents no sign; charging is taken as positive there.

use bessgate_sim::{Kind, Options, Simulator, Space};
use serde_json::json;

use super::list::{List, Table};
use super::{Commands, check_published};
use crate::tests::rig::Rig;

const INPUTS: &str = "
    0x0000          is 0x0201 2.1
    0x0001-0x0002   is 0x0403,0x0005 5.4.3
    0x0003-0x0004   is 0x0706,0x0008 8.7.6
    0x2000          bits 0-4,7-10,14-15
    0x2001-0x2002   f32 -1 a
    0x2003-0x2004   f32 1 c
    0x2005-0x2006   out undocumented
    0x2007-0x2008   bits32 0-5,9-17,19-24,26-29 gate=0
    0x2009-0x200A   bits32 0-14,17-26 gate=0
    0x200B-0x200C   bits 0-3
    0x200D          out undocumented
    0x200E-0x200F   bits32 0-5,8,12-13,17,19
    0x2010          out undocumented
    0x2011          bits 0-7 gate=8
    0x2012-0x2013   f32 1 c
    0x2014-0x2015   bits32 0-31
    0x20CA-0x20CC   out undocumented
    0x20CD          u16 1 - in=1..20
    0x20CE-0x20F3   out undocumented
    0x20F4          bits 0-5
    0x20F5-0x20FF   out undocumented
    0x2100-0x2101   f32 1 pct in=0..100
    0x2102          out undocumented
    0x2103          u16 1 - in=1..20
    0x2104-0x2105   f32 1 v
    0x2106-0x2107   f32 1 ohm
    0x2108-0x2109   f32 1 ah
    0x210A-0x210D   f32 1 pct in=0..100
    0x210E-0x210F   f32 1 ah
    0x2110-0x2117   out undocumented
    0x2118-0x2119   f32 1 c
    0x211A          out undocumented
    0x211B          u16 1 - in=1..20
    0x211C-0x211D   f32 1 c
    0x211E          out undocumented
    0x211F          u16 1 - in=1..20
    0x2120-0x2121   f32 1 v
    0x2122          out undocumented
    0x2123          u16 1 - in=1..20
    0x2124-0x2125   f32 1 v
    0x2126          out undocumented
    0x2127          u16 1 - in=1..20
    0x2128          enum 0-1
    0x2129-0x212F   out undocumented
    0x2130-0x2135   f32 1 wh
    0x2136-0x216F   out undocumented
    0x2170          enum 0-6
    0x2171-0x2172   u32 1 s
    0x2173-0x217A   out undocumented
    0x217B-0x217E   f32 1 ah
    0x217F-0x21B7   out undocumented
    0x21B8          enum 0-1
    0x21B9-0x21BA   f32 1 v
    0x21BB-0x23FF   out undocumented
    0x2400-0x2403   f32 -1 a
";

const CELL_STATE: &str = "
    0x2016          bits 0-6 with=1 gate=35
";

const CELL: &str = "
    0x202A-0x202B   f32 1 v
    0x2052-0x2053   f32 1 c
    0x207A-0x207B   f32 1 pct in=0..100
    0x20A2-0x20A3   f32 1 ohm
";

const HOLDING: &str = "
    0x4100-0x4101   write
    0x5100-0x5104   enum 0-2,65535 writable
    0x5105-0x5106   out undocumented
    0x5107-0x510A   enum 0-2,65535 writable
    0x510B-0x510D   out undocumented
    0x510E-0x5115   enum 0-2,65535 writable
";

pub const SIGNALS: [(&str, u16); 17] = [
    ("battery_cover", 0x5100),
    ("charger_connected", 0x5101),
    ("power_up_down_request", 0x5102),
    ("inhibit_charging", 0x5103),
    ("inhibit_discharging", 0x5104),
    ("insulation_status", 0x5107),
    ("charge_request", 0x5108),
    ("precharge_request", 0x5109),
    ("discharge_request", 0x510A),
    ("interlock", 0x510E),
    ("fuse_1", 0x510F),
    ("fuse_2", 0x5110),
    ("fuse_3", 0x5111),
    ("circuit_breaker_status", 0x5112),
    ("balancing_request", 0x5113),
    ("close_main_contactor", 0x5114),
    ("close_external_1", 0x5115),
];

fn list() -> List {
    List::new([
        Table::new(Space::Input, "0-4,0x2000-0x2015,0x20CA-0x2403", INPUTS),
        Table::new(Space::Input, "0x2016-0x2029", CELL_STATE).parts("cell", 1..=20, 1),
        Table::new(Space::Input, "0x202A-0x20C9", CELL).parts("cell", 1..=20, 2),
        Table::new(Space::Holding, "0x4100-0x4101,0x5100-0x5115", HOLDING),
    ])
    .low_word_first()
}

#[tokio::test(start_paused = true)]
async fn everything_readable_is_published() {
    let bms = Simulator::with_options(Options { cells: 20, refuse_holes: true, ..Options::new(Kind::BmsMini) });
    check_published(&list(), &bms, &Rig::one(&bms, "").await).await;
}

#[tokio::test(start_paused = true)]
async fn everything_writable_has_a_command() {
    let mut commands = Commands::new(list());
    let (rig, bms) = Rig::with(Kind::BmsMini, &format!("allow: {:?}", SIGNALS.map(|(name, _)| name))).await;
    let mut device = commands.to(&rig, &bms);

    device.sends(json!({"action": "reset_alarms"}), &[(0x4100, 0xFFFF), (0x4101, 0xFFFF)]).await;
    for (name, address) in SIGNALS {
        device.point(name, false, &[(address, 0)]).await;
        device.point(name, true, &[(address, 1)]).await;
        device.point(name, "physical", &[(address, 2)]).await;
    }
    commands.reached_everything_writable();
}
