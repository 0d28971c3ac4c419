//! Line and scatter charts as inline SVG.

use std::fmt::Write;

use anyhow::Result;

use super::html::escape;

const SIZE: [f64; 2] = [520.0, 320.0];
/// Of the plot within the picture: its left and right, then its bottom and top.
const EDGES: [[f64; 2]; 2] = [[58.0, SIZE[0] - 26.0], [SIZE[1] - 44.0, 12.0]];
/// Okabe and Ito's, which people with any colour vision can tell apart.
const COLORS: [&str; 7] = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#777777"];

/// Beyond the list, hues a golden angle apart.
pub fn color(variant: usize) -> String {
    COLORS.get(variant).map_or_else(|| format!("hsl({} 60% 45%)", variant * 137 % 360), ToString::to_string)
}

pub struct Series<'a> {
    pub variant: usize,
    pub label: &'a str,
    pub points: Vec<[f64; 2]>,
    pub is_line: bool,
}

struct Axis {
    ticks: Vec<f64>,
    digits: usize,
    edges: [f64; 2],
}

impl Axis {
    /// Round ticks, from at or below the least value to at or above the greatest.
    fn new(values: impl Iterator<Item = f64>, edges: [f64; 2]) -> Self {
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let room = if high - low > 1e-6 * high.abs() { 0.0 } else { (0.05 * high.abs()).max(1e-3) };
        let (low, high) = (low - room, high + room);
        let decade = 10f64.powf(((high - low) / 6.0).log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|factor| factor * decade)
            .into_iter()
            .find(|step| (high - low) / step <= 6.0)
            .unwrap_or(10.0 * decade);
        let ticks =
            ((low / step).floor() as i64..=(high / step).ceil() as i64).map(|tick| tick as f64 * step).collect();
        Self { ticks, digits: (-step.log10()).ceil().max(0.0) as usize, edges }
    }

    fn place(&self, value: f64) -> f64 {
        let share = (value - self.ticks[0]) / (self.ticks[self.ticks.len() - 1] - self.ticks[0]);
        self.edges[0] + share * (self.edges[1] - self.edges[0])
    }
}

/// Nothing, if no series has a point. `titles` are those of the x and the y axis.
pub fn chart(titles: [&str; 2], series: &[Series]) -> Result<String> {
    let points = || series.iter().flat_map(|series| &series.points);
    if points().next().is_none() {
        return Ok(String::new());
    }
    // Steps and times start at 0, so that a trifling difference in latency does not fill the chart.
    let x = Axis::new(points().map(|point| point[0]).chain([0.0]), EDGES[0]);
    let (y, [x_title, y_title]) = (Axis::new(points().map(|point| point[1]), EDGES[1]), titles.map(escape));
    let ([width, height], [[left, right], [bottom, top]]) = (SIZE, EDGES);
    let mut svg =
        format!(r#"<svg viewBox="0 0 {width} {height}" role="img" aria-label="{y_title} against {x_title}">"#);
    for &tick in &x.ticks {
        let (at, below, digits) = (x.place(tick), bottom + 16.0, x.digits);
        write!(
            svg,
            r#"<path class="grid" d="M{at:.1} {top}V{bottom}"/><text x="{at:.1}" y="{below}" text-anchor="middle">{tick:.digits$}</text>"#
        )?;
    }
    for &tick in &y.ticks {
        let (at, beside, digits) = (y.place(tick), left - 6.0, y.digits);
        write!(
            svg,
            r#"<path class="grid" d="M{left} {at:.1}H{right}"/><text x="{beside}" y="{at:.1}" dy="4" text-anchor="end">{tick:.digits$}</text>"#
        )?;
    }
    write!(svg, r#"<text x="{}" y="{}" text-anchor="middle">{x_title}</text>"#, left.midpoint(right), height - 8.0)?;
    write!(
        svg,
        r#"<text transform="translate(14 {}) rotate(-90)" text-anchor="middle">{y_title}</text>"#,
        bottom.midpoint(top)
    )?;
    for Series { variant, label, points, is_line } in series {
        let places = points.iter().map(|&[along, up]| (x.place(along), y.place(up)));
        write!(svg, r#"<g color="{}"><title>{}</title>"#, color(*variant), escape(label))?;
        if *is_line && points.len() > 1 {
            write!(
                svg,
                r#"<polyline points="{}"/>"#,
                String::from_iter(places.map(|(x, y)| format!("{x:.1},{y:.1} ")))
            )?;
        } else {
            svg.extend(places.map(|(x, y)| format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="4"/>"#)));
        }
        svg += "</g>";
    }
    Ok(svg + "</svg>\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_cover_any_values() {
        assert_eq!(Axis::new([3.0, 27.0].into_iter(), [0.0, 1.0]).ticks, [0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0]);
        for values in [[0.0, 0.0], [-7.0, -7.0], [1e9, 1e9 + 1e-3], [1e-9, 3e-9]] {
            let axis = Axis::new(values.into_iter(), [0.0, 1.0]);
            assert!(
                (2..=9).contains(&axis.ticks.len())
                    && values.iter().all(|&value| (-1e-9..1.000001).contains(&axis.place(value))),
                "{values:?}"
            );
        }
    }
}
