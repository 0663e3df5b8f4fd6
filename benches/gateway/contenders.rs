//! The programs that are compared, each set to the same job.

use std::fmt::Write as _;
use std::path::{Path, PathBuf};
use std::process::Command;

use bessgate_bench::Result;
use bessgate_bench::process::{Process, run, scratch};
use bessgate_bench::site::{PREFIX, Site};

/// The 20 registers of the Socomec's supervision table that the peers publish.
const FIELDS: [u16; 20] = [0, 2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 13, 14, 15, 17, 18, 19, 20, 22, 25];
const SUPERVISION: u16 = 0x1150;
pub const POWER_SETPOINT: u16 = 0x1102;

pub enum Contender {
    Floor,
    Bessgate { binary: PathBuf, qos: u8 },
    Modbus4mqtt(PathBuf),
    Modpoll(PathBuf),
}

pub struct Job<'a> {
    pub ports: &'a [u16],
    pub interval_ms: u32,
    pub takes_commands: bool,
}

/// Each in an environment of its own, since they need different versions of pymodbus.
pub fn install_peers() -> Result<[Contender; 2]> {
    let install = |name: &str, version: &str| -> Result<PathBuf> {
        let environment = scratch().join(format!("{name}-{version}"));
        let program = environment.join("bin").join(name);
        if !program.exists() {
            run(Command::new("python3").args(["-m", "venv"]).arg(&environment))?;
            run(Command::new(environment.join("bin/pip")).args(["-q", "install", &format!("{name}=={version}")]))?;
        }
        Ok(program)
    };
    Ok([Contender::Modbus4mqtt(install("modbus4mqtt", "0.7.1")?), Contender::Modpoll(install("modpoll", "1.6.0")?)])
}

impl Contender {
    pub fn name(&self) -> String {
        match self {
            Self::Floor => "floor".into(),
            Self::Bessgate { qos, .. } => format!("bessgate, QoS {qos}"),
            Self::Modbus4mqtt(_) => "modbus4mqtt 0.7.1".into(),
            Self::Modpoll(_) => "modpoll 1.6.0".into(),
        }
    }

    pub fn needs_a_process_per_device(&self) -> bool {
        matches!(self, Self::Modbus4mqtt(_) | Self::Modpoll(_))
    }

    pub fn start(&self, site: &Site, job: &Job) -> Result<Vec<Process>> {
        let devices = job.ports.iter().copied().enumerate();
        match self {
            Self::Floor => {
                let mut command = Command::new(std::env::current_exe()?);
                command.args(["floor", &site.broker_port.to_string(), &job.interval_ms.to_string()]);
                Ok(vec![site.spawn("floor", command.args(job.ports.iter().map(u16::to_string)))?])
            }
            Self::Bessgate { binary, qos } => {
                let mut config = "devices:\n".to_owned();
                for (index, port) in devices {
                    writeln!(
                        config,
                        "- {{name: d{index}, profile: socomec-sunsys-pcs2, tcp: '127.0.0.1:{port}', poll_interval: {}ms, \
                         detail_interval: off, options: {{watchdog_confirmed: true}}, control: {{enabled: {}}}}}",
                        job.interval_ms, job.takes_commands
                    )?;
                }
                Ok(vec![site.run_bessgate(binary, *qos, &config)?])
            }
            Self::Modbus4mqtt(program) => devices.map(|device| modbus4mqtt(program, site, job, device)).collect(),
            Self::Modpoll(program) => devices.map(|device| modpoll(program, site, job, device)).collect(),
        }
    }

    /// The topic and payload that set the first device's power.
    pub fn command(&self, value: u16) -> (String, String) {
        match self {
            Self::Modpoll(_) => (
                format!("{PREFIX}/d0/set"),
                format!(r#"{{"object_type": "holding_register", "address": {POWER_SETPOINT}, "value": {value}}}"#),
            ),
            _ => (format!("{PREFIX}/d0/set/power_w"), value.to_string()),
        }
    }
}

fn modbus4mqtt(program: &Path, site: &Site, job: &Job, (index, port): (usize, u16)) -> Result<Process> {
    let seconds = f64::from(job.interval_ms) / 1000.0;
    // Its reads are aligned to this many registers, and more would cross the Socomec's tables.
    let mut config = format!("ip: 127.0.0.1\nport: {port}\nupdate_rate: {seconds}\nscan_batching: 16\nregisters:\n");
    for address in FIELDS.map(|offset| SUPERVISION + offset) {
        writeln!(
            config,
            "- {{pub_topic: d{index}/state, json_key: r{address}, address: {address}, pub_only_on_change: false}}"
        )?;
    }
    if job.takes_commands {
        writeln!(config, "- {{set_topic: d{index}/set/power_w, address: {POWER_SETPOINT}}}")?;
    }
    let mut command = Command::new(program);
    command.args(["--hostname", "127.0.0.1", "--port", &site.broker_port.to_string(), "--mqtt_topic_prefix", PREFIX]);
    site.spawn(&format!("d{index}"), command.arg("--config").arg(site.write(&format!("d{index}.yaml"), &config)?))
}

fn modpoll(program: &Path, site: &Site, job: &Job, (index, port): (usize, u16)) -> Result<Process> {
    let mut config = format!("device,d{index},1\npoll,holding_register,{SUPERVISION},26,BE_BE\n");
    for address in FIELDS.map(|offset| SUPERVISION + offset) {
        writeln!(config, "ref,r{address},{address},uint16,r")?;
    }
    let flags = format!(
        "--daemon --loglevel WARNING --rate {} --interval 0 --tcp 127.0.0.1 --tcp-port {port} --mqtt-version 5.0 \
         --mqtt-host 127.0.0.1 --mqtt-port {} --mqtt-clientid d{index} \
         --mqtt-publish-topic-pattern {PREFIX}/d{index}/state --mqtt-subscribe-topic-pattern {PREFIX}/+/set",
        f64::from(job.interval_ms) / 1000.0,
        site.broker_port
    );
    let mut command = Command::new(program);
    command.args(flags.split(' ')).arg("--config").arg(site.write(&format!("d{index}.csv"), &config)?);
    site.spawn(&format!("d{index}"), &mut command)
}
