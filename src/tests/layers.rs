//! The rules of docs/architecture.md, checked on the source text: imports run one way, no files import each other,
//! and the core names no vendor. Test code is exempt.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use crate::vendors::{BUILTIN, builtin_profile};

/// A folder may import only from those before it.
const LAYERS: [&str; 15] = [
    "model", "yaml", "profile", "poll", "control", "vendors", "config", "link", "server", "store", "mqtt", "http",
    "gateway", "service", "cli",
];

/// Words in the names of makers and products that are also ordinary words here.
const ORDINARY_WORDS: [&str; 12] = [
    "generic",
    "ads",
    "tec",
    "energy",
    "solar",
    "power",
    "technology",
    "technologies",
    "alliance",
    "new",
    "any",
    "ess",
];

/// Such as `["config", "file", "device"]`.
type Module = Vec<String>;

#[derive(Clone)]
struct Tree(BTreeMap<Module, String>);

impl Tree {
    fn read() -> Self {
        let mut tree = Self(BTreeMap::new());
        tree.add_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
        tree
    }

    fn add_folder(&mut self, folder: &Path, parent: &[String]) {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
            let module = if name == "mod" { parent.to_vec() } else { [parent, std::slice::from_ref(&name)].concat() };
            if name.ends_with("tests") || parent.is_empty() && ["lib", "main"].contains(&name.as_str()) {
                continue;
            } else if path.is_dir() {
                self.add_folder(&path, &module);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let text = fs::read_to_string(&path).unwrap();
                self.0.insert(module, text.split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned());
            }
        }
    }

    /// The paths in a file that lead into this crate, from the crate's root.
    fn paths(&self, module: &Module) -> Vec<Module> {
        let lines = self.0[module].lines().map(|line| line.split("//").next().unwrap());
        let code = lines.collect::<Vec<_>>().join(" ").replace("::", " :: ");
        let spaced: String =
            code.chars().map(|c| if is_in_word(c) { c.to_string() } else { format!(" {c} ") }).collect();
        let (mut tokens, mut paths) = (spaced.split_whitespace().peekable(), Vec::new());
        while let Some(first) = tokens.next() {
            let child = [module.as_slice(), &[first.to_owned()]].concat();
            let start = match first {
                _ if tokens.peek() != Some(&"::") => continue,
                "crate" => Vec::new(),
                "self" => module.clone(),
                "super" => module[..module.len() - 1].to_vec(),
                _ if self.0.contains_key(&child) => child,
                _ => continue,
            };
            expand(start, &mut tokens, &mut paths);
        }
        paths
    }

    /// The file that defines what a path names, behind any `use` in a `mod.rs`.
    fn resolve(&self, path: &[String]) -> Option<Module> {
        let depth = (1..=path.len()).rev().find(|depth| self.0.contains_key(&path[..*depth]))?;
        let module = path[..depth].to_vec();
        let Some(item) = path.get(depth).filter(|item| !defines(&self.0[&module], item)) else { return Some(module) };
        let mut sources = self.paths(&module).into_iter().filter(|source| source != &path[..=depth]);
        let source = sources.find_map(|source| match source.split_last()? {
            (last, _) if last == item => self.resolve(&source),
            (last, file) if last == "*" && defines(self.0.get(file)?, item) => Some(file.to_vec()),
            _ => None,
        });
        source.or(Some(module))
    }

    fn wrong_way_imports(&self) -> BTreeSet<String> {
        let layer = |module: &Module| LAYERS.iter().position(|layer| *layer == module[0]);
        let mut faults = BTreeSet::new();
        for module in self.0.keys() {
            assert!(layer(module).is_some(), "src/{} is not in LAYERS", module[0]);
            let later = self.paths(module).into_iter().filter(|path| !path.is_empty() && layer(path) > layer(module));
            faults.extend(later.map(|path| format!("{} imports {}", module.join("::"), path.join("::"))));
        }
        faults
    }

    /// The files under a `mod.rs` are parts of its module, so they may use what it defines.
    fn cycles(&self) -> BTreeSet<String> {
        let imports_of = |module: &Module| -> BTreeSet<Module> {
            let files = self.paths(module).into_iter().filter_map(|path| self.resolve(&path));
            files.filter(|file| !module.starts_with(file)).collect()
        };
        let imports: BTreeMap<_, _> = self.0.keys().map(|module| (module, imports_of(module))).collect();
        let reachable_from = |start: &Module| {
            let (mut reached, mut open) = (BTreeSet::new(), Vec::from_iter(&imports[start]));
            while let Some(next) = open.pop() {
                if reached.insert(next) {
                    open.extend(&imports[next]);
                }
            }
            reached
        };
        let reachable: BTreeMap<_, _> = self.0.keys().map(|module| (module, reachable_from(module))).collect();
        let cycle_through = |module: &Module| {
            let members = reachable[module].iter().filter(|other| reachable[**other].contains(module));
            members.map(|member| member.join("::")).collect::<Vec<_>>().join(" <-> ")
        };
        self.0.keys().map(cycle_through).filter(|cycle| !cycle.is_empty()).collect()
    }

    fn vendor_names_in_the_core(&self) -> BTreeSet<String> {
        let mut names = BTreeSet::new();
        for profile in BUILTIN.iter().map(|builtin| builtin_profile(builtin.name).unwrap()) {
            names.extend(words(&profile.name).into_iter().take(1));
            names.extend(words(profile.manufacturer.as_deref().unwrap_or_default()).into_iter().take(1));
            names.insert(words(profile.driver.name).join(" "));
        }
        names.retain(|name| !ORDINARY_WORDS.contains(&name.as_str()));
        let mut faults = BTreeSet::new();
        for (module, text) in self.0.iter().filter(|(module, _)| !["vendors", "cli"].contains(&module[0].as_str())) {
            let text = format!(" {} ", words(text).join(" "));
            let is_named =
                |name: &&String| [name, &name.replace(' ', "")].iter().any(|n| text.contains(&format!(" {n} ")));
            faults.extend(names.iter().filter(is_named).map(|name| format!("{} names {name}", module.join("::"))));
        }
        faults
    }

    fn with(&self, file: &str, line: &str) -> Self {
        let mut tree = self.clone();
        *tree.0.get_mut(&file.split('/').map(String::from).collect::<Module>()).unwrap() += line;
        tree
    }
}

/// Reads the rest of a path, which may branch as in `::{a, b::c}`.
fn expand<'a>(
    mut path: Module,
    tokens: &mut std::iter::Peekable<impl Iterator<Item = &'a str>>,
    paths: &mut Vec<Module>,
) {
    while tokens.next_if_eq(&"::").is_some() {
        match tokens.next().unwrap() {
            "{" => {
                while let Some(token) = tokens.next().filter(|token| *token != "}") {
                    match token {
                        "," => {}
                        "as" => drop(tokens.next()),
                        "self" => paths.push(path.clone()),
                        name => expand([path.as_slice(), &[name.to_owned()]].concat(), tokens, paths),
                    }
                }
                return;
            }
            "super" => drop(path.pop()),
            name => path.push(name.to_owned()),
        }
    }
    paths.push(path);
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == ':'
}

fn defines(text: &str, item: &str) -> bool {
    ["struct", "enum", "trait", "type", "fn", "const", "static"].iter().any(|keyword| {
        let mut rests = text.lines().filter(|line| !line.starts_with([' ', '/']));
        rests.any(|line| {
            let rest = line.split_once(&format!("{keyword} {item}")).map(|(_, rest)| rest);
            rest.is_some_and(|rest| !rest.starts_with(|c: char| c.is_alphanumeric() || c == '_'))
        })
    })
}

fn words(text: &str) -> Vec<String> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
}

#[test]
fn imports_run_one_way() {
    assert_eq!(Tree::read().wrong_way_imports(), BTreeSet::new());
}

#[test]
fn no_files_import_each_other() {
    assert_eq!(Tree::read().cycles(), BTreeSet::new());
}

#[test]
fn the_core_names_no_vendor() {
    assert_eq!(Tree::read().vendor_names_in_the_core(), BTreeSet::new());
}

#[test]
fn each_rule_notices_a_breach() {
    let tree = Tree::read();
    let wrong_way =
        tree.with("model/unit", "use crate::{yaml::Text, config::{self, Settings as S}};").wrong_way_imports();
    assert!(wrong_way.contains("model::unit imports config::Settings"), "{wrong_way:?}");
    let inline = tree.with("poll/values", "fn f() { super::super::gateway::g() }").wrong_way_imports();
    assert!(inline.contains("poll::values imports gateway::g"), "{inline:?}");
    // Through the `pub use` of yaml/mod.rs.
    let cycles = tree.with("yaml/place", "use super::Source;").cycles();
    assert!(cycles.iter().any(|cycle| cycle.contains("yaml::place <-> yaml::source")), "{cycles:?}");
    let names = tree.with("model/unit", "// For the Eaton's meter, and a BMS Mini.").vendor_names_in_the_core();
    assert!(names.contains("model::unit names eaton") && names.contains("model::unit names bms mini"), "{names:?}");
}
