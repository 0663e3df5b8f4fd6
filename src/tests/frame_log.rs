//! Switching `log_frames` by a reload.

use bessgate_sim::{Kind, Simulator};
use serde_json::json;

use super::rig::{Rig, pass};

fn config(more: &str) -> String {
    format!("devices: [{{name: dev, profile: ads-tec-storaxe, tcp: 127.0.0.1, control: {{enabled: true}}, {more}}}]")
}

async fn discharging() -> (Rig, Simulator) {
    let (rig, storaxe) = Rig::with(Kind::StoraXe, "").await;
    rig.apply(json!({"power_w": 25_000})).await;
    (rig, storaxe)
}

#[tokio::test(start_paused = true)]
async fn it_keeps_the_lease_and_the_connection() {
    let (mut rig, storaxe) = discharging().await;
    for more in ["log_frames: true", ""] {
        rig.reload(&config(more)).await;
        pass(30).await;
        assert_eq!(rig.last("dev/control")["state"], "active");
        assert_eq!((storaxe.power_w(), storaxe.connection_count()), (25_000.0, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn another_change_beside_it_still_releases() {
    let (mut rig, storaxe) = discharging().await;
    rig.reload(&config("log_frames: true, timeout: 2s")).await;
    assert_eq!(storaxe.power_w(), 0.0);
}
