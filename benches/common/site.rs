//! A Mosquitto, simulators on a thread of this process, and a subscriber that counts states. All on loopback.

use std::fs;
use std::io::Read;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::runtime::{Builder, EnterGuard, Handle};
use tokio::sync::oneshot;

use crate::process::{Process, scratch};
use crate::{Result, mqtt};

pub const PREFIX: &str = "bench";

pub struct Site {
    pub broker_port: u16,
    folder: PathBuf,
    broker: Option<Process>,
    simulators: Handle,
    _stop_simulators: oneshot::Sender<()>,
}

#[derive(Default)]
pub struct StateCount {
    count: AtomicU64,
    pub first: OnceLock<Instant>,
}

impl StateCount {
    pub fn get(&self) -> u64 {
        self.count.load(Ordering::Relaxed)
    }
}

impl Site {
    pub fn start(name: &str) -> Result<Self> {
        let (_, most_descriptors) = getrlimit(Resource::RLIMIT_NOFILE)?;
        setrlimit(Resource::RLIMIT_NOFILE, most_descriptors, most_descriptors)?;
        let folder = scratch().join(name);
        let _ = fs::remove_dir_all(&folder);
        fs::create_dir_all(&folder)?;

        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (simulators, (stop, stopped)) = (runtime.handle().clone(), oneshot::channel());
        thread::spawn(move || runtime.block_on(stopped));

        let broker_port = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port();
        let mut site = Self { broker_port, folder, broker: None, simulators, _stop_simulators: stop };
        site.start_broker()?;
        Ok(site)
    }

    pub fn start_broker(&mut self) -> Result<()> {
        let port = self.broker_port;
        let config = format!("listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n");
        let program = ["/usr/sbin/mosquitto"].into_iter().find(|path| Path::new(path).exists()).unwrap_or("mosquitto");
        self.broker =
            Some(self.spawn("mosquitto", Command::new(program).arg("-c").arg(self.write("mosquitto.conf", &config)?))?);
        wait_until("Mosquitto to listen", || TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok())
    }

    pub fn stop_broker(&mut self) {
        self.broker = None;
    }

    /// Simulators that start to listen while this is held are served on their own thread.
    pub fn simulator_thread(&self) -> EnterGuard<'_> {
        self.simulators.enter()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        fs::write(self.path(name), text)?;
        Ok(self.path(name))
    }

    pub fn spawn(&self, name: &str, command: &mut Command) -> Result<Process> {
        Process::start(command, &self.path(&format!("{name}.log")))
    }

    /// `more` is further keys of the config, `devices` among them.
    pub fn run_bessgate(&self, binary: &Path, qos: u8, more: &str) -> Result<Process> {
        let config =
            format!("mqtt: {{url: 'mqtt://127.0.0.1:{}', prefix: {PREFIX}, qos: {qos}}}\n{more}", self.broker_port);
        self.spawn(
            "bessgate",
            Command::new(binary).env_clear().args(["run", "--config"]).arg(self.write("config.yaml", &config)?),
        )
    }

    /// Counts until the broker stops.
    pub fn count_states(&self) -> Result<Arc<StateCount>> {
        let mut stream = mqtt::connect(self.broker_port, "counter", &format!("{PREFIX}/+/state"), 0)?;
        let states = Arc::new(StateCount::default());
        let counted = Arc::clone(&states);
        thread::spawn(move || -> Result<()> {
            let (mut received, mut chunk) = (Vec::new(), vec![0; 1 << 16]);
            while let length @ 1.. = stream.read(&mut chunk)? {
                received.extend(&chunk[..length]);
                mqtt::drain(&mut received, |_| {
                    counted.first.get_or_init(Instant::now);
                    counted.count.fetch_add(1, Ordering::Relaxed);
                    Ok(())
                })?;
            }
            Ok(())
        });
        Ok(states)
    }
}

pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) -> Result<()> {
    let give_up = Instant::now() + Duration::from_secs(60);
    while !condition() {
        if Instant::now() > give_up {
            return Err(format!("gave up waiting for {what}; the logs are in {}", scratch().display()).into());
        }
        thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}
