//! Pins values into every readable register of a list, and checks what the gateway makes of them.

use std::collections::{BTreeSet, HashMap};

use bessgate_sim::{Simulator, Space};
use serde_json::{Value, json};

use super::list::{Content, Entry, List};
use crate::model::modbus;
use crate::model::report::{Detail, PointValue};
use crate::tests::rig::{Rig, pass};

/// A little more than the default `detail_interval`.
const ROUND_S: u8 = 12;

/// Words to pin, and what they stand for.
struct Probe {
    words: Vec<u16>,
    meaning: Meaning,
}

enum Meaning {
    Number(f64),
    /// Whether the manual names the bit.
    Bit(bool),
    Code,
    Exactly(Value),
    /// The values of all points at the address, between commas.
    Joined(&'static str),
    NoValue,
}

struct Subject<'a> {
    entry: &'a Entry,
    probes: Vec<Probe>,
    /// The words that its bits and codes have given so far.
    names: BTreeSet<String>,
}

pub async fn check_published(list: &List, simulator: &Simulator, rig: &Rig) {
    // The gateway counts racks and modules before the registers that count them are tested.
    pass(2 * ROUND_S).await;
    let pin = |entry: &Entry, words: &[u16]| {
        simulator.override_registers(entry.space, entry.address - list.first_address, words);
    };
    let published = || list.entries.iter().filter(|entry| entry.is_published());
    let lengths: HashMap<_, _> = published().map(|entry| ((entry.space, entry.address), entry.length)).collect();
    let (gates, others): (Vec<_>, Vec<_>) = published()
        .map(|entry| Subject { entry, probes: probes(entry, list), names: BTreeSet::new() })
        .partition(|subject| subject.entry.option("gate").is_some());
    gates.iter().for_each(|gate| pin(gate.entry, &[gate.entry.option("gate").unwrap() as u16]));

    for mut subjects in [others, gates] {
        for round in 0.. {
            subjects.retain(|subject| round < subject.probes.len());
            if subjects.is_empty() {
                break;
            }
            subjects.iter().for_each(|subject| pin(subject.entry, &subject.probes[round].words));
            let details = rig.details_within(ROUND_S).await;
            let points = latest_points(&details);
            for (place, (group, points)) in &points {
                let is_listed = points.iter().all(|point| lengths.get(place) == Some(&(point.words.len() as u16)));
                assert!(is_listed, "{group} publishes what the list does not have: {points:?}");
            }
            for subject in &mut subjects {
                let entry = subject.entry;
                let (group, points) =
                    points.get(&(entry.space, entry.address)).unwrap_or_else(|| panic!("not published: {entry:?}"));
                let is_right = entry.group.as_ref().is_none_or(|expected| expected == group)
                    && points.iter().all(|point| point.words == subject.probes[round].words)
                    && subject.accepts(round, points);
                assert!(is_right, "{entry:?} with {:04X?} is in {group} as {points:?}", subject.probes[round].words);
            }
        }
    }
    assert_eq!(simulator.breaches(), []);
    assert_eq!(simulator.writes(), []);
}

/// The points of each group's last reading, by address, with the group's name.
fn latest_points(details: &[Detail]) -> HashMap<(Space, u16), (&str, Vec<&PointValue>)> {
    let latest: HashMap<&str, &Detail> = details.iter().map(|detail| (detail.group.as_str(), detail)).collect();
    let mut points = HashMap::new();
    for (group, detail) in latest {
        for point in &detail.points {
            let space = match point.space {
                modbus::Space::Input if group.ends_with("_meter") => Space::Meter,
                modbus::Space::Input => Space::Input,
                modbus::Space::Holding => Space::Holding,
                modbus::Space::Coil | modbus::Space::DiscreteInput => Space::Coil,
            };
            points.entry((space, point.address as u16)).or_insert((group, Vec::new())).1.push(point);
        }
    }
    points
}

impl Subject<'_> {
    fn accepts(&mut self, round: usize, points: &[&PointValue]) -> bool {
        let texts = || points.iter().map(|point| point.value.as_str().map_or(point.value.to_string(), str::to_owned));
        let joined = || texts().collect::<Vec<_>>().join(",");
        match (&self.probes[round].meaning, &self.entry.content, points) {
            (Meaning::Number(expected), Content::Number { unit, .. }, [point]) => {
                let has_unit = *unit == "-" || point.name.ends_with(&format!("_{unit}"));
                has_unit && point.value.as_f64().is_some_and(|got| (got - expected).abs() <= expected.abs() * 1e-12)
            }
            (Meaning::Bit(is_named), ..) => {
                let set = points.iter().flat_map(|point| match &point.value {
                    Value::Array(names) => names.iter().map(|name| name.as_str().unwrap().to_owned()).collect(),
                    Value::Bool(is_set) => is_set.then(|| point.name.to_string()).into_iter().collect(),
                    other => vec![format!("{other} is no list of names")],
                });
                let new: Vec<String> = set.filter(|name| self.names.insert(name.clone())).collect();
                match new.as_slice() {
                    [] => !is_named,
                    [name] => !name.contains(' ') && is_stand_in(name) != *is_named,
                    _ => false,
                }
            }
            (Meaning::Code, ..) => {
                points.iter().all(|point| point.value.is_string() || point.value.is_boolean())
                    && !texts().any(|word| is_stand_in(&word))
                    && self.names.insert(joined())
            }
            (Meaning::Exactly(expected), _, [point]) => point.value == *expected,
            (Meaning::Joined(expected), ..) => joined() == *expected,
            (Meaning::NoValue, ..) => points.iter().all(|point| point.value.is_null()),
            _ => false,
        }
    }
}

/// What a bit or a code without a name is called: `bit_7`, `unknown_7`, or `a007` on the Socomec.
fn is_stand_in(name: &str) -> bool {
    let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
    stem != name && ["bit_", "unknown_", "a", "s", "w"].contains(&stem)
}

/// Their values differ from one address to the next.
fn probes(entry: &Entry, list: &List) -> Vec<Probe> {
    let probe = |raw: i64, meaning| {
        let mut words: Vec<u16> = (0..entry.length).map(|index| (raw >> (16 * index)) as u16).collect();
        if !list.low_word_first {
            words.reverse();
        }
        Probe { words, meaning }
    };
    let mut probes: Vec<Probe> = match &entry.content {
        Content::Number { encoding, scale, .. } => {
            let (low, high) = entry.valid_range().unwrap_or(match *encoding {
                "u16" => (0, u16::MAX.into()),
                "i16" => (i16::MIN.into(), i16::MAX.into()),
                "u32" => (0, u32::MAX.into()),
                "i32" => (i32::MIN.into(), i32::MAX.into()),
                _ => (-1000, 1000),
            });
            let inset = 1 + i64::from(entry.address) % ((high - low) / 2).clamp(1, 97);
            let number = |raw: i64| match *encoding {
                "f32" => probe((raw as f32 + 0.25).to_bits().into(), Meaning::Number((raw as f64 + 0.25) * scale)),
                _ => probe(raw, Meaning::Number((raw + entry.option("offset").unwrap_or(0)) as f64 * scale)),
            };
            [low + inset, high - inset].map(number).into()
        }
        Content::Bits(named) => {
            let with = entry.option("with").unwrap_or(0);
            let bits = 0..16 * i64::from(entry.length);
            bits.map(|bit| probe(1 << bit | with, Meaning::Bit(named.contains(&bit)))).collect()
        }
        Content::Codes(codes) => codes.iter().map(|code| probe(*code, Meaning::Code)).collect(),
        Content::Text => {
            let text = format!("S{:0digits$}", entry.address, digits = usize::from(2 * entry.length - 1));
            let words = text.as_bytes().chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect();
            vec![Probe { words, meaning: Meaning::Exactly(json!(text)) }]
        }
        Content::Raw => {
            let words: Vec<u16> = entry.addresses().map(|(_, address)| !address).collect();
            vec![Probe { meaning: Meaning::Exactly(json!(words)), words }]
        }
        Content::Is { words, published } => {
            vec![Probe { words: words.iter().map(|word| *word as u16).collect(), meaning: Meaning::Joined(published) }]
        }
        Content::WriteOnly | Content::Zeroed | Content::LeftOut => Vec::new(),
    };
    probes.extend(entry.option("none").map(|marker| probe(marker, Meaning::NoValue)));
    probes
}
