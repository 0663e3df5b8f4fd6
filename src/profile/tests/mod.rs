mod mistakes;
mod reference;
mod writes;

use std::sync::Arc;

use super::{Error, Profile};
use crate::vendors::{self, BUILTIN, builtin_profile, load_profile};
use crate::yaml::Source;

impl Profile {
    pub fn parse(file_name: &str, bytes: &[u8]) -> Result<Arc<Self>, Error> {
        vendors::compile_profile(&Source::from_bytes(file_name, bytes)?)
    }
}

#[test]
fn every_built_in_profile_compiles_under_its_own_name() {
    for builtin in BUILTIN {
        let profile = Profile::parse(builtin.name, builtin.source.as_bytes()).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(profile.name, builtin.name);
    }
}

#[test]
fn a_built_in_profile_is_compiled_once_and_found_in_any_case() {
    assert!(Arc::ptr_eq(&builtin_profile("ADS-TEC-StoraXe").unwrap(), &builtin_profile("ads-tec-storaxe").unwrap()));
    assert_eq!(builtin_profile("storaxe"), None);
}

#[test]
fn every_built_in_control_says_how_the_device_ends_it_within_five_minutes() {
    for profile in BUILTIN.iter().map(|builtin| builtin_profile(builtin.name).unwrap()) {
        let Some(control) = &profile.control else { continue };
        let after = control.device_timeout.as_ref().unwrap_or_else(|| panic!("{} is silent", profile.name)).after;
        assert!(after.is_none_or(|after| after.as_secs() <= 300), "{}", profile.name);
    }
}

#[test]
fn the_readme_says_how_far_each_profile_is_confirmed() {
    for profile in BUILTIN.iter().map(|builtin| builtin_profile(builtin.name).unwrap()) {
        let mut lines = include_str!("../../../README.md").lines();
        let row =
            lines.find(|line| line.contains(&format!("| `{}` |", profile.name))).unwrap_or_default().to_lowercase();
        assert!(!profile.confirmed_by.is_empty(), "{} has no `confirmed_by`", profile.name);
        assert!(row.ends_with(&format!("| {} |", profile.confirmation())), "{}: {row}", profile.name);
    }
}

#[test]
fn a_missing_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    assert!(load_profile(&folder.path().join("gone.yaml")).unwrap_err().to_string().contains("gone.yaml"));
}

#[test]
fn the_first_profile_of_the_guide_compiles() {
    let guide = include_str!("../../../docs/profiles.md");
    let yaml = guide.split("```yaml\n").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(Profile::parse("guide", yaml.as_bytes()).unwrap().groups(), ["battery"]);
}
