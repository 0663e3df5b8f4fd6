use crate::profile::Profile;

const GOOD: &str = "\
name: own
tables:
  - function: 4
    addresses: [10, 30]
    read: poll
    groups:
      pack:
        - {address: 10, name: power_w, type: i32}
        - {address: 12, name: mode, values: {0: stopped, 1: running}}
        - {address: 13, name: flags, bits: {0: hot}}
  - function: 4
    addresses: [100, 109]
    per_part: true
    groups:
      rack:
        - {address: 100, name: voltage_v, scale: 0.1}
  - function: 3
    addresses: [0, 9]
    groups:
      slow:
        - {address: 0, name: soc_pct}
repeat:
  rack: {count: 4, stride: 10}
state:
  power_w: pack.power_w
  status: {point: pack.mode, values: {running: running}}
  alarms: [{point: pack.flags}]
info:
  identifiers: [slow.soc_pct]
writable:
  - {address: 5, name: fan, range: [0, 10], release: 0}
control:
  start: [{address: 1, value: 1}]
  power_w: {address: 2, type: i16, scale: 100, range: [-5000, 5000]}
  keepalive: {address: 3, value: 1, interval: 5s}
  release: [{address: 1, value: 0}]
";

/// What to replace, with what, the line of the error, and part of its message.
fn check(cases: &[(&str, &str, usize, &str)]) {
    Profile::parse("own.yaml", GOOD.as_bytes()).unwrap();
    for (right, wrong, line, message) in cases {
        assert_eq!(GOOD.matches(right).count(), 1, "{right}");
        let error = Profile::parse("own.yaml", GOOD.replace(right, wrong).as_bytes()).expect_err(wrong).to_string();
        assert!(error.starts_with(&format!("own.yaml, line {line}: ")) && error.contains(message), "{wrong}: {error}");
    }
}

#[test]
fn in_addresses() {
    check(&[
        ("address: 12", "address: 11", 9, "overlaps `pack.power_w`"),
        ("address: 13", "address: 12", 10, "overlaps `pack.mode`"),
        ("address: 13", "address: 31", 10, "outside its table"),
        ("address: 10,", "address: 30,", 8, "outside its table"),
        ("address: 10,", "address: 65535,", 8, "past 65535"),
        ("[10, 30]", "[10, 65536]", 4, "past 65535"),
        ("[10, 30]", "[10, 3]", 4, "not a count"),
        ("[10, 30]", "[10, 100]", 12, "overlaps the table of line 4"),
        ("stride: 10", "stride: 5", 12, "the parts' tables overlap"),
        ("stride: 10", "stride: 30000", 16, "past 65535"),
        ("stride: 10", "stride: 0", 23, "from 1 to"),
        ("per_part: true", "per_part: false", 16, "its last part lies outside the table"),
        ("name: own", "name: own\naddress_base: 1", 19, "below the `address_base`"),
        ("function: 3", "function: 6", 17, "must be 1 (coils)"),
        ("function: 3", "function: 3\n    port: meter", 18, "has a meter port"),
    ]);
}

#[test]
fn in_names() {
    check(&[
        ("name: flags", "name: mode", 10, "already has a point of this name"),
        ("name: flags", "name: time", 10, "its own `time`"),
        ("name: flags", "name: Flags", 10, "lower-case"),
        ("slow:", "slow/+:", 20, "lower-case"),
        ("0: hot", "0: too hot", 10, "lower-case"),
        ("name: own", "name: a/b", 1, "a profile's name"),
        ("rack: {count", "racks: {count", 11, "which `repeat` must name"),
        ("repeat:", "repeat:\n  cell: {count: 2, stride: 1}", 23, "no table has such a group"),
    ]);
}

#[test]
fn in_points() {
    check(&[
        ("scale: 0.1", "scale: 0", 16, "a scale of 0"),
        ("scale: 0.1", "scal: 0.1", 16, "did you mean `scale`?"),
        ("scale: 0.1", "range: [5, 1]", 16, "the least value comes first"),
        ("scale: 0.1", "no_value: [65536]", 16, "must fit in the point's 16 bits"),
        ("scale: 0.1", "bit: 16", 16, "from 0 to 15"),
        ("scale: 0.1", "type: f32, bit: 1", 16, "unsigned integer"),
        ("scale: 0.1", "type: string", 16, "needs a `length`"),
        ("scale: 0.1", "type: raw, length: 126", 16, "from 1 to 125"),
        ("scale: 0.1", "type: version, format: y.y", 16, "for decimal digits"),
        ("scale: 0.1", "since: 2", 16, "needs the profile's `version`"),
        ("scale: 0.1", "stride: 2", 16, "share one table"),
        ("type: i32", "type: int32", 8, "unknown word"),
        ("0: hot", "16: hot", 10, "from 0 to 15"),
        ("0: hot", "0: hot, 0x0: cold", 10, "twice"),
        ("0: hot}", "0: hot}, scale: 2", 10, "only a number takes"),
        ("0: hot}", "0: hot}, unnamed: other", 10, "must end in a number"),
        ("    read: poll\n", "", 3, "needs `read: poll`"),
    ]);
}

#[test]
fn in_the_mapping() {
    check(&[
        ("power_w: pack", "power_kw: pack", 25, "did you mean `power_w`?"),
        ("pack.power_w", "pack.power", 25, "did you mean `power_w`?"),
        ("pack.power_w", "pak.power_w", 25, "did you mean `pack`?"),
        ("pack.power_w", "power_w", 25, "`group.point`"),
        ("pack.power_w", "pack.mode", 25, "is not a number"),
        ("pack.power_w", "rack.voltage_v", 25, "is repeated"),
        ("power_w: pack.power_w", "soc_pct: slow.soc_pct", 25, "needs `read: poll`"),
        ("{running: running}", "{runing: running}", 26, "did you mean `running`?"),
        ("{running: running}", "{running: busy}", 26, "unknown word"),
        ("point: pack.flags", "point: pack.mode", 27, "every code would count"),
        ("point: pack.flags", "point: pack.flags, only: [cold]", 27, "no such word"),
        ("[slow.soc_pct]", "[slow.soc_pct, slow.soc_pct]", 29, "already a key of `info`"),
        ("stride: 10", "stride: 10, when: pack.power_w", 23, "is not of this group"),
    ]);
}

#[test]
fn in_what_depends_on_other_points() {
    check(&[
        ("type: i32", "type: i32, negative_if: pack.mod", 8, "did you mean `mode`?"),
        ("type: i32", "type: i32, negative_if: slow.soc_pct", 8, "needs `read: poll`"),
        ("type: i32", "type: i32, negative_if: rack.voltage_v", 8, "is repeated"),
        ("type: i32", "type: i32, negative_if: {point: pack.mode, is: [runing]}", 8, "did you mean `running`?"),
        ("type: i32", "type: i32, negative_if: {point: pack.mode, iss: [running]}", 8, "did you mean `is`?"),
        ("type: i32", "type: i32, negative_if: {point: pack.mode, below: 1}", 8, "is not a number"),
        ("type: i32", "type: i32, negative_if: {point: pack.power_w, is: [high]}", 8, "expected a number"),
        ("type: i32", "type: i32, negative_if: {point: pack.power_w, is: [1], below: 1}", 8, "only one of"),
        ("type: i32", "type: i32, negative_if: []", 8, "1 to 8 tests"),
        ("type: i32", "type: i32, negative_if: true", 8, "`group.point`"),
        ("scale: 0.1", "negative_if: slow.soc_pct", 16, "read along with this point"),
        ("type: i32", "type: i32, scale_by: []", 8, "1 to 8 variants"),
        ("type: i32", "type: i32, scale_by: [{when: pack.mode, factor: 0}]", 8, "above 0"),
        ("0: hot}", "0: hot}, negative_if: pack.mode", 10, "only a number takes"),
        ("function: 3", "function: 3\n    unit: 225", 18, "takes a name from `units`"),
        ("pack.power_w", "{charge: pack.power_w}", 25, "`charge` and `discharge`"),
        ("pack.power_w", "{charge: pack.power_w, discharge: slow.soc_pct}", 25, "needs `read: poll`"),
        ("pack.power_w", "{current: pack.power_w}", 25, "applies only to `max_charge_power_w`"),
        ("power_w: pack.power_w", "max_charge_power_w: {current: pack.power_w}", 25, "needs `dc_voltage_v`"),
    ]);
}

#[test]
fn in_the_control() {
    const START: &str = "start: [{address: 1, value: 1}]";
    check(&[
        ("scale: 100", "scale: 100, rewrite_interval: 10ms", 34, "at least 100ms"),
        ("scale: 100", "scale: 100, charge_address: 2", 34, "overlap"),
        ("scale: 100", "scale: 100, direction: {address: 7, charge: 1, discharge: 1}", 34, "different codes"),
        ("scale: 100", "scale: 100, charge_address: 7, phases: {addresses: [8]}", 34, "excludes"),
        ("scale: 100", "scale: 100, phases: {addresses: []}", 34, "one or two further phases"),
        ("scale: 100", "scale: 100, phases: {addresses: [3]}", 35, "would overwrite a setpoint"),
        ("scale: 100", "scale: 100, percent_of: pack.mode", 34, "is not a number"),
        (START, "start: [{address: 1, value: 1, stored: true, repeat: true}]", 33, "is in flash"),
        (START, "start: [{address: 3, value: 1, stored: true}]", 33, "is in flash"),
        (START, "start: [{address: 2, value: 1, repeat: true}]", 33, "would overwrite a setpoint"),
        (START, "start: [{address: 1, value: 1, restore: true}]", 33, "only in `release`"),
        (START, "start: [{address: 1, value: 1.5}]", 33, "does not fit"),
        (START, "start: [{address: 1, value: 70000}]", 33, "does not fit"),
        (START, "start: [{address: 1, type: u32, values: [0, 1]}]", 33, "raw registers"),
        (START, "start: [{address: 1}]", 33, "either `value` or `values`"),
        (START, "start: [{address: 1, value: 1, pause: 1m}]", 33, "at most 10s"),
        (START, "device_timeout: {after: 9s}", 33, "at most half"),
        (START, "device_timeout: {after: never, set: []}", 33, "neither `set` nor `requires`"),
    ]);
}

#[test]
fn in_what_is_written() {
    check(&[
        ("range: [0, 10]", "range: [-1, 10]", 31, "does not fit in the register"),
        ("range: [0, 10], ", "", 31, "either `range` or `values`"),
        ("release: 0", "release: 11", 31, "not among the point's"),
        ("release: 0", "type: u32, function: 6", 31, "16 (any number)"),
        ("release: 0", "bit: 3, read_back: false", 31, "keep its other bits"),
        ("release: 0}", "release: 0}\n  - {address: 6, name: fan, range: [0, 1]}", 32, "has this name"),
        ("  release: [{address: 1, value: 0}]\n", "", 33, "needs `release` writes"),
        ("[-5000, 5000]", "[100, 5000]", 34, "must include 0"),
        ("[-5000, 5000]", "[-5000, 5000000]", 34, "does not fit in the register"),
        ("scale: 100", "scale: 100, offset: 50", 34, "cannot hold exactly 0"),
        ("address: 3, value: 1", "address: 2, value: 1", 35, "would overwrite a setpoint"),
        ("address: 3, value: 1", "address: 3", 35, "either `value` or `counts: true`"),
        ("interval: 5s", "interval: 5", 35, "needs its unit"),
        ("address: 1, value: 1", "address: 1, value: 2, function: 5", 33, "a coil takes 0 or 1"),
        ("name: own", "name: own\ndriver: socomec", 34, "controlled by that driver"),
    ]);
}
