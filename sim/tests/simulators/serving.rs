use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::slice::from_ref;

use bessgate_sim::{Endpoint, Kind, Options, Port, Rule, Simulator, Space, Write};
use rustix::fs::{Mode, OFlags};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::net::unix::pipe;

use crate::client::{Client, broken, ms, pass, with_crc};

async fn dial(address: SocketAddr, unit_id: u8) -> Client<TcpStream> {
    Client::over(TcpStream::connect(address).await.unwrap(), unit_id)
}

#[tokio::test]
async fn a_dropped_server_closes_its_connections_and_frees_its_port() {
    let storaxe = Simulator::new(Kind::StoraXe);
    let (sender, mut written) = tokio::sync::mpsc::unbounded_channel();
    storaxe.on_write(move |write| sender.send(write.clone()).unwrap());
    let endpoint = Endpoint::tcp(&[storaxe]);
    let server = endpoint.listen((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let address = server.address();
    let mut client = dial(address, 1).await;
    client.set(241, 77).await;
    assert_eq!(written.try_recv(), Ok(Write::register(241, 77)));
    drop(server);
    let _server = endpoint.listen(address).unwrap();
    assert!(client.is_closed().await);
    assert_eq!(dial(address, 1).await.word(3, 241).await, 77);
}

#[tokio::test]
async fn the_eaton_has_three_ports_on_either_loopback() {
    for ip in [IpAddr::from(Ipv4Addr::LOCALHOST), Ipv6Addr::LOCALHOST.into()] {
        let eaton = Simulator::new(Kind::Eaton);
        // Some containers have no IPv6. There the error must name the address.
        if std::net::TcpListener::bind((ip, 0)).is_err() {
            assert!(eaton.listen(ip).unwrap_err().to_string().contains("[::1]"));
            continue;
        }
        for server in eaton.listen(ip).unwrap() {
            let _ = dial(server.address(), 0xFF).await.read(4, 1, 1).await;
        }
        let ports: Vec<_> = eaton.requests().iter().map(|request| (request.port, request.exception)).collect();
        assert_eq!(ports, [(Port::Summary, None), (Port::Meter, None), (Port::Control, Some(1))]);
    }
}

/// Opens the port, reads one register, and closes it again.
async fn ask_on_pty(path: &Path, unit_id: u8) -> Vec<u8> {
    let port =
        rustix::fs::open(path, OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())
            .unwrap();
    rustix::termios::ioctl_tiocexcl(&port).unwrap();
    rustix::io::write(&port, &with_crc(&[unit_id, 4, 0x10, 0x0A, 0, 1])).unwrap();
    let mut port = pipe::Receiver::from_owned_fd_unchecked(port).unwrap();
    let mut reply = vec![0; 7];
    tokio::time::timeout(ms(30_000), port.read_exact(&mut reply)).await.unwrap().unwrap();
    reply
}

#[tokio::test]
async fn a_pty_bus_outlives_its_clients_and_can_be_plugged_in_again() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ttyBESS");
    let packs = [39, 40].map(|unit_id| Simulator::with_options(Options { unit_id, ..Options::new(Kind::NetSure) }));
    for _ in 0..2 {
        let bus = Endpoint::rtu(&packs).open_pty(Some(&path)).unwrap();
        for unit_id in [39, 40] {
            assert_eq!(ask_on_pty(bus.path(), unit_id).await, with_crc(&[unit_id, 4, 2, 0xFF, 0xFF]));
        }
        drop(bus);
        assert!(!path.is_symlink());
    }
    std::fs::write(&path, "no symlink").unwrap();
    assert_eq!(Endpoint::rtu(&packs).open_pty(Some(&path)).unwrap_err().kind(), ErrorKind::AlreadyExists);
}

#[tokio::test(start_paused = true)]
async fn a_reply_takes_its_time_on_the_wire() {
    let mut client = Client::over(Endpoint::rtu(&[Simulator::new(Kind::NetSure)]).baud(9600).connect(), 39);
    client.send(&with_crc(&[39, 4, 0x10, 0, 0, 15])).await;
    // 8 + 3.5 + 35 characters of 10 bits take 48.4 ms.
    assert_eq!((client.listen(48).await.len(), client.listen(2).await.len()), (0, 35));
}

#[tokio::test(start_paused = true)]
async fn an_rtu_unit_recovers_from_broken_requests() {
    let pack = Simulator::new(Kind::NetSure);
    let mut client = Client::rtu(from_ref(&pack));
    let request = with_crc(&[39, 4, 0x10, 0, 0, 1]);
    assert_eq!(client.raw(&[39, 4, 0x10, 0, 0, 1, 0, 0]).await, b"");
    assert_eq!(broken(&pack), [Rule::Malformed]);
    client.send(&request[..3]).await;
    pass(200).await;
    assert_eq!(client.raw(&request[..5]).await, b"");
    assert_eq!(client.raw(&request[5..]).await.len(), 7);
}

#[tokio::test(start_paused = true)]
async fn every_address_can_be_inspected_at_the_ends_of_the_options() {
    for kind in Kind::ALL {
        for count in [0, u16::MAX] {
            let options = Options {
                units: count,
                cells: count,
                racks: count,
                power_units: count,
                modules: count,
                ..Options::new(kind)
            };
            let simulator = Simulator::with_options(options);
            simulator.trip_part(1);
            let space = if kind == Kind::Socomec { Space::Holding } else { Space::Input };
            assert!((0..=u16::MAX).filter_map(|address| simulator.register(space, address)).count() >= 15);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn random_requests_and_events_always_get_a_reply() {
    const NEAR: [u16; 10] = [0, 30, 130, 240, 0x1000, 0x1100, 0x2000, 0x4100, 0x5100, 0xFFFC];
    let mut rng = fastrand::Rng::with_seed(7);
    for kind in Kind::ALL {
        let simulator = Simulator::new(kind);
        let mut clients: Vec<_> = kind.ports().iter().map(|port| Client::tcp(&simulator, *port, 300)).collect();
        for _ in 0..3000 {
            let address = NEAR[rng.usize(..10)] + rng.u16(..4);
            let count = rng.u8(..13);
            let mut pdu =
                [&[[2, 3, 4, 5, 6, 6, 16, 17][rng.usize(..8)]][..], &address.to_be_bytes(), &[0, count]].concat();
            if pdu[0] == 16 {
                pdu.push(count * 2);
                pdu.extend((0..count * 2).map(|_| [0, 0, 1, rng.u8(..)][rng.usize(..4)]));
            }
            let _ = rng.choice(&mut clients).unwrap().call(&pdu).await;
            match rng.u8(..100) {
                0 => simulator.trip(),
                1 => simulator.sleep(),
                2 => simulator.reboot(),
                3 => simulator.set_running(rng.bool()),
                4 => simulator.set_grid(rng.bool()),
                5 => simulator.set_local(rng.bool()),
                6 | 7 => simulator.clear_alarm(),
                _ => assert!(simulator.power_w().abs() <= simulator.rated_power_w() * 1.1),
            }
        }
        assert_eq!(simulator.request_count(), 3000);
    }
}
