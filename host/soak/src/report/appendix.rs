//! What an engineer needs: the commands, the frames, and the figures of the buses, the scan and the memory.

use std::time::Duration;

use maud::{Markup, html};
use scanloop_base::input::Spoken;
use scanloop_engine::scan::LATENESS_BOUNDS_US;

use super::{
    Report,
    chart::{LineChart, Scale, number},
    conditions,
    markup::{grouped, in_words, table},
};
use crate::{Mode, Outcome};

const MOST_SEEDS_NAMED: usize = 50;
/// A driver may send and receive frames of any length.
const MOST_LETTERS_OF_A_FRAME: usize = 1000;

pub(super) fn section(report: &Report<'_>) -> Markup {
    let outcome = report.outcome;
    html! {
        (commands(report))
        @for (finding, number) in outcome.findings.iter().zip(1usize..).filter(|(finding, _)| !finding.frames.is_empty()) {
            div.together {
                h3 { "Frames before " a href={ "#failure-" (number) } { "failure " (number) } }
                p.soft { (finding.subject) " at " (Spoken(finding.at)) ". A frame with > was sent, and one with < received." }
                pre { @for frame in &finding.frames { (clipped(frame)) "\n" } }
            }
        }
        @if outcome.buses().next().is_some() { h3 { "Buses" } (buses(outcome)) (recoveries(outcome)) }
        @if !matches!(report.options.mode, Mode::Virtual { .. }) { h3 { "Lateness of the scan" } (lateness(outcome)) }
        h3 #memory { "Memory" }
        p.soft { "The controller's figure includes the test itself, and any simulated devices." }
        @for series in &outcome.growth.series { (memory(&series.owner, &outcome.growth.times, &series.memory_kb)) }
    }
}

fn clipped(frame: &str) -> String {
    match frame.char_indices().nth(MOST_LETTERS_OF_A_FRAME) {
        Some((end, _)) => format!("{}…", &frame[..end]),
        None => frame.into(),
    }
}

fn commands(report: &Report<'_>) -> Markup {
    let Report { outcome, options, command, command_for_failure, .. } = report;
    let failed = outcome.seeds.iter().filter(|seed| !seed.has_passed);
    let named =
        Vec::from_iter(failed.clone().take(MOST_SEEDS_NAMED).map(|seed| seed.seed.to_string()));
    html! {
        h3 { "To run it again" }
        p { bdi { (report.file_name()) } " ran for " (Spoken(outcome.ran)) " " (conditions(options).replace('`', "")) "." }
        pre { (command) }
        @if command_for_failure != command {
            p { "This command stops soon after the first failure:" }
            pre { (command_for_failure) }
        }
        @if matches!(options.mode, Mode::Virtual { .. }) {
            p { "In virtual time the same command repeats the run exactly. The digest of this one is " code { (format!("{:016x}", outcome.digest)) } "." }
        }
        @if !named.is_empty() {
            p { "These seeds failed: " (named.join(", ")) @if failed.count() > named.len() { ", and more" } "." }
        }
        @if !outcome.downtime.is_zero() { p { "The controller was off for " (Spoken(outcome.downtime)) " in all." } }
    }
}

fn buses(outcome: &Outcome) -> Markup {
    let rows = html! {
        @for bus in outcome.buses() {
            tr {
                th scope="row" { (bus["name"].as_str().unwrap_or_default()) }
                td.number { (format!("{:.1}\u{a0}%", 100.0 * bus["load"].as_f64().unwrap_or_default())) }
                @for key in ["requests", "readings", "timeouts", "bad_frames"] {
                    td.number { (grouped(bus[key].as_u64().unwrap_or(0))) }
                }
            }
        }
    };
    let headings = ["Bus", "Load", "Requests", "Readings", "Timeouts", "Bad frames"];
    table("The traffic on each bus", &headings, &[1, 2, 3, 4, 5], &rows)
}

fn recoveries(outcome: &Outcome) -> Markup {
    let mut devices =
        outcome.devices.iter().filter(|device| !device.disturbed.is_zero()).peekable();
    if devices.peek().is_none() {
        return html! {};
    }
    let rows = html! {
        @for device in devices {
            tr {
                th scope="row" { (device.name) }
                td.number { (Spoken(device.disturbed)) }
                td.number { (grouped(device.recoveries.into())) }
                @for time in [device.recovery_total / device.recoveries.max(1), device.recovery_longest] {
                    td.number { @if device.recoveries > 0 { (Spoken(time)) } @else { "none" } }
                }
            }
        }
    };
    let caption = "Recoveries, from the end of a fault to the next good value";
    table(
        caption,
        &["Device", "Disturbed for", "Recoveries", "Mean", "Longest"],
        &[1, 2, 3, 4],
        &rows,
    )
}

/// The bars are on a logarithmic scale, since the rare late cycles are what matters.
fn lateness(Outcome { status, lateness_counts, .. }: &Outcome) -> Markup {
    let scaled = |count: u64| (count as f64).ln_1p();
    let most = scaled(lateness_counts.iter().copied().max().unwrap_or(0).max(1));
    let rows = html! {
        @for (count, bound) in lateness_counts.iter().zip(LATENESS_BOUNDS_US) {
            tr {
                th scope="row" {
                    @match bound { u64::MAX => "more", ..1000 => { (bound) " µs" }, _ => { (bound / 1000) " ms" } }
                }
                td.number { (grouped(*count)) }
                td { svg.bar aria-hidden="true" { rect.on width=(format!("{:.0}%", 100.0 * scaled(*count) / most)) height="100%" {} } }
            }
        }
    };
    let late = &status["lateness_us"];
    html! {
        @if !late.is_null() {
            p {
                (status["cycles"]) " cycles ran, and " (status["overruns"]) " were missed. The median lateness was "
                (late["p50"]) " µs, the 99th percentile " (late["p99"]) " µs and the most " (late["max"]) " µs."
            }
        }
        (table("Cycles by how late they began", &["Up to", "Cycles", "On a logarithmic scale"], &[1], &rows))
    }
}

fn memory(owner: &str, times: &[Duration], kilobytes: &[u64]) -> Markup {
    let end = times.last().copied().unwrap_or_default();
    let [first, last, most] = [kilobytes.first(), kilobytes.last(), kilobytes.iter().max()]
        .map(|kb| kb.map_or(0.0, |kb| *kb as f64 / 1e3));
    let scale = Scale::around(0.0, most);
    let places = times.iter().zip(kilobytes).map(|(time, kb)| {
        let x = 100.0 * time.as_secs_f64() / end.as_secs_f64().max(1e-3);
        format!("{x:.1} {:.1}", scale.y(*kb as f64 / 1e3))
    });
    let chart = LineChart {
        description: format!("The memory of {owner} over the test. Its figures follow."),
        y_labels: scale.labels(|megabytes| format!("{} MB", number(megabytes))),
        x_labels: ["Start".into(), in_words(end)],
        path: format!("M{}", Vec::from_iter(places).join(" ")),
        marks: html! {},
    };
    html! {
        figure {
            (chart.draw())
            figcaption {
                "What " (owner) " had allocated, without its code: "
                (format!("{first:.1} MB at first, {last:.1} MB at the end, and at most {most:.1} MB."))
            }
        }
    }
}
