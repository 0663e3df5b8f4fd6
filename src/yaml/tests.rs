use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

use super::*;

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Sample {
    password: Option<Text>,
    count: Option<Int<u8>>,
    scale: Option<Float>,
    enabled: Option<Flag>,
    timeout: Option<At<Time>>,
    size: Option<Size>,
    order: Option<Word<Order>>,
    names: BTreeMap<At<String>, Int<u8>>,
    parts: Vec<At<Sample>>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Order {
    HighFirst,
    LowFirst,
}

fn parse(text: &str) -> Result<Sample, Error> {
    Source::new("a.yaml", text).parse()
}

fn message(text: &str) -> String {
    parse(text).unwrap_err().to_string()
}

#[test]
fn spellings_with_one_meaning_read_the_same() {
    for (clean, others) in [
        (
            "count: 32",
            &["count: '32'", "count: 0x20", "count: \"0X20\"", "count: 032", "count: +32", "count: 32.0"][..],
        ),
        ("scale: 1500", &["scale: '1500.0'", "scale: 1.5e3", "scale: 1_500", "scale: 0x5DC"]),
        ("enabled: true", &["enabled: yes", "enabled: On", "enabled: 'TRUE'", "enabled:\ttrue\t# why"]),
        ("timeout: 1500ms", &["timeout: 1.5s", "timeout: 1500 ms", "timeout: '1s 500MS'", "timeout: 1.5 seconds"]),
        ("timeout: 900s", &["timeout: 15m", "timeout: 15M", "timeout: 15 min", "timeout: .25h"]),
        ("size: 1500000B", &["size: 1.5MB", "size: 1500 kb", "size: 1.5M"]),
        ("order: low_first", &["order: Low-First", "order: LOW FIRST"]),
        ("parts: [{count: 1}]", &["x-a: &a {count: 1}\nparts: [*a]", ".a: &a {count: 1}\nparts:\n- <<: *a"]),
        ("{}", &["", "# nothing\n", "---\n", "count:\n"]),
    ] {
        for other in others {
            assert_eq!(parse(other).unwrap(), parse(clean).unwrap(), "{other}");
        }
    }
    let sample = parse("password: 007\ntimeout: 1.5s\nsize: 2MiB\ncount: 0x20").unwrap();
    assert_eq!(sample.password, Some(Text("007".into())));
    assert_eq!(sample.timeout.unwrap().0, Duration::from_millis(1500));
    assert_eq!((sample.size, sample.count), (Some(Size(2_097_152)), Some(Int(32))));
}

#[test]
fn spaces_from_a_web_page_read_as_plain_ones() {
    let clean = "x-a: &a {count: 1, scale: 2 } # why\nparts:\n  - <<: *a\n    timeout: 15 min \n  - order: low first\npassword: 'b'\n";
    for space in ["\u{a0}", "\u{202f}", "\u{2009}", "\u{3000}", " \u{200b}"] {
        let pasted = clean.replace(' ', space).replace("\u{200b}min", "min").replace("\u{200b}first", "first");
        assert_eq!(parse(&pasted).unwrap(), parse(clean).unwrap(), "{space:?}");
    }
    for (given, password) in
        [("a\u{a0}b", "a\u{a0}b"), ("'\u{a0}a'':\u{a0}'", "\u{a0}a':\u{a0}"), ("\"\\\":\u{a0}\"", "\":\u{a0}")]
    {
        assert_eq!(parse(&format!("password:\u{a0}{given}")).unwrap().password, Some(Text(password.into())));
    }
}

#[test]
fn durations_and_sizes_read_back_as_displayed() {
    for text in ["0s", "0.25ms", "500ms", "1.5s", "90s", "15m", "24h"] {
        assert_eq!(text.parse::<Time>().unwrap().to_string(), text);
    }
    for text in ["256MB", "256MiB", "1500MB", "1001B"] {
        assert_eq!(text.parse::<Size>().unwrap().to_string(), text);
    }
}

#[test]
fn every_encoding_gives_the_same_text() {
    let text = "# Süd €\npassword: é\n";
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let marked = format!("\u{feff}{text}");
    for bytes in [
        marked.clone().into_bytes(),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        b"# S\xfcd \x80\npassword: \xe9\n".to_vec(),
        b"# S\xfcd \x80\npassword: \xc3\xa9\n".to_vec(),
    ] {
        assert_eq!(encoding::decode(&bytes).as_deref(), Some(text));
    }
    assert_eq!(encoding::decode(b"\x7fELF\x02\0\0\0"), None);
}

#[test]
fn errors_name_the_line_the_key_and_what_is_allowed() {
    for (text, expected) in [
        ("count: 1\r\ntimeout: 5", "a.yaml, line 2: timeout: a duration needs its unit"),
        ("parts:\n- count: 1\n- scale: 1\n  count: 256", "line 4: parts[1].count: must be from 0 to 255"),
        ("count: 1\n\nscael: 2", "line 3: unknown key `scael`; did you mean `scale`? Allowed: password, count"),
        ("parts:\n  - count: 1\n    Timeout: 1s", "line 3: parts[0]: unknown key `Timeout`; did you mean `timeout`?"),
        ("order: lowfirst", "line 1: order: unknown word; did you mean `low_first`?"),
        ("count: 1\ncount: 2", "line 2: the key `count` is given twice"),
        ("parts:\n\t- count: 1", "line 2: indented with a tab"),
        ("parts:\n– count: 1\n– count: 2", "a list here has a typographic dash"),
        ("count: ${COUNT}", "line 1: count: this line has a variable such as `${VAR}`, which bessgate does not expand"),
        ("{count: ${COUNT}}", "does not expand"),
        ("count: $COUNT", "does not expand"),
        ("count: {{ count }}", "does not fill in"),
        ("password: !secret broker", "use `password_file`"),
        ("parts: !include parts.yaml", "copy that file's text"),
        ("```yaml\ncount: 1\n```", "line 1: remove the ``` lines"),
        ("scale: .nan", "line 1: scale: expected a number"),
        ("scale: 1,5", "line 1: scale: expected a number"),
        ("timeout: 9999d", "at most 365d"),
        ("count: [1]", "line 1: count: expected a single value"),
        ("parts: 1", "line 1: parts: expected a list"),
        ("x-a: &a\n  count: x\nparts:\n- <<: *a", "line 2: x-a.count: expected a whole number"),
        ("count: 1\n---\ncount: 2", "a second document"),
    ] {
        assert!(message(text).contains(expected), "{text:?} gave: {}", message(text));
    }
}

#[test]
fn a_later_check_finds_the_line_and_the_key() {
    let source = Source::new("a.yaml", "parts:\n  - count: 1\n  - names: {é: 1}\n    timeout: 1s\n");
    let sample: Sample = source.parse().unwrap();
    let part = &sample.parts[1];
    let error = |problem| source.error(problem).to_string();
    assert_eq!(error(part.problem("no")), "a.yaml, line 3: parts[1]: no");
    assert_eq!(error(part.timeout.unwrap().problem("no")), "a.yaml, line 4: parts[1].timeout: no");
    assert_eq!(error(part.names.keys().next().unwrap().problem("no")), "a.yaml, line 3: parts[1].names: no");
}

#[test]
fn no_error_repeats_a_password() {
    for text in [
        "password: 'hunter2\ncount: 1",
        "password: a: hunter2",
        "password: *hunter2",
        "password: !hunter2",
        "password: [hunter2]",
        "password: {hunter2: 1}",
        "password: \"\\hunter2\"",
        "password:hunter2",
        "password hunter2",
        "{password:hunter2}",
        "{password: a,hunter2}",
        "{password: a,\n  hunter2}",
        "pasword: hunter2",
        "count: 1\n  password hunter2",
        "order: low_first\n  password hunter2",
        "password: hunter2\ncount: x",
    ] {
        assert!(!message(text).contains("unter2"), "{}", message(text));
    }
}

#[test]
fn oversized_deep_and_self_multiplying_files_are_refused() {
    let endless = Source::read("/dev/zero".as_ref()).err().unwrap();
    assert!(endless.message.contains("larger than 4 MB"), "{endless}");
    for deep in ["[".repeat(100_000), "- ".repeat(100_000)] {
        assert!(message(&format!("x-a:\n  {deep}")).contains("more than 32 levels"), "{}", &deep[..2]);
    }
    let mut bomb = "x-0: &a0 [a, a, a, a, a, a, a, a, a]\n".to_owned();
    for level in 1..12 {
        bomb += &format!("x-{level}: &a{level} [{}]\n", format!("*a{}, ", level - 1).repeat(9));
    }
    assert!(message(&bomb).contains("too many values"), "{}", message(&bomb));
}
