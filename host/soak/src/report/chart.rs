//! Draws charts. They stretch to the page's width, while their text and their hatching keep their size.

use std::fmt::Write;

use maud::{Markup, html};

/// The hatching that the style sheet refers to.
pub(super) fn patterns() -> Markup {
    html! {
        svg.patterns aria-hidden="true" {
            pattern #hatch width="6" height="6" patternUnits="userSpaceOnUse" patternTransform="rotate(45)" {
                rect width="1" height="6" {}
            }
        }
    }
}

/// The range of a chart's vertical axis, with round numbers at its ends and in its middle.
pub(super) struct Scale {
    pub low: f64,
    pub high: f64,
}

impl Scale {
    pub(super) fn around(low: f64, high: f64) -> Self {
        // Halves, since the whole range of a wrong value may overflow.
        let half = (high / 2.0 - low / 2.0).max(high.abs() * 1e-9);
        let half = if low == high { (high.abs() / 10.0).max(1.0) } else { half };
        let decade = 10f64.powf(half.log10().floor());
        let fitting =
            [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 20.0].into_iter().find_map(|steps| {
                let first = (low / decade).floor() * decade;
                let last = first + 2.0 * steps * decade;
                (last >= high && last.is_finite()).then_some(Self { low: first, high: last })
            });
        fitting.unwrap_or(Self { low, high })
    }

    /// From 0 at the top to 100 at the bottom.
    pub(super) fn y(&self, value: f64) -> f64 {
        100.0 * ((self.high / 2.0 - value / 2.0) / (self.high / 2.0 - self.low / 2.0))
    }

    /// Each with its place from the top, in percent.
    pub(super) fn labels(&self, text: impl Fn(f64) -> String) -> Vec<(f64, String)> {
        let values = [self.high, self.high / 2.0 + self.low / 2.0, self.low];
        [0.0, 50.0, 100.0].into_iter().zip(values.map(text)).collect()
    }
}

/// Without the noise in a float's last digits.
pub(super) fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.11e}").parse().unwrap_or(value);
    match rounded.abs() {
        0.0 => "0".into(),
        1e-6..1e12 => rounded.to_string(),
        _ => format!("{value:.3e}"),
    }
}

/// A chart of a value over time. All places are in percent of its width and height.
pub(super) struct LineChart {
    /// What it shows, for those who can't see it.
    pub description: String,
    pub y_labels: Vec<(f64, String)>,
    /// At the left end and the right one.
    pub x_labels: [String; 2],
    pub path: String,
    /// Drawn below the line.
    pub marks: Markup,
}

impl LineChart {
    pub(super) fn draw(&self) -> Markup {
        let longest = self.y_labels.iter().map(|(_, label)| label.chars().count()).max();
        html! {
            div.chart style={ "padding-left:" (longest.unwrap_or(0).min(24) + 2) "ch" } {
                svg role="img" aria-label=(self.description) {
                    @for (y, label) in &self.y_labels {
                        line x2="100%" y1={ (y) "%" } y2={ (y) "%" } {}
                        text x="-8" y={ (y) "%" } dy="4" text-anchor="end" { (label) }
                    }
                    (self.marks)
                    svg viewBox="0 0 100 100" preserveAspectRatio="none" { path.line d=(self.path) {} }
                    text y="100%" dy="18" { (self.x_labels[0]) }
                    text x="100%" y="100%" dy="18" text-anchor="end" { (self.x_labels[1]) }
                }
            }
        }
    }
}

/// The outline of bars that are one unit wide. Each reaches from `base` to its edge, or is left out.
pub(super) fn bars(base: u8, edges: impl Iterator<Item = Option<u8>>) -> String {
    let (mut path, mut level) = (String::new(), base);
    for (x, edge) in edges.map(|edge| edge.unwrap_or(base)).chain([base]).enumerate() {
        if edge != level {
            // Writing to a string can't fail.
            let _ = match level == base {
                true => write!(path, "M{x} {base}V{edge}"),
                false => write!(path, "H{x}V{edge}"),
            };
            level = edge;
        }
    }
    path
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_has_round_ends_and_holds_any_value() {
        let ends = |low, high| {
            let scale = Scale::around(low, high);
            assert!([low, high].iter().all(|value| (0.0..=100.0).contains(&scale.y(*value))));
            [scale.low, scale.high].map(number)
        };
        assert_eq!(ends(3.2, 21.7), ["3", "23"]);
        assert_eq!(ends(0.0, 99_999.0), ["0", "100000"]);
        assert_eq!(ends(-0.25, 0.3), ["-0.3", "0.3"]);
        assert_eq!(ends(0.0, 0.0), ["0", "2"]);
        assert_eq!(ends(f64::MIN, f64::MAX), ["-1.798e308", "1.798e308"]);
    }

    #[test]
    fn bars_of_one_height_are_drawn_as_one() {
        let edges = [None, Some(4), Some(4), Some(0), None, Some(9)];
        assert_eq!(bars(16, edges.into_iter()), "M1 16V4H3V0H4V16M5 16V9H6V16");
    }
}
