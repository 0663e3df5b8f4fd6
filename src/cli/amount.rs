//! Amounts with their unit, such as `20kW`. A bare number is refused, since 20 W and 20 kW are both plausible.

fn amount(text: &str, unit: &str) -> Result<f64, String> {
    let text = text.trim();
    let expected = || format!("expected a number and its unit, such as 20k{unit} or 500{unit}");
    let (number, given) = text.split_at(text.find(char::is_alphabetic).ok_or_else(expected)?);
    // A small m is not taken for a large one.
    let (exponent, given) = match given.split_at_checked(1) {
        Some(("k" | "K", rest)) => (3, rest),
        Some(("M", rest)) => (6, rest),
        _ => (0, given),
    };
    // Scaled as text, so that 1.005kW is exactly 1005.
    let scaled = format!("{}e{exponent}", number.trim()).parse().ok();
    scaled.filter(|value: &f64| value.is_finite() && given.eq_ignore_ascii_case(unit)).ok_or_else(expected)
}

pub fn watts(text: &str) -> Result<f64, String> {
    amount(text, "W")
}

pub fn vars(text: &str) -> Result<f64, String> {
    amount(text, "var")
}

/// For a flag whose name gives the direction.
pub fn unsigned_watts(text: &str) -> Result<f64, String> {
    match watts(text)? {
        power if power.is_sign_negative() => Err("takes no minus sign, since the flag gives the direction".into()),
        power => Ok(power),
    }
}

pub fn rating_w(text: &str) -> Result<f64, String> {
    above_zero(watts(text)?)
}

pub fn capacity_wh(text: &str) -> Result<f64, String> {
    above_zero(amount(text, "Wh")?)
}

fn above_zero(value: f64) -> Result<f64, String> {
    if value > 0.0 { Ok(value) } else { Err("must be above 0".into()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_amount_needs_the_right_unit() {
        for (text, value) in [("20kW", 20e3), ("-1.005 kw", -1005.0), ("1.5MW", 1.5e6), ("+300W", 300.0), ("0W", 0.0)] {
            assert_eq!(watts(text), Ok(value), "{text}");
        }
        assert_eq!(vars("-5kVAr"), Ok(-5000.0));
        for text in ["20", "20k", "20mW", "20kWh", "20kvar", "kW", "1,5kW", "1e3W", "NaNW", "infW", "", "5µW"] {
            assert!(watts(text).is_err(), "{text}");
        }
    }
}
