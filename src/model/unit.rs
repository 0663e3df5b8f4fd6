//! The unit is in the name.

/// The longer endings come first.
const UNITS: [(&str, &str); 15] = [
    ("_w_per_s", "W/s"),
    ("_varh", "varh"),
    ("_pct", "%"),
    ("_var", "var"),
    ("_vah", "VAh"),
    ("_ohm", "Ω"),
    ("_wh", "Wh"),
    ("_va", "VA"),
    ("_ah", "Ah"),
    ("_hz", "Hz"),
    ("_w", "W"),
    ("_v", "V"),
    ("_a", "A"),
    ("_c", "°C"),
    ("_s", "s"),
];

/// `power_w` is `power` in `W`.
pub fn split_unit(name: &str) -> Option<(&str, &'static str)> {
    UNITS.iter().find_map(|(ending, unit)| Some((name.strip_suffix(ending)?, *unit)))
}
