//! 2,000 devices under faults, setpoints and broker outages. Fails unless memory and descriptors stay flat.
//!
//! A number after `--` sets the minutes; the default is 20.

use std::fmt::Write as _;
use std::io::Write as _;
use std::net::Ipv4Addr;
use std::thread::sleep;
use std::time::{Duration, Instant};

use bessgate_bench::process::build_bessgate;
use bessgate_bench::site::{PREFIX, Site, wait_until};
use bessgate_bench::{Result, arguments, mqtt};
use bessgate_sim::{Endpoint, Fault, Kind, Options, Rule, Simulator, TcpServer};
use fastrand::Rng;

const DEVICES: usize = 2000;
const FAULTS_A_SECOND: usize = 30;
const SETPOINTS_A_SECOND: usize = 100;
/// Of each four minutes, the broker is away for these seconds.
const BROKER_AWAY: std::ops::Range<u64> = 70..100;
const MEMORY_GROWTH_ALLOWED: f64 = 1.05;

const FAULTS: [Fault; 13] = [
    Fault::Silent,
    Fault::ReplyLost,
    Fault::Late(Duration::from_millis(1500)),
    Fault::Repeated(Duration::from_millis(30)),
    Fault::Short,
    Fault::Truncated,
    Fault::Garbage,
    Fault::OtherUnit,
    Fault::BadCrc,
    Fault::HalfOpen,
    Fault::Close,
    Fault::Exception(4),
    Fault::Exception(6),
];

fn main() -> Result<()> {
    let minutes: u64 = arguments().first().map_or(Ok(20), |minutes| minutes.parse())?;
    if minutes < 4 {
        return Err("it takes four minutes to have two halves to compare".into());
    }
    let binary = build_bessgate()?;
    let mut site = Site::start("soak")?;
    let kinds = Kind::ALL.into_iter().cycle().take(DEVICES);
    let units: Vec<_> =
        kinds.map(|kind| Simulator::with_options(Options { log: false, ..Options::new(kind) })).collect();
    let (devices, _servers) = serve(&site, &units)?;
    let config = format!("state_dir: {:?}\nbuffer: {{max_size: 40MB}}\ndevices:\n{devices}", site.path("state"));
    let gateway = site.run_bessgate(&binary, 1, &config)?;

    println!("| Minute | Memory (PSS) | Most descriptors | Requests so far |\n|---|---|---|---|");
    let (mut random, began) = (Rng::with_seed(1), Instant::now());
    let (mut memory, mut descriptors, mut most_descriptors) = (Vec::new(), Vec::new(), 0);
    let (mut faults, mut commands) = (0, 0);
    for second in 1..=minutes * 60 {
        sleep((began + Duration::from_secs(second)).saturating_duration_since(Instant::now()));
        match second % 240 {
            phase if phase == BROKER_AWAY.start => site.stop_broker(),
            phase if phase == BROKER_AWAY.end => site.start_broker()?,
            phase if BROKER_AWAY.contains(&phase) => {}
            _ => commands += send_setpoints(&site, &mut random)?,
        }
        for _ in 0..FAULTS_A_SECOND {
            units[random.usize(..DEVICES)].inject(FAULTS[random.usize(..FAULTS.len())].times(random.u32(1..5)));
            faults += 1;
        }
        most_descriptors = most_descriptors.max(gateway.descriptors()?);
        if second % 120 == 0 {
            memory.push(gateway.memory_mb()?);
            descriptors.push(std::mem::take(&mut most_descriptors));
            let requests: u64 = units.iter().map(Simulator::request_count).sum();
            let last = memory.len() - 1;
            println!("| {} | {:.1} MB | {} | {requests} |", second / 60, memory[last], descriptors[last]);
        }
    }

    units.iter().for_each(Simulator::clear_faults);
    wait_until("every lease to be released", || !units.iter().any(Simulator::under_remote_control))?;
    let breaches = units.iter().flat_map(Simulator::breaches).filter(|breach| breach.rule == Rule::Pacing).count();
    println!("\n{faults} faults, {commands} setpoints, {breaches} breaches of pacing; every lease was released.");

    let (early, late) = memory.split_at(memory.len() / 2);
    let peak = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
    let (early_descriptors, late_descriptors) = descriptors.split_at(descriptors.len() / 2);
    // Those of the last second's faults may be in the middle of being replaced.
    let descriptors_grew =
        late_descriptors.iter().max().copied() > early_descriptors.iter().max().map(|most| most + FAULTS_A_SECOND);
    if peak(late) > peak(early) * MEMORY_GROWTH_ALLOWED || descriptors_grew || breaches > 0 {
        return Err("the second half used more than the first, or the pacing was broken".into());
    }
    Ok(())
}

/// Returns their entries for the config. The bare batteries speak RTU over TCP.
fn serve(site: &Site, units: &[Simulator]) -> Result<(String, Vec<TcpServer>)> {
    let _thread = site.simulator_thread();
    let (mut entries, mut all_servers) = (String::new(), Vec::new());
    for (index, unit) in units.iter().enumerate() {
        let is_bare = matches!(unit.kind(), Kind::BmsMini | Kind::NetSure);
        let servers = if is_bare {
            vec![Endpoint::rtu(std::slice::from_ref(unit)).listen((Ipv4Addr::LOCALHOST, 0).into())?]
        } else {
            unit.listen(Ipv4Addr::LOCALHOST)?
        };
        let (key, control) =
            if is_bare { ("rtu_over_tcp", "") } else { ("tcp", "control: {enabled: true, grace: 10s}, ") };
        let options = match servers.as_slice() {
            [_, meter, control] => {
                format!("meter_port: {}, control_port: {}", meter.address().port(), control.address().port())
            }
            _ => String::new(),
        };
        let (profile, address) = (unit.kind().profile(), servers[0].address());
        writeln!(
            entries,
            "- {{name: d{index}, profile: {profile}, {key}: '{address}', {control}options: {{{options}}}}}"
        )?;
        all_servers.extend(servers);
    }
    Ok((entries, all_servers))
}

/// Those for the bare batteries are rejected, which is part of the load.
fn send_setpoints(site: &Site, random: &mut Rng) -> Result<usize> {
    let mut publisher = mqtt::connect(site.broker_port, "publisher", "nothing", 0)?;
    for _ in 0..SETPOINTS_A_SECOND {
        let command = format!(r#"{{"power_w": {}, "ttl_s": {}}}"#, random.i32(-50_000..50_000), random.u8(2..30));
        publisher.write_all(&mqtt::publish(
            &format!("{PREFIX}/d{}/set", random.usize(..DEVICES)),
            command.as_bytes(),
            None,
        ))?;
    }
    Ok(SETPOINTS_A_SECOND)
}
