//! One self-contained HTML page with a soak test's outcome.

use std::time::Duration;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use scanloop_base::input::Spoken;
use scanloop_engine::scan::LATENESS_BOUNDS_US;

use super::{DeviceOutcome, Mode, Options, Outcome, Reason};

/// A chart's drawing area, inside its labels.
const LEFT: f64 = 70.0;
const WIDTH: f64 = 810.0;
const TOP: f64 = 20.0;
const HEIGHT: f64 = 140.0;

/// How the test was run, in words.
pub fn conditions(options: &Options) -> String {
    let time = match options.mode {
        Mode::Live { .. } => return "on the real ports, with no injected faults".into(),
        Mode::Virtual { .. } => "virtual",
        Mode::RealTime => "real",
    };
    format!(
        "in {time} time on simulated meters, with faults `{}` and seed {}",
        options.fault_level.name(),
        options.seed
    )
}

/// The report for the plant file `plant`. `command` is the one that repeats the test.
pub fn page(plant: &str, command: &str, options: &Options, outcome: &Outcome) -> String {
    let verdict = outcome.verdict();
    let is_virtual = matches!(options.mode, Mode::Virtual { .. });
    let figures = [
        ("readings", outcome.readings()),
        ("faults injected", outcome.fault_count()),
        ("values checked", outcome.checked),
        ("wrong, shown as good", outcome.wrong_good),
        ("undetectable", outcome.undetectable),
        ("alarm changes", outcome.alarm_changes),
    ];
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            meta charset="utf-8";
            meta name="viewport" content="width=device-width, initial-scale=1";
            title { "Soak test of " (plant) ": " (verdict) }
            style { (PreEscaped(include_str!("report.css"))) }
            header {
                div {
                    h1 { "Soak test of " (plant) }
                    p.soft {
                        (Spoken(outcome.ran)) " " (conditions(options).replace('`', "")) "."
                        @if outcome.ran < options.length { " It ended before the " (Spoken(options.length)) " that were planned." }
                    }
                }
                div.verdict.(verdict) { (verdict) }
            }
            div.figures { @for (name, count) in figures { div { b { (grouped(count)) } span.soft { (name) } } } }
            ul {
                @for (reason, text) in Reason::ALL {
                    @if outcome.findings.iter().any(|finding| finding.reason == reason) { li.fail { "✗ Not so: " (text) } }
                    @else if !outcome.untested.contains(&reason) { li { span.pass { "✓ " } (text) } }
                    @else { li.soft { "– Not tested: " (text) } }
                }
            }
            @if !outcome.seeds.is_empty() {
                p { (outcome.seeds.iter().filter(|seed| seed.has_passed).count()) " of " (outcome.seeds.len()) " seeds have passed." }
            }
            @if outcome.unplayed_steps > 0 { p { "It ended before " (outcome.unplayed_steps) " of the scenario's steps." } }
            @if outcome.undetectable > 0 {
                p.soft { "An undetectable value came in a damaged reply that passed the protocol's checks, or that `max_undetectable` excuses." }
            }
            @for caveat in &outcome.caveats { p.soft { (caveat) } }
            @for finding in &outcome.findings {
                div.finding {
                    p { b { "At " (Spoken(finding.at)) ", " (finding.subject) ": " } (finding.text) }
                    @if !finding.frames.is_empty() { pre { (finding.frames.join("\n")) } }
                }
            }
            h2 { "Lateness of the scan" }
            @if is_virtual { p.soft { "In virtual time every cycle is on time. Run in real time to measure this." } }
            @else { (lateness(outcome)) }
            h2 { "Memory" }
            @for series in &outcome.growth.series { (memory(&series.owner, &outcome.growth.times, &series.memory_kb)) }
            h2 { "Buses" }
            (table(&["Bus", "Load", "Requests", "Readings", "Timeouts", "Bad frames"], outcome.buses().map(bus)))
            h2 { "Devices" }
            p.soft { "A device is available while its values are current. Recovery runs from the end of an outage to the next good value." }
            (table(
                &["Device", "Bus", "Available", "Kept silent", "Recoveries", "Mean", "Longest"],
                outcome.devices.iter().map(|result| device(result, outcome.ran)),
            ))
            @if !outcome.faults.is_empty() {
                h2 { "Injected faults" }
                (table(&["Fault", "Count"], outcome.faults.iter().map(|(name, count)| vec![name.clone(), grouped(*count)])))
            }
            h2 { "To run it again" }
            pre { (command) }
            p.soft { "scanloop " (env!("CARGO_PKG_VERSION")) ", digest " (format!("{:016x}", outcome.digest)) }
        }
    };
    page.into_string()
}

fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    Vec::from_iter(groups).join(",")
}

fn table(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Markup {
    html! {
        div.wide { table {
            tr { @for heading in headings { th { (heading) } } }
            @for row in rows { tr { @for cell in row { td { (cell) } } } }
        } }
    }
}

fn bus(bus: &serde_json::Value) -> Vec<String> {
    let (name, load) =
        (bus["name"].as_str().unwrap_or_default(), bus["load"].as_f64().unwrap_or_default());
    let counts = ["requests", "readings", "timeouts", "bad_frames"]
        .map(|key| grouped(bus[key].as_u64().unwrap_or(0)));
    [name.into(), format!("{:.1} %", 100.0 * load)].into_iter().chain(counts).collect()
}

fn device(device: &DeviceOutcome, ran: Duration) -> Vec<String> {
    let share =
        |time: Duration| format!("{:.2} %", (100.0 * time.div_duration_f64(ran)).min(100.0));
    let time = |time| if device.recoveries > 0 { Spoken(time).to_string() } else { "–".into() };
    vec![
        [&*device.name, &device.label].join(if device.label.is_empty() { "" } else { " · " }),
        device.bus.clone(),
        share(device.available),
        share(device.disturbed),
        grouped(device.recoveries.into()),
        time(device.recovery_total / device.recoveries.max(1)),
        time(device.recovery_longest),
    ]
}

fn chart(caption: &str, drawing: &Markup) -> Markup {
    html! {
        figure {
            svg viewBox="0 0 900 190" role="img" aria-label=(caption) {
                line x1=(LEFT) x2=(LEFT + WIDTH) y1=(TOP + HEIGHT) y2=(TOP + HEIGHT) {}
                (drawing)
            }
            figcaption { (caption) }
        }
    }
}

/// On a logarithmic scale, since the rare late cycles are what matters.
fn lateness(outcome: &Outcome) -> Markup {
    let (status, step) = (&outcome.status, WIDTH / LATENESS_BOUNDS_US.len() as f64);
    let scaled = |count: u64| (count as f64).ln_1p();
    let most = scaled(outcome.lateness_counts.iter().copied().max().unwrap_or(0).max(1));
    let bars = html! {
        @for (place, (count, bound)) in outcome.lateness_counts.iter().zip(LATENESS_BOUNDS_US).enumerate() {
            @let (x, height) = (LEFT + place as f64 * step, (HEIGHT * scaled(*count) / most).round());
            rect x=((x + 4.0).round()) y=(TOP + HEIGHT - height) width=((step - 8.0).round()) height=(height) {}
            @if *count > 0 { text x=((x + step / 2.0).round()) y=(TOP + HEIGHT - height - 5.0) text-anchor="middle" { (grouped(*count)) } }
            text x=((x + step / 2.0).round()) y=(TOP + HEIGHT + 18.0) text-anchor="middle" {
                @match bound { u64::MAX => "more", ..1000 => { (bound) " µs" }, _ => { (bound / 1000) " ms" } }
            }
        }
    };
    let (late, cycles, overruns) = (&status["lateness_us"], &status["cycles"], &status["overruns"]);
    let caption = format!(
        "Cycles by how late they began, up to each bound, on a logarithmic scale. Median {} µs, 99th percentile \
         {} µs, most {} µs. {cycles} cycles ran, and {overruns} were missed.",
        late["p50"], late["p99"], late["max"]
    );
    chart(&caption, &bars)
}

fn memory(owner: &str, times: &[Duration], kilobytes: &[u64]) -> Markup {
    let (end, most) =
        (times.last().copied().unwrap_or_default(), kilobytes.iter().copied().max().unwrap_or(0));
    let top_mb = (most * 11 / 10).div_ceil(1000).max(1).next_multiple_of(2);
    let place = |(time, kb): (&Duration, &u64)| {
        let x = LEFT + WIDTH * time.as_secs_f64() / end.as_secs_f64().max(1e-3);
        format!("{x:.1},{:.1} ", TOP + HEIGHT * (1.0 - *kb as f64 / (1000 * top_mb) as f64))
    };
    let drawing = html! {
        @for half in 0..=2u64 {
            @let y = TOP + HEIGHT * (1.0 - half as f64 / 2.0);
            line x1=(LEFT) x2=(LEFT + WIDTH) y1=(y) y2=(y) {}
            text x=(LEFT - 8.0) y=(y + 4.0) text-anchor="end" { (top_mb * half / 2) " MB" }
        }
        polyline points=(String::from_iter(times.iter().zip(kilobytes).map(place))) {}
        text x=(LEFT) y=(TOP + HEIGHT + 18.0) { "start" }
        text x=(LEFT + WIDTH) y=(TOP + HEIGHT + 18.0) text-anchor="end" { (Spoken(end)) }
    };
    chart(
        &format!(
            "What {owner} has allocated, without its code: at most {:.1} MB.",
            most as f64 / 1e3
        ),
        &drawing,
    )
}
