//! No text makes the loader panic.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use super::*;

fn load_and_use(text: &str) {
    match load_text(text) {
        Ok(settings) => {
            warnings(&settings);
            let printed = serde_saphyr::to_string(&effective(&settings)).unwrap();
            assert_eq!(load_text(&printed).unwrap().devices.len(), settings.devices.len());
        }
        Err(error) => assert!(error.to_string().starts_with("site.yaml"), "{error}"),
    }
}

fn odd_value() -> impl Strategy<Value = String> {
    let extremes = vec![
        "-2147483648",
        "2147483647",
        "-0",
        "1e308",
        "0x",
        "18446744073709551615s 1000ms",
        "0.00000000000000000000001h",
        "99999999999999999999999TB",
        "'mqtt://%é:%f@[::1%]:'",
        "&a [*a]",
        "",
    ];
    prop_oneof![
        select(extremes).prop_map(String::from),
        "[-+.0-9]{1,22} ?(ns|ms|s|h|y|MB)?",
        "[ -~]{0,12}",
        "\\PC{0,6}"
    ]
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_text(text in r"(\PC|[\x00-\x7f]|[-:\[\]{}&*!|>\n ]|devices: |<<: ){0,60}") {
        load_and_use(&text);
    }

    #[test]
    fn any_value_under_any_key(which: Index, value in odd_value()) {
        let starts: Vec<_> = EVERY_KEY.match_indices(": ").map(|(at, _)| at + 2).collect();
        let (before, rest) = EVERY_KEY.split_at(*which.get(&starts));
        load_and_use(&format!("{before}{value}{}", &rest[rest.find([',', '}', '\n']).unwrap()..]));
    }
}
