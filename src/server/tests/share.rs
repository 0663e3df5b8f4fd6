use std::sync::Arc;
use std::time::Duration;

use bessgate_sim::{Fault, Kind, Simulator, Space};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::time::Instant;

use super::{States, device, settings};
use crate::gateway::device::Device;
use crate::link::Link;
use crate::server::reads::Reads;
use crate::server::{Shared, Units, join, tcp};
use crate::tests::rig::connector_to;
use crate::tests::rig::{pass, seconds};

const TCP: &str = "tcp: 127.0.0.1";

struct Bench {
    _link: Link<Shared<Device>>,
    units: Arc<Units<Reads>>,
    unit_id: u8,
    states: States,
}

impl Bench {
    /// Returns once the first round of details has been read.
    async fn start(simulator: &Simulator, keys: &str) -> Self {
        let (settings, states) =
            (settings(simulator, &format!("{keys}, share: {{listen: '127.0.0.1:0'}}")), States::default());
        let link = Link::spawn(settings.endpoint.clone(), connector_to(&settings, simulator));
        let reads = Reads::new(Arc::clone(&settings), settings.share.as_ref().unwrap().max_age, link.waker());
        let membership = join(&mut Default::default(), &(), reads, &[settings.unit_id], |_| std::future::pending());
        let units = Arc::clone(&membership._server.units);
        link.add(Shared::new(device(&settings, Box::new(states.clone())), Some(membership)), Instant::now()).await;
        pass(20.3).await;
        Self { _link: link, units, unit_id: settings.unit_id, states }
    }

    fn client(&self) -> Client {
        let ((stream, far), units) = (duplex(1024), Arc::clone(&self.units));
        tokio::spawn(async move { tcp::serve_client(far, &units, seconds(60)).await });
        Client { stream, unit_id: self.unit_id }
    }

    /// How many states come in this time, and the longest gap between two.
    async fn polls_within(&self, time: u32) -> (usize, Duration) {
        self.states.0.lock().unwrap().clear();
        pass(time).await;
        let states = self.states.0.lock().unwrap();
        (states.len(), states.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap())
    }
}

struct Client {
    stream: DuplexStream,
    unit_id: u8,
}

impl Client {
    async fn ask(&mut self, pdu: &[u8]) -> Vec<u8> {
        let request = [&[0xAB, 0xCD, 0, 0, 0, pdu.len() as u8 + 1, self.unit_id], pdu].concat();
        self.stream.write_all(&request).await.unwrap();
        let mut header = [0; 7];
        self.stream.read_exact(&mut header).await.unwrap();
        assert_eq!((&header[..5], header[6]), (&request[..5], self.unit_id));
        let mut reply = vec![0; usize::from(header[5]) - 1];
        self.stream.read_exact(&mut reply).await.unwrap();
        reply
    }

    async fn read(&mut self, function: u8, address: u16, count: u16) -> Result<Vec<u16>, u8> {
        match self.ask(&[&[function][..], &address.to_be_bytes(), &count.to_be_bytes()].concat()).await[..] {
            [refused, code] if refused == function | 0x80 => Err(code),
            ref reply => Ok(reply[2..].chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect()),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn what_was_just_polled_costs_no_request_and_the_rest_is_read() {
    let pcs = Simulator::new(Kind::Socomec);
    pcs.override_registers(Space::Holding, 0x1157, &[500, 7]);
    let bench = Bench::start(&pcs, &format!("{TCP}, detail_interval: off")).await;
    let (mut client, before) = (bench.client(), pcs.requests().len());
    assert_eq!(client.read(3, 0x1157, 2).await, Ok(vec![500, 7]));
    assert_eq!(pcs.requests().len(), before);
    // 100 kVA in three modules.
    assert_eq!(client.read(3, 0x1001, 2).await, Ok(vec![1000, 3]));
    assert_eq!(client.read(3, 0x1002, 1).await, Ok(vec![3]));
    assert_eq!(pcs.requests().len(), before + 1);
    assert_eq!(client.read(3, 0x7000, 1).await, Err(2));
    assert_eq!(pcs.connection_count(), 1);
}

#[tokio::test(start_paused = true)]
async fn no_value_is_older_than_max_age() {
    let pack = Simulator::new(Kind::NetSure);
    let bench = Bench::start(&pack, &format!("{TCP}, poll_interval: 5m")).await;
    let mut client = bench.client();
    for value in [5001, 5002, 5003] {
        pack.override_register(Space::Input, 0x1000, value);
        assert_eq!(client.read(4, 0x1000, 1).await, Ok(vec![value]));
        pass(2.1).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_or_a_bad_request_is_refused_and_never_sent() {
    let storaxe = Simulator::new(Kind::StoraXe);
    let bench = Bench::start(&storaxe, &format!("{TCP}, control: {{enabled: true}}")).await;
    let mut client = bench.client();
    storaxe.clear_log();
    let cases: [(&[u8], u8); 11] = [
        (&[5, 0, 242, 0xFF, 0], 1),
        (&[6, 0, 31, 1, 0], 1),
        (&[15, 0, 242, 0, 1, 1, 1], 1),
        (&[16, 0, 31, 0, 1, 2, 1, 0], 1),
        (&[22, 0, 31, 0, 0, 1, 0], 1),
        (&[23, 0, 1, 0, 1, 0, 31, 0, 1, 2, 1, 0], 1),
        (&[8, 0, 1, 0, 0], 1),
        (&[4, 0, 0, 0, 0], 3),
        (&[4, 0, 0, 0, 126], 3),
        (&[4, 0], 3),
        (&[4, 0xFF, 0xFF, 0, 2], 2),
    ];
    for (request, code) in cases {
        assert_eq!(client.ask(request).await, [request[0] | 0x80, code]);
    }
    assert_eq!((storaxe.writes(), storaxe.breaches()), (vec![], vec![]));
    for (unit_id, is_known) in [(0, true), (255, true), (2, false)] {
        client.unit_id = unit_id;
        assert_eq!(client.read(4, 0, 1).await.err(), (!is_known).then_some(0x0A));
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_is_away_gives_exception_11_and_then_values_again() {
    let pack = Simulator::new(Kind::NetSure);
    let bench = Bench::start(&pack, TCP).await;
    let mut client = bench.client();
    pack.inject(Fault::Silent);
    pass(1.8).await;
    for _ in 0..20 {
        assert_eq!((client.read(4, 0x1000, 1).await, client.read(4, 0x100E, 1).await), (Err(11), Err(11)));
        pass(1).await;
    }
    pack.clear_faults();
    pass(12).await;
    assert!(client.read(4, 0x1000, 15).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn the_pace_the_polls_and_the_keepalives_hold_however_hard_clients_ask() {
    let cases = [
        (Kind::Eaton, TCP, 4, 1, 0),
        (Kind::Eaton, TCP, 4, 110, 60),
        (Kind::StoraXe, TCP, 4, 0, 0),
        (Kind::StoraXe, TCP, 3, 0, 0),
        (Kind::Socomec, TCP, 3, 0x1050, 0),
        (Kind::Socomec, TCP, 3, 0x1050, 130),
        (Kind::Socomec, "serial: /dev/ttyTEST", 3, 0x1050, 0),
    ];
    for (kind, way, function, first, delay_ms) in cases {
        let simulator = Simulator::new(kind);
        simulator.inject(Fault::Late(Duration::from_millis(delay_ms)));
        let bench = Bench::start(&simulator, &format!("{way}, control: {{enabled: true}}")).await;
        simulator.clear_log();
        let (quiet_polls, quiet_gap) = bench.polls_within(20).await;
        let quiet_writes = simulator.writes().len();
        simulator.clear_log();
        let longest = if kind == Kind::StoraXe { 125 } else { 12 };
        let clients = (0..8).map(|index| {
            let (mut client, mut rng) = (bench.client(), fastrand::Rng::with_seed(index));
            let end = Instant::now() + seconds(20);
            tokio::spawn(async move {
                let mut answered = 0;
                while Instant::now() < end {
                    answered += u32::from(
                        client.read(function, first + rng.u16(..longest), rng.u16(1..=longest)).await.is_ok(),
                    );
                    pass(0.02).await;
                }
                answered
            })
        });
        let clients: Vec<_> = clients.collect();
        let (polls, gap) = bench.polls_within(20).await;
        let story = format!("{kind:?} at {way} with {delay_ms} ms: {polls} polls, up to {gap:?} apart");
        assert!(polls + 1 >= quiet_polls && gap <= quiet_gap + seconds(0.3), "{story}");
        assert!(simulator.writes().len() + 1 >= quiet_writes, "{story}");
        assert!(simulator.breaches().iter().all(|breach| breach.rule != bessgate_sim::Rule::Pacing), "{story}");
        let mut answered = 0;
        for client in clients {
            answered += client.await.unwrap();
        }
        assert!(answered >= 4, "{answered} reads were answered; {story}");
    }
}

#[tokio::test(start_paused = true)]
async fn reads_that_the_device_ignores_do_not_use_up_the_link() {
    let bms = Simulator::new(Kind::BmsMini);
    bms.inject(Fault::Silent.at(0x7000));
    let bench = Bench::start(&bms, TCP).await;
    let mut client = bench.client();
    tokio::spawn(async move {
        while client.read(4, 0x7000, 1).await == Err(11) {
            pass(0.05).await;
        }
    });
    assert!(bench.polls_within(100).await.0 >= 97);
    assert_eq!(bms.requests().iter().filter(|request| request.address == 0x7000).count(), 4);
    assert!(bench.client().read(4, 0x2100, 2).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn clients_see_the_addresses_and_bytes_of_the_device() {
    let pack = Simulator::new(Kind::NetSure);
    pack.override_registers(Space::Input, 0x0FFF, &[0xDF14, 0x2125]);
    let bench = Bench::start(&pack, &format!("{TCP}, address_offset: -1, byte_order: low_first")).await;
    assert_eq!(bench.client().read(4, 0x0FFF, 2).await, Ok(vec![0xDF14, 0x2125]));
}

#[tokio::test(start_paused = true)]
async fn a_client_that_idles_or_speaks_another_protocol_is_disconnected() {
    let bench = Bench::start(&Simulator::new(Kind::NetSure), TCP).await;
    for (bytes, lasts_s) in [(&b""[..], 60), (&[0, 1, 0, 0, 0, 6, 39, 4], 60), (b"GET / HTTP/1.1\r\n", 0)] {
        let (mut client, began) = (bench.client(), Instant::now());
        client.stream.write_all(bytes).await.unwrap();
        assert_eq!(client.stream.read(&mut [0]).await.unwrap(), 0);
        assert_eq!(began.elapsed().as_secs(), lasts_s);
    }
}
