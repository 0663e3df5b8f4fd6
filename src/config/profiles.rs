//! Finds the profile that a device names, and loads each only once.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::paths;
use crate::profile::Profile;
use crate::vendors::{self, BUILTIN};
use crate::yaml::{At, Problem, Text, one_of};

pub struct Profiles<'a> {
    base_dir: &'a Path,
    files: HashMap<PathBuf, Arc<Profile>>,
}

impl<'a> Profiles<'a> {
    pub fn new(base_dir: &'a Path) -> Self {
        Self { base_dir, files: HashMap::new() }
    }

    /// The profile, and its file unless it is built in.
    pub fn find(&mut self, name: &At<Text>) -> Result<(Arc<Profile>, Option<PathBuf>), Problem> {
        if !name.0.contains(['/', '.']) {
            let profile = vendors::builtin_profile(&name.0.trim().replace(['_', ' '], "-")).ok_or_else(|| {
                let choice = one_of(&name.0, BUILTIN.iter().map(|builtin| builtin.name));
                name.problem(format!("unknown profile; {choice}, or the path of a file such as ./my-battery.yaml"))
            })?;
            return Ok((profile, None));
        }
        let path = paths::resolve(name, self.base_dir)?;
        let profile = match self.files.get(&path) {
            Some(profile) => Arc::clone(profile),
            None => vendors::load_profile(&path).map_err(|error| name.problem(error.to_string()))?,
        };
        self.files.insert(path.clone(), Arc::clone(&profile));
        Ok((profile, Some(path)))
    }
}
