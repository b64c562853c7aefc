//! Each finding, with the trend of its point before and after it.

use std::{fmt::Write, time::Duration};

use maud::{Markup, html};
use scanloop_base::input::Spoken;

use super::{
    Report,
    chart::{LineChart, Scale, number},
    claims::failure_sentence,
    markup::{in_words, table},
};
use crate::{Finding, Reason, Trend, TrendStep};

/// A plugin's message may be of any length.
const MOST_LETTERS: usize = 2000;
/// As a share of a chart's width. A narrower one can't be seen, so the caption doesn't speak of it.
const NARROWEST_HATCHING: f64 = 0.005;

pub(super) fn section(report: &Report<'_>) -> Option<Markup> {
    let findings = &report.outcome.findings;
    (!findings.is_empty()).then(|| {
        html! {
            p.soft { "Only the first few failures of each kind are listed." }
            @for (place, finding) in findings.iter().enumerate() { (failure(report, place, finding)) }
        }
    })
}

fn failure(report: &Report<'_>, place: usize, finding: &Finding) -> Markup {
    let trend = report.outcome.trends.iter().find(|trend| trend.finding == place);
    let (text, number) = (String::from_iter(finding.text.chars().take(MOST_LETTERS)), place + 1);
    html! {
        div.failure id={ "failure-" (number) } {
            h3 { "Failure " (number) ": " (failure_sentence(finding.reason)) }
            p {
                (in_words(finding.at)) " into the test, " b { (finding.subject) }
                @if let Some(label) = report.label_of(&finding.subject) { " (" bdi { (label) } ")" }
                ": " bdi { (text) @if text.len() < finding.text.len() { "…" } }
            }
            @match (trend.filter(|trend| trend.from < trend.to), finding.reason) {
                (Some(trend), _) => (figure(trend, finding.at)),
                (None, Reason::Growth) => p.soft { "The " a href="#memory" { "appendix" } " has the trend of the memory." },
                (None, Reason::WrongBill) => p.soft { "The bill is checked at the end, when the trend of that time is no longer kept." },
                (None, _) => {}
            }
        }
    }
}

fn value_text(trend: &Trend, value: f64) -> String {
    match trend.is_bool {
        true => if value > 0.5 { "on (true)" } else { "off (false)" }.into(),
        false => format!("{} {}", number(value), trend.unit).trim_end().into(),
    }
}

fn range_text(trend: &Trend, range: Option<(f64, f64)>) -> String {
    match range {
        None => "not good".into(),
        Some((low, high)) if low == high => value_text(trend, low),
        Some(_) if trend.is_bool => "both on and off".into(),
        Some((low, high)) => {
            format!("between {} and {}", value_text(trend, low), value_text(trend, high))
        }
    }
}

/// Of the good values.
fn range<'a>(steps: impl Iterator<Item = &'a TrendStep>) -> Option<(f64, f64)> {
    let ranges = steps.filter_map(|step| step.values).map(|[low, high, _]| (low, high));
    ranges.reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)))
}

/// Each step, with the seconds at which it begins and ends in the trend.
fn spans(trend: &Trend) -> impl Iterator<Item = (&TrendStep, f64, f64)> {
    let (from, to) = (trend.from.as_secs_f64(), trend.to.as_secs_f64());
    let ends = trend.steps.iter().skip(1).map(|next| next.at).chain([to]);
    let within = move |time: f64| time.clamp(from, to);
    trend.steps.iter().zip(ends).map(move |(step, end)| (step, within(step.at), within(end)))
}

fn description(trend: &Trend, at: Duration) -> String {
    let moment = at.as_secs_f64();
    let before = spans(trend).filter(|(_, begin, _)| *begin <= moment).map(|(step, ..)| step);
    let after = spans(trend).filter(|(.., end)| *end > moment).map(|(step, ..)| step);
    let mut text = format!(
        "In the {} up to the failure, {} was {}.",
        in_words(at.saturating_sub(trend.from)),
        trend.point,
        range_text(trend, range(before))
    );
    text += &match trend.to.saturating_sub(at) {
        Duration::ZERO => " The test ended there.".into(),
        rest => {
            format!(
                " In the {} after it, it was {}.",
                in_words(rest),
                range_text(trend, range(after))
            )
        }
    };
    text
}

fn figure(trend: &Trend, at: Duration) -> Markup {
    let least_seen = NARROWEST_HATCHING * (trend.to - trend.from).as_secs_f64();
    let has_gaps =
        spans(trend).any(|(step, begin, end)| step.values.is_none() && end - begin >= least_seen);
    let rows = html! {
        @for (step, begin, _) in spans(trend) {
            tr {
                th scope="row" { (Spoken(Duration::from_secs_f64(begin))) }
                td { (range_text(trend, range([step].into_iter()))) }
            }
        }
    };
    html! {
        figure {
            (chart(trend, at).draw())
            figcaption {
                (description(trend, at))
                @if has_gaps { " That leaves out the hatched time, when it had no good value." }
            }
        }
        details {
            summary { "The trend of " (trend.point) " as a table" }
            (table(&format!("{} around the failure at {}", trend.point, Spoken(at)), &["From", "Value"], &[], &rows))
        }
    }
}

fn chart(trend: &Trend, at: Duration) -> LineChart {
    let (from, to) = (trend.from.as_secs_f64(), trend.to.as_secs_f64());
    let x = |time: f64| (1e4 * (time - from) / (to - from)).round().clamp(0.0, 1e4) / 100.0;
    let (scale, y_labels) = match range(trend.steps.iter()) {
        Some((low, high)) if !trend.is_bool => {
            let scale = Scale::around(low, high);
            let labels = scale.labels(|value| value_text(trend, value));
            (scale, labels)
        }
        _ => {
            let labels = [(0.0, "on"), (100.0, "off")];
            let labels = labels.map(|(y, word)| (y, if trend.is_bool { word } else { "" }.into()));
            (Scale { low: 0.0, high: 1.0 }, labels.into())
        }
    };
    let (mut path, mut is_drawing) = (String::new(), false);
    for (step, begin, end) in spans(trend) {
        if let Some([low, high, last]) = step.values.map(|values| values.map(|each| scale.y(each)))
        {
            // When within its step a value came is not kept, so the step's range stands in its middle.
            let middle = x((step.at + trend.step.as_secs_f64()).clamp(begin, end).midpoint(begin));
            let (pen, first) =
                (if is_drawing { 'L' } else { 'M' }, if last == low { high } else { low });
            let _ = write!(path, "{pen}{} {first:.1}", x(begin));
            if low != high {
                let _ = write!(path, "H{middle}V{low:.1}V{high:.1}V{last:.1}");
            }
            let _ = write!(path, "H{}", x(end));
        }
        is_drawing = step.values.is_some();
    }
    let moment = x(at.as_secs_f64());
    let anchor = match moment {
        ..10.0 => "start",
        90.0.. => "end",
        _ => "middle",
    };
    let marks = html! {
        @for (_, begin, end) in spans(trend).filter(|(step, ..)| step.values.is_none()) {
            rect.gap x={ (x(begin)) "%" } width=(format!("{:.2}%", x(end) - x(begin))) height="100%" {}
        }
        line.moment x1={ (moment) "%" } x2={ (moment) "%" } y1="-6" y2="100%" {}
        text.moment x={ (moment) "%" } y="-10" text-anchor=(anchor) { "Failure" }
    };
    let side = |length: Duration, word| match length {
        Duration::ZERO => String::new(),
        _ => format!("{} {word}", in_words(length)),
    };
    LineChart {
        description: format!(
            "The trend of {}. Its values follow in words and as a table.",
            trend.point
        ),
        y_labels,
        x_labels: [
            side(at.saturating_sub(trend.from), "before"),
            side(trend.to.saturating_sub(at), "after"),
        ],
        path,
        marks,
    }
}
