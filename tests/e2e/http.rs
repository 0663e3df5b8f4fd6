//! `/metrics`, `/healthz` and the server's manners. The page itself is tested in a browser, under tests/page.

use std::collections::HashMap;
use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use bessgate_sim::{Fault, Kind};
use serde_json::{Value, json};

use crate::support::{Device, Gateway, PATIENCE, ReservedPort, Site, config, wait_for, wait_until};

const ANY_PORT: &str = "http: {listen: '127.0.0.1:0'}";
const QUICK: &str = "poll_interval: 200ms, detail_interval: off";

struct Served {
    gateway: Gateway,
    address: SocketAddr,
}

struct Reply {
    status: u16,
    head: String,
    body: String,
}

type Series = HashMap<String, f64>;

impl Served {
    fn start(broker_port: u16, more: &str, devices: &[String]) -> Self {
        let gateway = Gateway::start(&config(broker_port, &format!("{ANY_PORT}\n{more}"), devices));
        let address = wait_for("the address in the log", || {
            gateway.log().split_once("status page at http://")?.1.split_once('/')?.0.parse().ok()
        });
        Self { gateway, address }
    }

    fn ask(&self, method: &str, path: &str) -> Reply {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(format!("{method} {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes()).unwrap();
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Reply { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    fn status(&self, query: &str) -> Value {
        serde_json::from_str(&self.ask("GET", &format!("/status.json?{query}")).body).unwrap()
    }

    /// Keyed as written, without the prefix and the quotes.
    fn scrape(&self) -> Series {
        let text = self.ask("GET", "/metrics").body.replace('"', "");
        let samples = text.lines().filter_map(|line| line.strip_prefix("bessgate_")?.rsplit_once(' '));
        samples.map(|(series, value)| (series.into(), value.parse().unwrap())).collect()
    }

    #[track_caller]
    fn scrape_when(&self, series: &str, condition: impl Fn(f64) -> bool) -> Series {
        wait_for(series, || Some(self.scrape()).filter(|all| all.get(series).is_some_and(|value| condition(*value))))
    }
}

#[test]
fn a_reading_is_a_series_only_while_the_device_gives_it() {
    let (no_broker, mut pack) = (ReservedPort::any(), Device::tcp(Kind::BmsMini));
    pack.simulator.set_current(0.0);
    pack.simulator.set_soc(42.0);
    let served = Served::start(no_broker.port(), "", &[pack.entry(QUICK)]);

    let online = served.scrape_when("soc_pct{device=bms-mini}", |soc| soc == 42.0);
    assert_eq!(online["device_online{device=bms-mini}"], 1.0);
    assert_eq!(online["status{device=bms-mini,status=idle}"], 1.0);
    assert_eq!(online["modbus_errors_total{device=bms-mini,kind=connect}"], 0.0);
    assert!(online["modbus_reply_seconds_count{device=bms-mini}"] >= 1.0);
    assert!(!online.contains_key("frequency_hz{device=bms-mini}"), "a bare battery has no AC side");

    pack.simulator.inject(Fault::Exception(4).times(1));
    served.scrape_when("modbus_errors_total{device=bms-mini,kind=exception}", |errors| errors >= 1.0);
    pack.unplug();
    let offline = served.scrape_when("device_online{device=bms-mini}", |online| online == 0.0);
    assert!(!offline.keys().any(|series| series.starts_with("soc_pct") || series.starts_with("status")));
    assert_eq!(served.status("")["devices"][0]["state"], Value::Null);
    served.scrape_when("modbus_errors_total{device=bms-mini,kind=connect}", |errors| errors >= 1.0);

    assert_eq!(offline["broker_connected"], 0.0);
    assert_eq!(served.ask("GET", "/healthz").status, 200, "neither a device nor the broker decides health");
}

#[test]
fn commands_leases_and_keepalives_are_counted() {
    let (site, pcs) = (Site::new(), Device::tcp(Kind::Socomec));
    let served = Served::start(site.broker.port(), "", &[pcs.controlled()]);
    site.client.apply("socomec", json!({"power_w": -5000, "ttl_s": 600}));
    assert_eq!(site.client.command("socomec", json!({"power_kw": 5}))["status"], "rejected");

    served.scrape_when("keepalive_age_seconds{device=socomec}", |age| age < 60.0);
    let leased = served.scrape_when("commands_total{device=socomec,result=rejected}", |count| count == 1.0);
    assert_eq!(leased["commands_total{device=socomec,result=applied}"], 1.0);
    assert_eq!(leased["commands_total{device=socomec,result=failed}"], 0.0);
    assert_eq!(leased["setpoint_power_w{device=socomec}"], -5000.0);
    assert_eq!(leased["lease_active{device=socomec}"], 1.0);
    assert!((400.0..600.0).contains(&leased["lease_remaining_seconds{device=socomec}"]));
    assert_eq!(leased["broker_connected"], 1.0);

    site.client.apply("socomec", json!({"action": "release"}));
    let released = served.scrape_when("lease_active{device=socomec}", |active| active == 0.0);
    assert!(!released.keys().any(|series| series.starts_with("setpoint") || series.starts_with("lease_remaining")));
}

#[test]
fn the_buffer_is_seen_to_fill_and_a_removed_device_leaves_no_series() {
    let (no_broker, state) = (ReservedPort::any(), tempfile::tempdir().unwrap());
    let more = format!("state_dir: '{}'", state.path().display());
    let (kept, removed) = (Device::tcp(Kind::BmsMini), Device::tcp(Kind::Socomec));
    let mut served = Served::start(no_broker.port(), &more, &[kept.entry(QUICK), removed.entry(QUICK)]);
    served.scrape_when("device_online{device=socomec}", |online| online == 1.0);
    served.scrape_when("buffer_messages", |waiting| waiting >= 2.0);

    served.gateway.reload(&config(no_broker.port(), &format!("{ANY_PORT}\n{more}"), &[kept.entry(QUICK)]));
    wait_until("its series to go", || !served.scrape().keys().any(|series| series.contains("device=socomec")));
    served.scrape_when("device_online{device=bms-mini}", |online| online == 1.0);
}

#[test]
fn every_route_is_read_only_and_guarded() {
    let (no_broker, pack) = (ReservedPort::any(), Device::tcp(Kind::BmsMini));
    let served = Served::start(no_broker.port(), "", &[pack.entry("")]);
    for path in ["/", "/assets/page.js", "/status.json", "/metrics", "/healthz"] {
        let (get, head) = (served.ask("GET", path), served.ask("HEAD", path));
        assert_eq!((get.status, head.status, head.body.as_str()), (200, 200, ""), "{path}");
        assert!(get.head.contains("content-security-policy: default-src 'none';"), "{}", get.head);
        assert!(get.head.contains("x-content-type-options: nosniff"), "{}", get.head);
        for method in ["POST", "PUT", "PATCH", "DELETE"] {
            assert_eq!(served.ask(method, path).status, 405, "{method} {path}");
        }
    }
    assert_eq!(served.ask("GET", "/config.yaml").status, 404);
    assert_eq!(served.ask("GET", "/status.json?page=-1").status, 400);
    let odd = served.status("page=18446744073709551615&today_s=4294967295&history=day&device=nobody&group=%00");
    assert_eq!((&odd["page"], &odd["details"]), (&json!(0), &Value::Null));
}

#[test]
fn idle_clients_take_few_descriptors_and_stop_no_poll() {
    let (site, pack) = (Site::new(), Device::tcp(Kind::BmsMini));
    let mut served = Served::start(site.broker.port(), "", &[pack.entry(QUICK)]);
    site.client.next("bms-mini/state", 1);
    let descriptors = || fs::read_dir(format!("/proc/{}/fd", served.gateway.id())).unwrap().count();
    let before = descriptors();

    let idle: Vec<_> = (0..120).map(|_| TcpStream::connect(served.address).unwrap()).collect();
    for _ in 0..3 {
        site.client.next("bms-mini/state", 1);
        assert!(descriptors() <= before + 70, "{} from {before}", descriptors());
    }
    assert_eq!(served.ask("GET", "/healthz").status, 200, "they are cut off in the end");
    let _one_more = TcpStream::connect(served.address).unwrap();
    assert_eq!(served.gateway.terminate(), Some(0));
    drop(idle);
}

#[test]
fn a_taken_port_keeps_no_device_waiting_and_is_served_once_it_is_free() {
    let (site, pcs) = (Site::new(), Device::tcp(Kind::Socomec));
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let more = format!("http: {{listen: '{address}'}}");
    let gateway = Gateway::start(&config(site.broker.port(), &more, &[pcs.controlled()]));
    gateway.logs(&[&address.to_string(), "in use", "`http.listen`"]);
    site.client.apply("socomec", json!({"power_w": 5000}));

    drop(taken);
    gateway.logs(&["status page at"]);
    assert_eq!(gateway.log().matches("in use").count(), 1);
    assert_eq!(Served { gateway, address }.scrape()["lease_active{device=socomec}"], 1.0);
}
