//! The one error of every file that the gateway reads.

use std::fmt;

/// Shown as `config.yaml, line 7: devices[0].timeout: needs a unit, ...`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    /// The file's name, or the environment variable's.
    pub file: String,
    pub line: Option<usize>,
    pub key: Option<String>,
    pub message: String,
}

impl Error {
    pub fn in_file(file: impl Into<String>, message: impl Into<String>) -> Self {
        Self { file: file.into(), line: None, key: None, message: message.into() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        if let Some(line) = self.line {
            write!(f, ", line {line}")?;
        }
        if let Some(key) = &self.key {
            write!(f, ": {key}")?;
        }
        write!(f, ": {}", self.message)
    }
}

impl std::error::Error for Error {}

/// The end of a message about a wrong name: the nearest right one, if any is near, and then all of them.
pub fn one_of<S: AsRef<str>>(given: &str, allowed: impl IntoIterator<Item = S>) -> String {
    let allowed: Vec<S> = allowed.into_iter().collect();
    let allowed: Vec<&str> = allowed.iter().map(AsRef::as_ref).collect();
    if allowed.is_empty() {
        return "there is none to choose from".into();
    }
    let list = allowed.join(", ");
    match nearest(given, &allowed) {
        Some(name) => format!("did you mean `{name}`? Allowed: {list}"),
        None => format!("allowed: {list}"),
    }
}

fn nearest<'a>(given: &str, allowed: &[&'a str]) -> Option<&'a str> {
    let given: String = given.chars().take(64).flat_map(char::to_lowercase).collect();
    let score = |name: &str| {
        let name = &name.to_lowercase();
        let likeness = strsim::normalized_damerau_levenshtein(&given, name);
        let is_part = given.len().min(name.len()) >= 3 && (name.contains(&given) || given.starts_with(name));
        if is_part { 0.6 + 0.4 * likeness } else { likeness }
    };
    let scored = allowed.iter().map(|name| (score(name), *name)).filter(|(score, _)| *score >= 0.6);
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}
