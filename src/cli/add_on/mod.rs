//! `bessgate add-on`, which only the Home Assistant add-on runs.
//!
//! It turns the add-on's form into a config, and keeps `bessgate run` running as its child. The Supervisor restarts an
//! add-on only if its user has asked for that, but after a crash a battery may be waiting for its release.

mod form;
mod gateway;
mod supervisor;

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tracing::{error, info};

use self::form::{Form, Setup};
use self::gateway::Gateway;
use super::{Error, block_on, listen_for_signals};

/// How long the start waits for the Supervisor. After that, the devices go first.
const FIRST_ANSWER_WAIT: Duration = Duration::from_secs(2);
/// As in the systemd unit: above the slowest pace that a vendor asks for.
const RESTART_PAUSE: Duration = Duration::from_secs(2);
/// What a gateway gets to release the setpoints of a crashed one, before a stop. The add-on's `timeout` covers it.
const TAKEOVER_TIME: Duration = Duration::from_secs(5);

/// Environment variables for the gateway.
type Variables = HashMap<String, String>;

/// Run the gateway as a Home Assistant add-on
#[derive(clap::Args)]
pub struct Args {
    /// The Supervisor's API. Its token is in $SUPERVISOR_TOKEN
    #[arg(long, value_name = "HOST:PORT")]
    supervisor: String,

    /// The address from which ingress connects
    #[arg(long, value_name = "ADDRESS")]
    ingress_proxy: IpAddr,

    /// Holds options.json, and the gateway's state
    #[arg(long, value_name = "FOLDER", default_value = "/data")]
    data: PathBuf,

    /// Holds the user's own config and profiles
    #[arg(long, value_name = "FOLDER", default_value = "/config")]
    files: PathBuf,
}

pub fn run(args: &Args) -> Result<(), Error> {
    let fixed = Variables::from([
        ("BESSGATE_STATE_DIR".into(), args.data.join("state").to_string_lossy().into()),
        ("BESSGATE_HTTP__PROXY".into(), args.ingress_proxy.to_string()),
    ]);
    block_on(async {
        let mut signals = listen_for_signals()?;
        let setup = Form::read(&args.data.join("options.json"))?.setup(&args.files, fixed)?;
        let (found, mut broker) = watch::channel(Variables::new());
        if !setup.has_broker {
            tokio::spawn(supervisor::follow_broker(args.supervisor.clone(), !setup.has_login, found.clone()));
            let _ = timeout(FIRST_ANSWER_WAIT, broker.changed()).await;
        }
        keep_running(&setup, broker, signals.any()).await
    })
}

async fn keep_running(
    setup: &Setup,
    mut broker: watch::Receiver<Variables>,
    stop: impl Future<Output = ()>,
) -> Result<(), Error> {
    let mut stop = std::pin::pin!(stop);
    let mut earliest_stop = Instant::now();
    loop {
        let in_use = broker.borrow().clone();
        let mut gateway = Gateway::start(setup, &in_use)?;
        tokio::select! {
            biased;
            () = &mut stop => {
                sleep_until(earliest_stop).await;
                return gateway.stop().await;
            }
            status = gateway.ended() => {
                let status = status?;
                if status.code() == Some(2) {
                    return Err(Error::Usage("the gateway has refused its config; see the error above".into()));
                }
                error!("the gateway has ended ({status}); it starts again in {RESTART_PAUSE:?}");
                sleep(RESTART_PAUSE).await;
                earliest_stop = Instant::now() + TAKEOVER_TIME;
            }
            true = async { broker.wait_for(|latest| *latest != in_use).await.is_ok() } => {
                info!("the Supervisor has named a new broker or login; the gateway starts again with it");
                // The next gateway takes over a release that did not get through.
                let _ = gateway.stop().await;
            }
        }
    }
}
