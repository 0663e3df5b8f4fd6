//! The measurements. Each runs on a site of its own.

use std::io::{Read, Write};
use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::sleep;
use std::time::{Duration, Instant};

use bessgate_bench::process::Process;
use bessgate_bench::site::{Site, StateCount, wait_until};
use bessgate_bench::{Result, mqtt};
use bessgate_sim::{Endpoint, Kind, Options, Simulator, TcpServer};

use crate::contenders::{Contender, Job, POWER_SETPOINT};

const WARM_UP: Duration = Duration::from_secs(4);
const WINDOW: Duration = Duration::from_secs(15);
const COMMANDS: u16 = 40;
const KEEPALIVE: u16 = 0x1108;

/// One contender at work on some simulated Socomec units.
struct Trial {
    processes: Vec<Process>,
    units: Vec<Simulator>,
    states: Arc<StateCount>,
    started: Instant,
    _servers: Vec<TcpServer>,
    site: Site,
}

impl Trial {
    fn start(contender: &Contender, devices: usize, interval_ms: u32, takes_commands: bool) -> Result<Self> {
        let site = Site::start("gateway")?;
        let options =
            Options { vary_power: true, log: false, running: true, watchdog: None, ..Options::new(Kind::Socomec) };
        let units: Vec<_> = (0..devices).map(|_| Simulator::with_options(options.clone())).collect();
        let servers: Vec<TcpServer> = {
            let _thread = site.simulator_thread();
            let listeners = units.iter().map(|unit| unit.listen(Ipv4Addr::LOCALHOST));
            listeners.collect::<std::io::Result<Vec<_>>>()?.into_iter().flatten().collect()
        };
        let ports: Vec<u16> = servers.iter().map(|server| server.address().port()).collect();
        let states = site.count_states()?;
        let started = Instant::now();
        let processes = contender.start(&site, &Job { ports: &ports, interval_ms, takes_commands })?;
        wait_until("every device to be polled", || {
            states.get() > 0 && units.iter().all(|unit| unit.request_count() > 0)
        })?;
        Ok(Self { processes, units, states, started, _servers: servers, site })
    }

    fn cpu(&self) -> Result<Duration> {
        self.processes.iter().map(Process::cpu).sum()
    }
}

pub struct Load {
    pub cpu_per_message: Duration,
    pub messages_per_second: f64,
    pub delivered_pct: f64,
    pub memory_mb: f64,
    /// Requests that came less than 20 ms after the previous reply.
    pub breaches: usize,
    /// The most by which the time between two keepalives exceeded a second.
    pub keepalive_lateness: Duration,
}

pub fn load(contender: &Contender, devices: usize, interval_ms: u32, takes_commands: bool) -> Result<Load> {
    let trial = Trial::start(contender, devices, interval_ms, takes_commands)?;
    sleep(WARM_UP);
    let keepalives: Vec<_> = trial.units.iter().map(record_keepalives).collect();
    trial.units.iter().for_each(Simulator::clear_breaches);
    let (began, cpu_before, states_before) = (Instant::now(), trial.cpu()?, trial.states.get());
    sleep(WINDOW);
    let (seconds, cpu, messages) =
        (began.elapsed().as_secs_f64(), trial.cpu()? - cpu_before, trial.states.get() - states_before);

    let mut longest_gap = Duration::ZERO;
    for times in keepalives.iter().filter(|_| takes_commands) {
        let times =
            [&[began], times.lock().unwrap_or_else(PoisonError::into_inner).as_slice(), &[began + WINDOW]].concat();
        longest_gap =
            times.windows(2).map(|pair| pair[1].saturating_duration_since(pair[0])).fold(longest_gap, Duration::max);
    }
    let messages_per_second = messages as f64 / seconds;
    Ok(Load {
        cpu_per_message: cpu / u32::try_from(messages)?.max(1),
        messages_per_second,
        delivered_pct: messages_per_second * f64::from(interval_ms) / 10.0 / devices as f64,
        memory_mb: trial.processes.iter().map(Process::memory_mb).sum::<Result<f64>>()?,
        breaches: trial.units.iter().map(|unit| unit.breaches().len()).sum(),
        keepalive_lateness: longest_gap.saturating_sub(Duration::from_secs(1)),
    })
}

fn record_keepalives(unit: &Simulator) -> Arc<Mutex<Vec<Instant>>> {
    let times = Arc::new(Mutex::new(Vec::new()));
    let recorded = Arc::clone(&times);
    unit.on_write(move |write| {
        if write.address == KEEPALIVE {
            recorded.lock().unwrap_or_else(PoisonError::into_inner).push(Instant::now());
        }
    });
    times
}

/// The median from publishing a command at QoS 1 to the simulator's getting its write; `None` if it writes nothing.
pub fn command_latency(contender: &Contender) -> Result<Option<Duration>> {
    let trial = Trial::start(contender, 1, 1000, true)?;
    let (written, writes) = mpsc::channel();
    trial.units[0].on_write(move |write| {
        if write.value_at(POWER_SETPOINT).is_some_and(|power| power != 0) {
            let _ = written.send(Instant::now());
        }
    });
    let mut publisher = mqtt::connect(trial.site.broker_port, "publisher", "nothing", 0)?;
    sleep(Duration::from_secs(2));
    let mut random = fastrand::Rng::with_seed(1);
    let mut latencies = Vec::new();
    for count in 1..=COMMANDS {
        let (topic, payload) = contender.command(100 * count);
        let packet = mqtt::publish(&topic, payload.as_bytes(), Some(count.to_be_bytes()));
        let published = Instant::now();
        publisher.write_all(&packet)?;
        match writes.recv_timeout(Duration::from_secs(3)) {
            Ok(received) => latencies.push(received - published),
            Err(_) if latencies.is_empty() => return Ok(None),
            Err(_) => return Err(format!("{} lost a command", contender.name()).into()),
        }
        publisher.read_exact(&mut [0; 4])?;
        sleep(Duration::from_millis(random.u64(50..100)));
    }
    Ok(Some(median(latencies)))
}

/// The median from starting the process to the subscriber's getting a state.
pub fn first_state(contender: &Contender) -> Result<Duration> {
    let once = |_| {
        let trial = Trial::start(contender, 10, 1000, false)?;
        Ok(*trial.states.first.get().ok_or("no state")? - trial.started)
    };
    (0..5).map(once).collect::<Result<_>>().map(median)
}

/// The time of one round over 16 NetSure packs at 9600 baud, and what its frames and the gaps between them take.
pub fn netsure_bus(binary: &Path) -> Result<(Duration, Duration)> {
    const PACKS: u8 = 16;
    let site = Site::start("gateway")?;
    let pack = |unit_id| Simulator::with_options(Options { unit_id, log: false, ..Options::new(Kind::NetSure) });
    let packs: Vec<_> = (38..38 + PACKS).map(pack).collect();
    let bus = {
        let _thread = site.simulator_thread();
        Endpoint::rtu(&packs).baud(9600).open_pty(None)?
    };
    let entry = |unit: u8| {
        let path = bus.path().display();
        format!(
            "- {{name: d{unit}, profile: vertiv-netsure-lithium, serial: {{path: {path}}}, unit_id: {unit}, poll_interval: 100ms, detail_interval: off}}\n"
        )
    };
    let states = site.count_states()?;
    let _gateway =
        site.run_bessgate(binary, 0, &format!("devices:\n{}", (38..38 + PACKS).map(entry).collect::<String>()))?;
    sleep(WARM_UP * 2);
    let (began, before) = (Instant::now(), states.get());
    sleep(WINDOW);
    let round = began.elapsed() * PACKS.into() / u32::try_from(states.get() - before)?.max(1);
    // A request of 8 bytes, a reply of 25, and 3.5 characters of silence after each; 10 bits a character.
    Ok((round, Duration::from_secs(u64::from(PACKS) * (8 + 25 + 7) * 10) / 9600))
}

pub fn median(mut values: Vec<Duration>) -> Duration {
    values.sort();
    values.get(values.len() / 2).copied().unwrap_or_default()
}
