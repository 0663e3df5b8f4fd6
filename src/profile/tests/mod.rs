use super::*;

#[test]
fn every_built_in_profile_compiles_under_its_own_name() {
    for builtin in &BUILTIN {
        let profile = Profile::parse(builtin.name, builtin.source.as_bytes()).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(profile.name, builtin.name);
    }
}
