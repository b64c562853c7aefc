//! A counter's months as bars.

use jiff::{ToSpan, civil::Date};
use maud::{Markup, html};

use crate::{Chart, Status};

const WIDTH: f64 = 360.0;
/// Room for the numbers above the bars, the bars, and the names below them.
const TOP: f64 = 11.0;
const TALLEST: f64 = 52.0;
const BOTTOM: f64 = 21.0;
/// So that a single month is no wall.
const WIDEST_SLOT: f64 = 60.0;
/// With more months than this, no bar has a number, and only some have a name.
const MOST_LABELS: usize = 14;

/// Every month from the first to the last that any of the charts has, so that their bars line up.
pub(super) fn shared_months(charts: &[Chart]) -> Vec<Date> {
    let months = charts.iter().flat_map(|chart| chart.months.keys().copied());
    let Some((first, last)) = months.clone().min().zip(months.max()) else { return Vec::new() };
    first.series(1.month()).take_while(|month| *month <= last).collect()
}

pub(super) fn figure(chart: &Chart, months: &[Date]) -> Markup {
    let amount_in = |month| {
        let bar = chart.months.get(month)?;
        Some((bar.consumption.to_f64() / chart.shown_in.divisor.to_f64(), bar.status))
    };
    let most = months.iter().filter_map(amount_in).fold(0.0, |most, (amount, _)| amount.max(most));
    let places = match most {
        100.0.. | 0.0 => 0,
        10.0.. => 1,
        _ => 2,
    };
    let slot = (WIDTH / months.len() as f64).min(WIDEST_SLOT);
    let (base, labelled_every) = (TOP + TALLEST, months.len().div_ceil(MOST_LABELS));
    let at = |number: f64| format!("{number:.1}");
    let caption = match chart.shown_in.unit.as_str() {
        unit if labelled_every > 1 => format!("up to {most:.places$} {unit} a month"),
        "" => "by month".into(),
        unit => format!("{unit} by month"),
    };
    html! {
        figure {
            figcaption { b { (chart.point) } " " (caption) }
            svg viewBox=(format!("0 0 {WIDTH} {}", base + BOTTOM)) role="img" aria-label="The months as bars" {
                @for (place, month) in months.iter().enumerate() {
                    @let middle = slot * (place as f64 + 0.5);
                    @if let Some((amount, status)) = amount_in(month) {
                        @let height = if most > 0.0 { TALLEST * amount / most } else { 0.0 }.max(0.5);
                        rect.doubtful[status != Status::Exact] x=(at(middle - slot * 0.35)) y=(at(base - height))
                            width=(at(slot * 0.7)) height=(at(height)) {}
                        @if labelled_every == 1 {
                            text x=(at(middle)) y=(at(base - height - 3.0)) { (format!("{amount:.places$}")) }
                        }
                    } @else {
                        text x=(at(middle)) y=(at(base - 3.0)) { "–" }
                    }
                    @if place % labelled_every == 0 {
                        text.axis x=(at(middle)) y=(at(base + 10.0)) { (month.strftime("%b")) }
                        @if place == 0 || months[place - labelled_every].year() != month.year() {
                            text.axis x=(at(middle)) y=(at(base + 19.0)) { (month.year()) }
                        }
                    }
                }
                line x1="0" y1=(base) x2=(at(slot * months.len() as f64)) y2=(base) {}
            }
        }
    }
}
