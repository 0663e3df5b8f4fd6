use std::sync::{Arc, Mutex};
use std::time::Duration;

use bessgate_sim::{Fault, Kind, Options, Simulator, Space};
use futures_util::future::BoxFuture;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::time::{Instant, timeout};

use super::{device, settings};
use crate::config::Endpoint;
use crate::gateway::device::Device;
use crate::link::{Connector, Link, Stream, rtu_frame};
use crate::model::modbus::Port;
use crate::server::Servers;
use crate::tests::rig::connector_to;
use crate::tests::rig::{pass, seconds};

/// Keeps the master's end of the line that was opened last.
#[derive(Default)]
struct Adapter(Mutex<Option<DuplexStream>>);

impl Connector for Adapter {
    fn open<'a>(&'a self, _: &'a Endpoint, _: Port, _: Duration) -> BoxFuture<'a, Result<Box<dyn Stream>, String>> {
        let (near, far) = duplex(4096);
        *self.0.lock().unwrap() = Some(far);
        Box::pin(async { Ok(Box::new(near) as Box<dyn Stream>) })
    }
}

/// The controller, on a bus with these sources at the units from 39 on.
struct Controller {
    line: DuplexStream,
    adapter: Arc<Adapter>,
    _links: Vec<Link<Device>>,
}

impl Controller {
    async fn start(sources: &[&Simulator]) -> Self {
        let (adapter, mut servers, mut links) = (Arc::new(Adapter::default()), Servers::default(), Vec::new());
        for (unit_id, source) in (39..).zip(sources) {
            let serve = format!("serve: {{as: vertiv-netsure-lithium, serial: /dev/ttyTEST, unit_id: {unit_id}}}");
            let settings = settings(source, &format!("tcp: 127.0.0.1, {serve}"));
            let link = Link::spawn(settings.endpoint.clone(), connector_to(&settings, source));
            let observer = servers.serve(&settings, &(adapter.clone() as Arc<dyn Connector>)).unwrap();
            link.add(device(&settings, observer), Instant::now()).await;
            links.push(link);
        }
        pass(12).await;
        let line = adapter.0.lock().unwrap().take().unwrap();
        Self { line, adapter, _links: links }
    }

    /// Empty if nothing comes.
    async fn send(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.line.write_all(bytes).await.unwrap();
        let mut reply = Vec::with_capacity(300);
        let _ = timeout(seconds(0.1), self.line.read_buf(&mut reply)).await;
        reply
    }

    async fn table(&mut self, unit_id: u8) -> Vec<u16> {
        let reply = self.send(&rtu_frame(unit_id, &[4, 0x10, 0, 0, 15])).await;
        reply
            .iter()
            .skip(3)
            .copied()
            .collect::<Vec<_>>()
            .chunks(2)
            .take(15)
            .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
            .collect()
    }
}

fn set_float(bms: &Simulator, address: u16, value: f32) {
    bms.override_registers(Space::Input, address, &[value.to_bits() as u16, (value.to_bits() >> 16) as u16]);
}

/// With the example values of the manual's section 5.
fn bms() -> Simulator {
    let bms = Simulator::new(Kind::BmsMini);
    bms.set_current(49.5);
    let values = [
        (0x2104, 53.43),
        (0x2100, 12.34),
        (0x210C, 12.34),
        (0x2118, -12.0),
        (0x211C, -8.0),
        (0x2012, -10.0),
        (0x2108, 453.8),
        (0x2132, 1000.0),
    ];
    values.into_iter().for_each(|(address, value)| set_float(&bms, address, value));
    bms
}

#[tokio::test(start_paused = true)]
async fn the_table_has_the_manuals_examples() {
    let mut controller = Controller::start(&[&bms()]).await;
    let table = controller.table(39).await;
    assert_eq!(table[..5], [5343, 9505, 560, 300, 300]);
    // Discharging, with both MOSFETs connected.
    assert_eq!(table[6..], [0, 0x0E00, 1234, 1234, 0xFFFF, 1000, 0xFFFF, 0xFFFF, 0xFFFF]);
    assert_eq!(controller.send(&rtu_frame(39, &[4, 0x10, 0, 0, 1])).await, rtu_frame(39, &[4, 2, 0x14, 0xDF]));
}

#[tokio::test(start_paused = true)]
async fn a_pack_of_that_make_passes_through_unchanged() {
    let pack = Simulator::new(Kind::NetSure);
    let examples = [5343, 9505, 560, 300, 310, 0, 0, 0x0E00, 1234, 9700, 0xFFFF, 1000, 0xFFFF, 0xFFFF, 123];
    pack.override_registers(Space::Input, 0x1000, &examples);
    let mut controller = Controller::start(&[&pack]).await;
    assert_eq!(controller.table(39).await, examples);
    let product = [&[0x11, 49][..], b"48LIB100*\x0A\x0A*\x01\x0A\x0B\x02\x00*14875113011800400025          *"].concat();
    assert_eq!(controller.send(&rtu_frame(39, &[0x11, 0, 0, 0, 0])).await, rtu_frame(39, &product));
    for (register, bits) in [(5, 13), (6, 10), (7, 2)] {
        for bit in 0..bits {
            let mut words = examples;
            words[register] |= 1 << bit;
            pack.override_registers(Space::Input, 0x1000, &words);
            pass(1.1).await;
            assert_eq!(controller.table(39).await[5..8], words[5..8]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn what_is_unknown_or_out_of_range_has_no_value() {
    let bms = bms();
    [(0x2104, 64.01), (0x2402, 1000.0), (0x2100, f32::NAN), (0x210C, 101.0), (0x211C, 260.0), (0x2132, 70_000.0)]
        .into_iter()
        .for_each(|(address, value)| set_float(&bms, address, value));
    let table = Controller::start(&[&bms]).await.table(39).await;
    assert_eq!([0, 1, 2, 3, 8, 9, 11].map(|register| table[register]), [0xFFFF; 7]);
}

#[tokio::test(start_paused = true)]
async fn every_error_of_a_bms_shows_as_its_nearest_flag_or_as_a_fault() {
    let bms = Simulator::new(Kind::BmsMini);
    bms.set_current(0.0);
    let mut controller = Controller::start(&[&bms]).await;
    // By bit of 0x2007, and from 32 on of 0x200E: the warnings, the protections and the faults.
    let nearest = |bit| match bit {
        0 => [0, 1 << 5, 0],
        1 => [0, 1 << 1, 0],
        2 => [0, 1 << 0, 0],
        3 => [0, 1 << 9, 0],
        4 => [0, 1 << 8, 0],
        16 => [0, 1 << 4, 0],
        17 => [1 << 10, 0, 1],
        27 | 28 => [0, 0, 2],
        32 => [0, 1 << 7, 0],
        33 => [0, 1 << 6, 0],
        _ => [0, 0, 1],
    };
    for bit in 0..64 {
        let words = [0, 16, 32, 48].map(|shift| (1_u64 << bit >> shift) as u16);
        bms.override_registers(Space::Input, 0x2007, &words[..2]);
        bms.override_registers(Space::Input, 0x200E, &words[2..]);
        pass(1.1).await;
        let table = controller.table(39).await;
        assert_eq!([table[5], table[6], table[7] & 0xFF], nearest(bit), "bit {bit}");
    }
}

#[tokio::test(start_paused = true)]
async fn each_source_has_its_unit_and_is_silent_while_it_is_offline() {
    let [first, second] =
        [20.0, 80.0].map(|soc_pct| Simulator::with_options(Options { soc_pct, ..Options::new(Kind::BmsMini) }));
    [&first, &second].into_iter().for_each(|bms| bms.set_current(0.0));
    let mut controller = Controller::start(&[&first, &second]).await;
    let mut socs = async || {
        [controller.table(39).await, controller.table(40).await, controller.table(41).await]
            .map(|table| table.get(8).copied())
    };
    assert_eq!(socs().await, [Some(2000), Some(8000), None]);
    first.inject(Fault::Silent);
    pass(7).await;
    assert_eq!(socs().await, [None, Some(8000), None]);
    first.clear_faults();
    pass(15).await;
    assert_eq!(socs().await, [Some(2000), Some(8000), None]);
}

#[tokio::test(start_paused = true)]
async fn requests_beside_the_manual_get_their_exceptions() {
    let mut controller = Controller::start(&[&bms()]).await;
    let cases: [(&[u8], u8); 7] = [
        (&[3, 0x10, 0, 0, 1], 1),
        (&[6, 0x10, 0, 0, 1], 1),
        (&[16, 0x10, 0, 0, 1, 2, 0, 1], 1),
        (&[4, 0x0F, 0xFF, 0, 2], 2),
        (&[4, 0x10, 0x0E, 0, 2], 2),
        (&[4, 0x10, 0, 0, 0], 3),
        (&[0x11, 0, 1, 0, 0], 3),
    ];
    for (request, code) in cases {
        assert_eq!(controller.send(&rtu_frame(39, request)).await, rtu_frame(39, &[request[0] | 0x80, code]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_is_found_among_noise_echoes_and_other_units_and_after_replugging() {
    let mut controller = Controller::start(&[&bms()]).await;
    let (request, reply) = (rtu_frame(39, &[4, 0x10, 0, 0, 1]), rtu_frame(39, &[4, 2, 0x14, 0xDF]));
    let mut rng = fastrand::Rng::with_seed(1);
    let noise: Vec<u8> = (0..1000).map(|_| rng.u8(..)).collect();
    let damaged = [&request[..7], &[!request[7]]].concat();
    let overtaken = [request.clone(), rtu_frame(40, &[4, 0x10, 0, 0, 1])].concat();
    for ignored in
        [noise, reply.clone(), rtu_frame(40, &[4, 2, 0, 1]), rtu_frame(0, &[4, 0x10, 0, 0, 1]), damaged, overtaken]
    {
        assert_eq!(controller.send(&ignored).await, [0; 0]);
        assert_eq!(controller.send(&request[..3]).await, [0; 0]);
        assert_eq!(controller.send(&[&request[3..], &[0xFF]].concat()).await, reply);
    }
    controller.line = duplex(1).0;
    pass(2).await;
    controller.line = controller.adapter.0.lock().unwrap().take().unwrap();
    assert_eq!(controller.send(&request).await, reply);
}
