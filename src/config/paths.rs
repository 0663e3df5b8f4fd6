//! Paths in the config.

use std::path::{Path, PathBuf};

use crate::yaml::{At, Problem, Text};

/// A relative path starts at `base_dir`.
pub fn resolve(text: &At<Text>, base_dir: &Path) -> Result<PathBuf, Problem> {
    if text.0.trim().is_empty() || text.0.contains(char::is_control) {
        return Err(text.problem("expected a path"));
    }
    Ok(base_dir.join(&text.0).components().collect())
}
