//! The configs and commands that the docs show, as a reader would use them.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::program::{Finished, bessgate, finish};
use crate::support::{Gateway, Process, Site, wait_for};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const PACKAGED_CONFIG: &str = "/etc/bessgate/config.yaml";
const ADDRESS_FLAGS: [&str; 3] = ["--tcp", "--rtu-over-tcp", "--serial"];

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(Path::new(ROOT).join(path)).unwrap()
}

fn pages() -> Vec<PathBuf> {
    let folders = ["", "docs", "docs/devices"].map(|folder| fs::read_dir(Path::new(ROOT).join(folder)).unwrap());
    let files = folders.into_iter().flatten().map(|entry| entry.unwrap().path());
    files.filter(|file| file.extension().is_some_and(|extension| extension == "md")).collect()
}

/// Each block's language and text.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("\n```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap_or((block, "")))
}

fn has_key(yaml: &str, key: &str) -> bool {
    yaml.lines().any(|line| line.starts_with(&format!("{key}:")))
}

/// The words of each command of a block, without `sudo`. `|` and `>` stay, as words.
fn commands(block: &str) -> Vec<Vec<String>> {
    let words = |command: &str| {
        let quoted = command.split('\'').enumerate().flat_map(|(index, part)| match index % 2 {
            0 => part.split_whitespace().collect(),
            _ => vec![part],
        });
        quoted.take_while(|word| *word != "#").filter(|word| *word != "sudo").map(String::from).collect::<Vec<_>>()
    };
    let block = block.replace("\\\n", " ");
    block.lines().flat_map(|line| line.split(" && ")).map(words).filter(|words| !words.is_empty()).collect()
}

fn arguments(command: &[String]) -> Vec<String> {
    command[1..].iter().take_while(|word| !["|", ">", ">>", "&"].contains(&word.as_str())).cloned().collect()
}

fn value_of<'a>(words: &'a [String], flag: &str) -> Option<&'a str> {
    words.iter().position(|word| word == flag).map(|index| words[index + 1].as_str())
}

/// Has the files that the examples name.
fn reader_folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("my-battery.yaml"), read("config/examples/my-battery.yaml")).unwrap();
    fs::write(folder.path().join("mqtt-password"), "secret").unwrap();
    folder
}

#[test]
fn every_config_and_profile_passes_check() {
    let folder = reader_folder();
    let mut checked = 0;
    for page in pages() {
        for (_, yaml) in blocks(&read(&page)).filter(|(language, _)| *language == "yaml") {
            let is_config =
                ["devices", "mqtt", "state_dir", "home_assistant", "http"].iter().any(|key| has_key(yaml, key));
            let text = if is_config || has_key(yaml, "name") && has_key(yaml, "tables") {
                yaml.to_owned()
            } else if has_key(yaml, "control") && yaml.contains("enabled:") {
                format!(
                    "devices:\n- name: a\n  profile: ads-tec-storaxe\n  tcp: 192.0.2.1\n  {}",
                    yaml.replace('\n', "\n  ")
                )
            } else {
                continue;
            };
            fs::write(folder.path().join("block.yaml"), text).unwrap();
            let run = finish(bessgate().current_dir(&folder).args(["check", "block.yaml"]));
            // The keys are checked before the certificates, which a reader brings.
            let lacks_certificate = run.stderr.contains("mqtt.tls.") && run.stderr.contains("cannot read the file");
            assert!(run.status == Some(0) || lacks_certificate, "{}:\n{yaml}\n{}", page.display(), run.stderr);
            checked += 1;
        }
    }
    assert!(checked >= 15, "{checked}");
}

#[test]
fn every_command_has_valid_flags() {
    let folder = reader_folder();
    let mut checked = 0;
    for page in pages() {
        let text = read(&page);
        let commands = blocks(&text).filter(|(language, _)| *language == "sh").flat_map(|(_, block)| commands(block));
        for command in commands.filter(|command| command[0] == "bessgate") {
            let run = finish(bessgate().current_dir(&folder).args(arguments(&command)).arg("--help"));
            assert_eq!(run.status, Some(0), "{}: {command:?}: {}", page.display(), run.stderr);
            checked += 1;
        }
    }
    assert!(checked >= 20, "{checked}");
}

#[test]
fn the_gateway_logs_in_with_the_user_name_of_the_example_acl() {
    let acl = read("config/examples/mosquitto.acl");
    let gateway = acl.split("\nuser ").find(|user| user.contains("topic write bessgate/+/state")).unwrap();
    for page in ["docs/installation.md", "config/config.yaml"].map(read) {
        let name = page.split("username: ").nth(1).unwrap().split_whitespace().next();
        assert_eq!(name, gateway.split_whitespace().next());
    }
}

/// Follows one page from top to bottom, with simulators in place of its addresses.
struct Reader {
    folder: TempDir,
    site: Site,
    /// As the page has it, with the page's addresses.
    config: String,
    /// By the arguments of `simulate`, with the entry of `devices` that each has printed.
    simulators: HashMap<Vec<String>, (Process, Value)>,
    gateway: Option<Gateway>,
}

impl Reader {
    fn follow(page: &str, first_config: String) {
        let mut reader = Self {
            folder: reader_folder(),
            site: Site::new(),
            config: first_config,
            simulators: HashMap::new(),
            gateway: None,
        };
        let mut count = 0;
        for (language, block) in blocks(&read(page)) {
            if language == "yaml" && has_key(block, "devices") {
                reader.stop_gateway();
                reader.config = block.to_owned();
            } else if language == "sh" {
                count += commands(block).iter().filter(|command| reader.run(command)).count();
            }
        }
        assert!(count >= 2, "{page} has no commands to run");
    }

    /// Returns whether the command is one that this test can run. The package's tests cover `apt` and `systemctl`.
    fn run(&mut self, command: &[String]) -> bool {
        let topic = value_of(command, "-t").and_then(|topic| topic.strip_prefix("bessgate/"));
        match (command[0].as_str(), topic) {
            ("bessgate", _) => self.run_bessgate(command),
            ("mosquitto_sub", Some(topic)) => {
                let name = self.start_gateway();
                self.site.client.next(&topic.replace('+', &name), 1);
            }
            ("mosquitto_pub", Some(topic)) => {
                self.start_gateway();
                let payload = serde_json::from_str(value_of(command, "-m").unwrap()).unwrap();
                self.site.client.apply(topic.strip_suffix("/set").unwrap(), payload);
            }
            _ => return false,
        }
        true
    }

    fn run_bessgate(&mut self, command: &[String]) {
        let mut args = arguments(command);
        let name = args[0].clone();
        if name == "simulate" {
            drop(self.simulate(&args[1..]));
            return;
        }
        let address = args.iter().position(|word| ADDRESS_FLAGS.contains(&word.as_str()));
        match name.as_str() {
            "watch" | "set" => drop(self.start_gateway()),
            "check" | "profiles" => {}
            _ => self.stop_gateway(),
        }
        if let Some(index) = address {
            self.replace_address(&mut args, index);
        } else if name != "profiles" && !args.iter().any(|word| word.ends_with(".yaml")) {
            let config = self.simulated_config().to_string();
            fs::write(self.folder.path().join("simulated.yaml"), config).unwrap();
            args.extend(["--config", "simulated.yaml"].map(String::from));
        }
        args.extend((name == "watch").then(|| "--once".to_owned()));
        let run = self.finish(&args);
        assert_eq!(run.status, Some(0), "{command:?}: {run:?}");
        if command.ends_with(&["|", "tee", "-a", PACKAGED_CONFIG].map(String::from)) {
            self.config += &run.stdout;
        }
    }

    fn program(&self) -> Command {
        let mut program = bessgate();
        program.current_dir(&self.folder);
        program
    }

    fn finish(&self, args: &[String]) -> Finished {
        finish(self.program().args(args))
    }

    /// On free ports, and with any symlink in the reader's folder.
    fn simulate(&self, args: &[String]) -> (Process, Value) {
        let mut args: Vec<_> =
            args.iter().map(|word| word.replace("/tmp/", "./")).filter(|word| word != "--json").collect();
        if !args.iter().any(|word| word == "--serial" || word == "--port") {
            args.push("--port=0".into());
        }
        let process = Process::spawn(self.program().args(["simulate", "--json"]).args(args));
        let config: Value =
            wait_for("the simulators' config", || serde_json::from_str(process.log().lines().next()?).ok());
        (process, config["devices"][0].clone())
    }

    fn device(&mut self, profile: &str, unit_id: Option<&str>, flag: &str) -> Value {
        let product = unit_id.map_or(profile.to_owned(), |id| format!("{profile}:{id}"));
        let args: Vec<_> = [product, flag.to_owned()].into_iter().filter(|word| word != "--tcp").collect();
        if !self.simulators.contains_key(&args) {
            self.simulators.insert(args.clone(), self.simulate(&args));
        }
        self.simulators[&args].1.clone()
    }

    fn replace_address(&mut self, args: &mut Vec<String>, index: usize) {
        let flag = args[index].clone();
        let usual = if flag == "--tcp" { "socomec-sunsys-pcs2" } else { "vertiv-netsure-lithium" };
        let entry = self.device(value_of(args, "--profile").unwrap_or(usual), value_of(args, "--unit"), &flag);
        let address =
            [&entry["tcp"], &entry["rtu_over_tcp"], &entry["serial"]["path"]].into_iter().find_map(Value::as_str);
        args[index + 1] = address.unwrap().to_owned();
        if args[0] == "scan" && flag == "--serial" && value_of(args, "--units").is_none() {
            // A whole bus would take over a minute.
            args.push("--units=39".into());
        }
        if args[0] == "scan" && flag != "--tcp" {
            args.push("--timeout=1s".into());
        }
    }

    /// The page's config with our broker, and a simulator for each of its devices, which must use `tcp`.
    fn simulated_config(&mut self) -> Value {
        fs::write(self.folder.path().join("page.yaml"), &self.config).unwrap();
        let run = self.finish(&["check", "--json", "page.yaml"].map(String::from));
        let checked: Value = serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{}\n{run:?}", self.config));
        let mut devices = checked["settings"]["devices"].clone();
        for device in devices.as_array_mut().unwrap() {
            device["tcp"] = self.device(device["profile"].as_str().unwrap(), None, "--tcp")["tcp"].clone();
        }
        json!({"mqtt": {"url": format!("mqtt://127.0.0.1:{}", self.site.broker.port())}, "devices": devices})
    }

    /// Returns the name of its first device, once that is online.
    fn start_gateway(&mut self) -> String {
        let config = self.simulated_config();
        let name = config["devices"][0]["name"].as_str().unwrap().to_owned();
        if self.gateway.is_none() {
            self.site.client.forget();
            self.gateway = Some(Gateway::start(&config.to_string()));
            self.site.client.until(&format!("{name}/state"), |_| true);
            self.site.client.until_latest("status", "online");
        }
        name
    }

    fn stop_gateway(&mut self) {
        if let Some(mut gateway) = self.gateway.take() {
            assert_eq!(gateway.terminate(), Some(0));
        }
    }
}

fn config_of_the_readme() -> String {
    blocks(&read("README.md")).find(|(_, block)| has_key(block, "devices")).unwrap().1.to_owned()
}

#[test]
fn the_readme_can_be_followed() {
    Reader::follow("README.md", read("config/config.yaml"));
}

#[test]
fn the_installation_can_be_followed() {
    Reader::follow("docs/installation.md", read("config/config.yaml"));
}

#[test]
fn the_examples_of_the_commands_run() {
    Reader::follow("docs/commands.md", config_of_the_readme());
}

#[test]
fn the_steps_to_add_a_device_run() {
    Reader::follow("CONTRIBUTING.md", config_of_the_readme());
}
