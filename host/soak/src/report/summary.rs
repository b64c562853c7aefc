//! The top of the report: what was tested, when and how, and the verdict.

use maud::{Markup, html};
use scanloop_model::plant::PortAddress;
use scanloop_sdk::Timestamp;

use super::{
    Report, claims,
    markup::{counted, grouped, in_words},
};
use crate::{ClaimResult, FaultLevel, Mode};

pub(super) fn header(report: &Report<'_>) -> Markup {
    html! {
        header {
            div {
                h1 { span.kind { "Soak test of " } bdi { (report.name()) } }
                p.soft { "Tested on " (date(report, report.began)) ", with scanloop " (env!("CARGO_PKG_VERSION")) }
            }
            p.verdict.(report.outcome.verdict()) {
                (report.verdict())
                @if is_cut_short(report) { " " small { "but cut short" } }
            }
        }
    }
}

pub(super) fn section(report: &Report<'_>) -> Markup {
    let Report { outcome, options, .. } = report;
    let results = Vec::from_iter(claims::results(report));
    let count = |wanted| results.iter().filter(|result| **result == wanted).count();
    // Each has its name, its count, and how many of those are excused.
    let mut figures = vec![("Readings taken", outcome.readings(), 0)];
    if !report.is_live() {
        figures.extend([
            ("Faults caused", outcome.fault_count(), 0),
            ("Values found right", outcome.checked, 0),
            (
                "Wrong values shown as good",
                outcome.wrong_good + outcome.undetectable,
                outcome.undetectable,
            ),
        ]);
    }
    figures.push(("Alarm events", outcome.alarm_changes, 0));
    html! {
        section #summary {
            h2 { "Summary" }
            p {
                "A soak test runs the controller that reads the meters for a long time, and watches all that it does. "
                "Of " (results.len()) " checks, "
                b { (count(ClaimResult::Held)) " held, " (count(ClaimResult::Failed)) " failed and "
                    (count(ClaimResult::NotTested)) " could not be tested." }
            }
            p { (devices(report)) " " (time(report)) " " (faults(report)) }
            @if is_cut_short(report) {
                p.notice {
                    b { "The test was cut short. " }
                    @if outcome.is_concluded { "It was stopped" } @else { "It broke off" }
                    " after " (in_words(outcome.ran)) " of the " (in_words(options.length)) " that were planned, "
                    "and says nothing about the rest."
                }
            }
            @if let Some(until) = outcome.counted_until {
                p.notice { "The figures and timelines cover only the first " (in_words(until)) ". The later ones were lost when the test broke off." }
            }
            @if outcome.unplayed_steps > 0 && outcome.counted_until.is_none() {
                p.notice { "It ended before " (outcome.unplayed_steps) " of the events that were planned for it." }
            }
            @if !outcome.seeds.is_empty() { p { (seeds(report)) } }
            dl.figures {
                @for (name, count, excused) in figures {
                    div {
                        dt { (name) @if excused > 0 { " " small { (grouped(excused)) " of them excused" } } }
                        dd { (grouped(count)) }
                    }
                }
            }
        }
    }
}

fn is_cut_short(Report { outcome, options, .. }: &Report<'_>) -> bool {
    outcome.ran < options.length
}

/// In the plant's zone.
fn date(report: &Report<'_>, time: Timestamp) -> String {
    let time = jiff::Timestamp::from_millisecond(time.unix_millis()).unwrap_or_default();
    time.to_zoned_datetime(report.plant.timezone.clone())
        .strftime("%-d %B %Y at %H:%M %Z")
        .to_string()
}

fn devices(report: &Report<'_>) -> Markup {
    let is_replayed =
        report.plant.buses.iter().any(|bus| matches!(bus.port, PortAddress::Replay(_)));
    html! {
        @if let Mode::Live { outputs } = report.options.mode {
            @if is_replayed { b { "Some or all of the devices were played back from a recording." } }
            @else { b { "The devices were not simulated: the test used the plant's real connections." } }
            @if outputs { " The control logic was allowed to switch them." }
            @else { " The control logic was not allowed to switch them." }
        } @else {
            b { "The devices were simulated." }
            " The test shows how the software and its settings behave, and says nothing about the real meters or their wiring."
        }
    }
}

fn time(report: &Report<'_>) -> String {
    let ran = in_words(report.outcome.ran);
    match report.options.mode {
        Mode::Virtual { .. } => format!(
            "It covered {ran} on a simulated clock, which ran fast and began on {}.",
            date(report, report.options.start.wall)
        ),
        _ => format!("It ran for {ran}, by the real clock."),
    }
}

fn faults(report: &Report<'_>) -> &'static str {
    match report.options.fault_level {
        FaultLevel::None if report.outcome.fault_count() == 0 => "No fault was caused on purpose.",
        _ if report.outcome.fault_count() == 0 => "Faults were asked for, but none was counted.",
        FaultLevel::None => "The only faults were those planned for this plant.",
        FaultLevel::Field => "Faults were caused on purpose, as often as in a poor installation.",
        FaultLevel::Harsh => {
            "Faults were caused on purpose, about ten times as often as in a poor installation."
        }
    }
}

fn seeds(Report { outcome, .. }: &Report<'_>) -> String {
    let passed = outcome.seeds.iter().filter(|seed| seed.has_passed).count();
    let shown = if outcome.findings.is_empty() { "first" } else { "first that failed" };
    format!(
        "The test had {}, each with its own chance events, and {passed} passed. This report describes the {shown}.",
        counted(outcome.seeds.len() as u64, "run")
    )
}
