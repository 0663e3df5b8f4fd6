//! Draws power against setpoint as SVG, in colours that read on a light page and on a dark one.

use tokio::time::Instant;

use super::history::{History, Line, SPAN_S};

const HEIGHT: u32 = 132;
/// The legend in `page.css` has the same two.
const POWER: &str = "#2F81F7";
const SETPOINT: &str = "#F0A030";
const AXES: &str = "#7D8590";
/// So that the noise of an idle device is not blown up to fill the chart.
const LEAST_RANGE_W: f64 = 500.0;
/// The time axis grows with the history, so that a first test at the cabinet is more than a sliver.
const SPANS_S: [u32; 3] = [120, 300, SPAN_S];

/// `None` if there is nothing to draw.
pub fn draw(history: &History, width: u32, now: Instant) -> Option<String> {
    let (power, setpoint) = (history.power(now), history.setpoint(now));
    let points = || power.iter().chain(&setpoint).flatten();
    let oldest = points().map(|(seconds, _)| -seconds).reduce(f64::max)?;
    let minutes = SPANS_S.into_iter().find(|span| f64::from(*span) >= oldest)? / 60;
    let start = -f64::from(minutes);
    let watts = points().map(|(_, watts)| *watts);
    let (low, high) = watts.fold((0.0, 0.0), |(low, high), watts| (watts.min(low), watts.max(high)));
    let margin = ((high - low) / 8.0).max((LEAST_RANGE_W - (high - low)) / 2.0);

    let width = f64::from(width.clamp(200, 1200));
    let x = |minute: f64| 60.0 + (width - 74.0) * (1.0 - minute / start);
    let y = |watts: f64| 6.0 + f64::from(HEIGHT - 26) * (high + margin - watts) / (high - low + 2.0 * margin);
    let label = |x: f64, y: f64, text: &str| {
        format!(r#"<text x="{x:.0}" y="{y:.0}" font-size="11" text-anchor="end" fill="{AXES}">{text}</text>"#)
    };
    let mut svg = format!(r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {HEIGHT}">"#);
    svg.extend([low, high].map(|watts| label(52.0, y(watts) + 4.0, &format!("{:.1} kW", watts / 1000.0))));
    svg.extend([label(90.0, 128.0, &format!("{minutes} min")), label(x(0.0), 128.0, "now")]);
    for (lines, colour, stroke) in [(setpoint, SETPOINT, 6), (power, POWER, 2)] {
        for line in &lines {
            let points: String = corners(line).iter().map(|(at, w)| format!("{:.1},{:.1} ", x(*at), y(*w))).collect();
            svg += &format!(r#"<polyline fill="none" stroke="{colour}" stroke-width="{stroke}" points="{points}"/>"#);
        }
    }
    Some(svg + "</svg>")
}

/// In minutes, without the inner points of level stretches. A lone point comes twice, which draws a dot.
fn corners(line: &Line) -> Vec<(f64, f64)> {
    let levels = line.chunk_by(|a, b| a.1 == b.1);
    let ends = levels.flat_map(|level| level.first().into_iter().chain(level.last()));
    let mut corners: Vec<_> = ends.map(|(seconds, watts)| (seconds / 60.0, *watts)).collect();
    if line.len() > 1 {
        corners.dedup();
    }
    corners
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn any_power_is_drawn_at_any_age_and_width() {
        let (epoch, largest) = (Instant::now(), f64::from(f32::MAX));
        for watts in [0.0, 1e-30, -0.4, 499.0, -2e5, 4e9, 2e19, largest, -largest] {
            for (age_s, width, first_label) in [(0, 0, "2 min"), (121, 380, "5 min"), (600, u32::MAX, "10 min")] {
                let mut history = History::new(epoch, Duration::MAX);
                history.add(epoch, Some(watts), Some(-watts / 3.0));
                let svg = draw(&history, width, epoch + Duration::from_secs(age_s)).unwrap();
                assert!([first_label, "now", "#2F81F7", "#F0A030"].iter().all(|part| svg.contains(part)), "{svg}");
            }
        }
    }
}
