//! Draws power against setpoint as SVG, in colours that read on a light page and on a dark one.

use plotters::prelude::*;
use tokio::time::Instant;

use super::history::{History, Line, SPAN_S};

const HEIGHT: u32 = 132;
/// The legend in `page.css` has the same two.
const POWER: RGBColor = RGBColor(0x2f, 0x81, 0xf7);
const SETPOINT: RGBColor = RGBColor(0xf0, 0xa0, 0x30);
const AXES: RGBColor = RGBColor(0x7d, 0x85, 0x90);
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

    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (width.clamp(200, 1200), HEIGHT)).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin_top(6)
            .margin_right(14)
            .x_label_area_size(20)
            .y_label_area_size(52)
            .build_cartesian_2d(start..0.0, low - margin..high + margin)
            .ok()?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(AXES.mix(0.18))
            .axis_style(TRANSPARENT)
            .set_all_tick_mark_size(3)
            .label_style(("sans-serif", 13.5, &AXES))
            .x_labels(minutes.min(5) as usize + 1)
            .y_labels(5)
            .x_label_formatter(&|minutes| if *minutes < -0.5 { format!("{:.0} min", -minutes) } else { "now".into() })
            .y_label_formatter(&|watts| format!("{} kW", watts.round() / 1000.0 + 0.0))
            .draw()
            .ok()?;
        let plot = chart.plotting_area();
        plot.draw(&PathElement::new([(start, 0.0), (0.0, 0.0)], AXES.mix(0.5))).ok()?;
        for (lines, style) in [(setpoint, SETPOINT.mix(0.55).stroke_width(6)), (power, POWER.stroke_width(2))] {
            for line in &lines {
                plot.draw(&PathElement::new(corners(line), style)).ok()?;
            }
        }
        area.present().ok()?;
    }
    Some(svg)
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
