//! Commands that are old, too large, too many or oddly worded.

use std::time::Duration;

use bessgate_sim::{Kind, Options, Simulator, Space};
use serde_json::json;
use tokio::time::Instant;

use crate::program::bessgate;
use crate::support::{Device, Gateway, Relay, Site, config};

fn running_socomec() -> Device {
    Device::serve(Simulator::with_options(Options { running: true, ..Options::new(Kind::Socomec) }))
}

#[test]
fn a_retained_command_is_rejected_and_one_sent_while_the_gateway_is_away_never_runs() {
    for version in ["5", "3.1.1"] {
        let (site, storaxe) = (Site::new(), Device::tcp(Kind::StoraXe));
        let send = |id: &str, retain| {
            site.client.publish("storaxe/set", json!({"power_w": 9000, "id": id}).to_string(), retain);
        };
        let mut relay = Relay::to(site.broker.port());
        let config = config(relay.port(), "", &[storaxe.controlled()]);
        send("retained", true);
        let mut gateway = Gateway::start_with(&config, bessgate().env("BESSGATE_MQTT__VERSION", version));
        let result = site.client.until("storaxe/result", |result| result["id"] == "retained");
        assert!(result["status"] == "rejected" && result["reason"].to_string().contains("retain"), "{result}");

        relay.cut();
        site.client.until_latest("status", "offline");
        send("disconnected", false);
        relay.mend();
        site.client.apply("storaxe", json!({"action": "release"}));

        assert_eq!(gateway.terminate(), Some(0));
        site.client.until_latest("status", "offline");
        send("stopped", false);
        gateway.start_again();
        site.client.apply("storaxe", json!({"action": "release"}));

        let results = site.client.all("storaxe/result");
        assert!(
            results.iter().all(|result| result["id"] != "disconnected" && result["id"] != "stopped"),
            "{results:?}"
        );
        assert_eq!(storaxe.simulator.writes(), []);
    }
}

#[test]
fn a_command_over_4_kib_is_rejected_and_the_connection_stays() {
    let (site, storaxe) = (Site::new(), Device::tcp(Kind::StoraXe));
    let _gateway = site.run(&[storaxe.controlled()]);
    site.client.apply("storaxe", json!({"power_w": 1000}));
    for (watts, bytes, status) in [(2000, 4096, "applied"), (3000, 4097, "rejected"), (4000, 3_000_000, "rejected")] {
        let mut command = json!({"power_w": watts}).to_string().into_bytes();
        command.resize(bytes, b' ');
        site.client.forget();
        site.client.publish("storaxe/set", command, false);
        let result = site.client.until("storaxe/result", |result| result["status"] != "accepted");
        assert_eq!(result["status"], status);
        assert_eq!(result["reason"].to_string().contains("4096"), status == "rejected", "{result}");
        assert_eq!(storaxe.simulator.power_w(), 2000.0);
        assert!(site.client.all("status").is_empty());
    }
}

#[test]
fn a_flood_of_commands_neither_grows_memory_nor_holds_up_the_keepalive() {
    const ROUND: usize = 1000;
    const PADDED_TO: usize = 4000;
    let (site, pcs) = (Site::new(), running_socomec());
    let gateway = site.run(&[pcs.controlled()]);
    site.client.apply("socomec", json!({"power_w": 1000}));
    let keepalives = || -> Vec<_> {
        let requests = pcs.simulator.requests().into_iter();
        requests.filter(|request| request.is_write() && request.address == 0x1108).map(|request| request.at).collect()
    };
    let before_kb = gateway.peak_memory_kb();
    let (began, mut rounds) = (Instant::now(), 0_usize);
    pcs.simulator.clear_log();

    // Each round is sent before the one before it is awaited, so that the gateway always has commands waiting.
    while rounds < 4 || began.elapsed() < Duration::from_secs(5) {
        for number in 0..ROUND {
            let key = if number % 4 == 0 { "power_kw" } else { "power_w" };
            site.client
                .publish_quickly("socomec/set", &format!("{:PADDED_TO$}", json!({key: number * 10}).to_string()));
        }
        // At the flood's QoS, or it could overtake the flood.
        site.client.publish_quickly("socomec/set", &json!({"power_w": 50_000, "id": rounds.to_string()}).to_string());
        if let Some(previous) = rounds.checked_sub(1).map(|previous| previous.to_string()) {
            site.client.until("socomec/result", |result| result["id"] == previous);
        }
        rounds += 1;
    }
    let last = (rounds - 1).to_string();
    site.client.until("socomec/result", |result| result["id"] == last && result["status"] == "applied");
    assert!(site.client.all("socomec/result").len() > rounds * ROUND / 2, "the flood has reached the gateway");

    let grown_kb = gateway.peak_memory_kb().saturating_sub(before_kb);
    assert!(grown_kb < 4000, "{grown_kb} kB more, after {} kB of commands", rounds * ROUND * PADDED_TO / 1000);
    // One is due every second; the rest is for a loaded machine.
    let times = [vec![began], keepalives(), vec![Instant::now()]].concat();
    let longest = times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap();
    assert!(longest < Duration::from_secs(3), "{longest:?} without a keepalive");
    assert_eq!((pcs.simulator.power_w(), pcs.simulator.breaches()), (50_000.0, vec![]));
}

#[test]
fn text_from_a_device_or_a_command_stays_text() {
    const ODD: &str = "\"},\\ \u{1b}[2J\r\nforged\0\u{202e}#/+";
    let (site, pcs) = (Site::new(), running_socomec());
    let serial_number = b"A\"}\\\n\x1b[2J#".as_chunks::<2>().0.iter().map(|pair| u16::from_be_bytes(*pair));
    pcs.simulator.override_registers(Space::Holding, 0x1003, &serial_number.collect::<Vec<_>>());
    let config = site.config(&[pcs.controlled()]);
    let mut gateway = Gateway::start_with(&config, bessgate().env("BESSGATE_LOG", "trace"));

    let info = site.client.until("socomec/info", |info| info["serial_number"].is_string());
    assert_eq!(info["serial_number"], "A\"}\\\u{fffd}\u{fffd}[2J#");
    site.client.apply("socomec", json!({"power_w": 1000, "id": ODD}));
    for command in [json!({ODD: 1}), json!({"action": ODD}), json!({"action": "set_mode", "mode": ODD})] {
        assert_eq!(site.client.command("socomec", command)["status"], "rejected");
    }

    assert_eq!(gateway.terminate(), Some(0));
    gateway.logs(&["command rejected", "forged"]);
    for line in gateway.log().split('\n') {
        assert!(!line.starts_with("forged") && !line.contains(|c: char| c.is_control() || c == '\u{202e}'), "{line:?}");
    }
}
