//! `bessgate health`

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread;

use crate::program::{bessgate, finish};
use crate::support::{Gateway, Site, config, wait_for, wait_until};

#[test]
fn it_passes_while_the_gateway_runs() {
    let site = Site::new();
    let mut gateway = Gateway::start(&config(site.broker.port(), "http: {listen: '127.0.0.1:0'}", &[]));
    let port: u16 = wait_for("the port in the log", || {
        gateway.log().split_once("status page at http://127.0.0.1:")?.1.split_once('/')?.0.parse().ok()
    });
    let ask = || finish(bessgate().arg("health").env("BESSGATE_HTTP__LISTEN", format!("0.0.0.0:{port}")));
    wait_until("a check that passes", || ask().status == Some(0));
    assert_eq!(gateway.terminate(), Some(0));
    assert_eq!(finish(bessgate().args(["health", "9810"])).status, Some(2));
}

#[test]
fn it_fails_on_any_other_answer() {
    for (answer, expected) in [
        ("HTTP/1.0 503 Service Unavailable\r\n\r\nno progress\n", "status 503: no progress"),
        ("200 OK\r\n\r\n", "not HTTP"),
        ("", "not HTTP"),
    ] {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = server.local_addr().unwrap().to_string();
        thread::spawn(move || {
            let (mut stream, _) = server.accept().unwrap();
            BufReader::new(&stream).lines().map(Result::unwrap).find(String::is_empty);
            stream.write_all(answer.as_bytes()).unwrap();
        });
        let run = finish(bessgate().args(["health", &address]));
        assert!(run.status == Some(1) && run.stderr.contains(expected), "{run:?}");
    }
}
