//! Vertiv NetSure lithium battery, table 1.2. Nothing in it is writable.

use bessgate_sim::{Kind, Simulator, Space};

use super::check_published;
use super::list::{List, Table};
use crate::tests::rig::Rig;

/// Section 5. With neither direction flag set, a negative current is taken as discharge.
const VALUES: &str = "
    0x1000          u16 0.01 v in=0..6400 none=0xFFFF
    0x1001          u16 -0.1 a offset=-10000 in=10..19990 none=0xFFFF
    0x1002          u16 0.1 ah in=0..20000 none=0xFFFF
    0x1003-0x1004   u16 0.1 c offset=-400 in=0..1600 none=0xFFFF
    0x1005          bits 0-12 none=0xFFFF
    0x1006          bits 0-9 none=0xFFFF
    0x1007          bits 0-1,8-12 gate=0 none=0xFFFF
    0x1008-0x1009   u16 0.01 pct in=0..10000 none=0xFFFF
    0x100A          out undocumented
    0x100B          u16 1 wh none=0xFFFF
    0x100C-0x100D   out undocumented
    0x100E          u16 1 - none=0xFFFF
";

#[tokio::test(start_paused = true)]
async fn everything_readable_is_published() {
    let pack = Simulator::new(Kind::NetSure);
    let config = "devices: [{name: dev, profile: vertiv-netsure-lithium, rtu_over_tcp: '127.0.0.1:502'}]";
    let rig = Rig::start(config, &[("dev", &pack)]).await;
    check_published(&List::new([Table::new(Space::Input, "0x1000-0x100E", VALUES)]), &pack, &rig).await;

    // Function 0x11, with the examples of section 6.
    let info = rig.last("dev/info");
    assert_eq!(
        ["model", "firmware", "hardware_version", "serial_number"].map(|key| &info[key]),
        ["48LIB100", "10.10", "01.10.11.02.00", "14875113011800400025"]
    );
}
