//! A row for each device and each relay, with a drawing of the whole test and the same in figures.

use std::time::Duration;

use maud::{Markup, html};

use super::{
    Report,
    chart::bars,
    markup::{counted, grouped, in_words, labelled, share, table_with_head},
};
use crate::{Availability, Outages, RelayOutcome, RelaySlice};

/// A drawing is a band from 0 to `BAND`, with a lane below it that ends at `HEIGHT`.
const BAND: u8 = 16;
const HEIGHT: u8 = 24;

pub(super) fn availability(report: &Report<'_>) -> Option<Markup> {
    let devices = &report.outcome.devices;
    let Availability { length, slice, .. } = devices.first()?.availability;
    let has_unexplained = |availability: &Availability| availability.unexplained.count > 0;
    let affected = devices.iter().filter(|device| has_unexplained(&device.availability)).count();
    let headings = html! {
        th scope="col" { "Device" }
        (timeline_heading(length))
        @for heading in ["Available", "Caused by the test", "Unexplained"] { th.number scope="col" { (heading) } }
    };
    let rows = html! {
        @for device in devices {
            @let Availability { length, injected, unexplained, .. } = &device.availability;
            tr {
                th scope="row" { (labelled(Some(&device.label), &device.name)) }
                td { (device_timeline(&device.availability)) }
                td.number { (share(device.availability.available(), *length)) }
                td.number { (outages(injected)) }
                td.number.fail[unexplained.count > 0] { (outages(unexplained)) }
            }
        }
    };
    Some(html! {
        p {
            "A device is available while its values are up to date. "
            @if affected == 0 { b { "No device had an unexplained outage." } }
            @else { b { (counted(affected as u64, "device")) " had an unexplained outage." } }
            @if !report.is_live() {
                " An outage counts as caused by the test while a fault keeps the device or the controller off, "
                "and for the time that is allowed to recover from that."
            }
        }
        (legend(&[
            ("band", 0, BAND, "Available"),
            ("injected", 0, BAND, "Outage caused by the test"),
            ("unexplained", 0, HEIGHT, "Unexplained outage, reaching below the band"),
        ]))
        p.soft.legend { "Each bar stands for " (in_words(slice)) ". The taller it is, the more of that time was lost." }
        (table_with_head("Each device from the start of the test to its end", &headings, &rows))
    })
}

pub(super) fn relays(report: &Report<'_>) -> Option<Markup> {
    let relays = &report.outcome.relays;
    let slice = relays.first()?.slice;
    // After a crash the figures end before the test does.
    let length = report.outcome.devices.first()?.availability.length;
    let headings = html! {
        th scope="col" { "Relay" }
        (timeline_heading(length))
        @for heading in ["On", "Switchings", "Shortest interval"] { th.number scope="col" { (heading) } }
    };
    let rows = html! {
        @for relay in relays {
            @let days = length.as_secs_f64() / 86_400.0;
            tr {
                th scope="row" {
                    (relay.name)
                    @if let Some(label) = report.label_of(&relay.name) { " " small { bdi { (label) } } }
                }
                td { (relay_timeline(relay, length)) }
                td.number { (share(relay.timeline.iter().map(|slice| slice.on).sum(), length)) }
                td.number {
                    (grouped(relay.switchings))
                    @if days >= 2.0 { " " small { (format!("{:.1} a day", relay.switchings as f64 / days)) } }
                }
                td.number { (relay.shortest_interval.map_or("none".into(), in_words)) }
            }
        }
    };
    Some(html! {
        p { "Each switching, on or off, wears a relay and what it controls. They are counted as the controller read them back." }
        (legend(&[("band", 0, BAND, "Off"), ("on", 0, BAND, "On"), ("switched", BAND + 2, HEIGHT, "Switched, below the band")]))
        p.soft.legend {
            "Each bar stands for " (in_words(slice)) ". The taller it is, the longer the relay was on. "
            "The band is empty where its state was not known."
        }
        (table_with_head("Each relay from the start of the test to its end", &headings, &rows))
    })
}

fn timeline_heading(length: Duration) -> Markup {
    html! {
        th.timeline scope="col" { div { span { "Timeline from the start" } " " span { "to " (in_words(length)) } } }
    }
}

/// Each entry has the class of its bars, their top and their bottom.
fn legend(entries: &[(&str, u8, u8, &str)]) -> Markup {
    html! {
        ul.legend aria-hidden="true" {
            @for (class, top, bottom, words) in entries {
                li {
                    svg.timeline viewBox={ "0 0 3 " (HEIGHT) } preserveAspectRatio="none" {
                        rect.band width="3" height=(BAND) {}
                        rect.(class) x="1" y=(top) width="1" height=(bottom - top) {}
                        rect.frame width="3" height=(BAND) {}
                    }
                    (words)
                }
            }
        }
    }
}

fn outages(outages: &Outages) -> Markup {
    html! {
        @if outages.count == 0 { "none" }
        @else { (counted(outages.count.into(), "outage")) " " small { (in_words(outages.total)) } }
    }
}

/// Its units across are slices.
fn timeline(description: &str, slices: f64, shapes: &Markup) -> Markup {
    let width = format!("{:.3}", slices.max(0.001));
    html! {
        svg.timeline role="img" aria-label=(description) viewBox={ "0 0 " (width) " " (HEIGHT) } preserveAspectRatio="none" {
            (shapes)
            rect.frame width=(width) height=(BAND) {}
        }
    }
}

fn device_timeline(availability: &Availability) -> Markup {
    let Availability { length, slice, start_up, injected, unexplained } = availability;
    let slices = |time: &Duration| time.div_duration_f64(*slice);
    // By the root, so that an hour in a week differs from a minute.
    let top = |percent: &u8| {
        let height = (f64::from(*percent).sqrt() / 10.0 * f64::from(BAND)).ceil() as u8;
        (*percent > 0).then_some(BAND.saturating_sub(height.max(3)))
    };
    let when = |outages: &Outages, kind: &str| {
        let (first, last) = outages.span?;
        Some(format!("{kind} between {} and {} into the test.", in_words(first), in_words(last)))
    };
    let kinds =
        [when(injected, "Outages caused by the test"), when(unexplained, "Unexplained outages")];
    let description = match Vec::from_iter(kinds.into_iter().flatten()).join(" ") {
        text if !text.is_empty() => text,
        _ if start_up < length => "No outage.".into(),
        _ => "It had not answered yet.".into(),
    };
    let shapes = html! {
        rect.band x=(format!("{:.2}", slices(start_up))) width="100%" height=(BAND) {}
        @if injected.count > 0 { path.injected d=(bars(BAND, injected.percents.iter().map(top))) {} }
        @if unexplained.count > 0 { path.unexplained d=(bars(HEIGHT, unexplained.percents.iter().map(top))) {} }
    };
    timeline(&description, slices(length), &shapes)
}

fn relay_timeline(relay: &RelayOutcome, length: Duration) -> Markup {
    let slices = relay.timeline.iter();
    let is_known = |slice: &RelaySlice| !(slice.on + slice.off).is_zero();
    let top = |slice: &RelaySlice| {
        let share = is_known(slice).then(|| slice.on.div_duration_f64(slice.on + slice.off))?;
        Some(BAND - (share * f64::from(BAND)).ceil() as u8)
    };
    let busiest = slices.clone().zip(0..).max_by_key(|(slice, _)| slice.switchings);
    let description = match busiest.filter(|(slice, _)| slice.switchings > 0) {
        None => "It never switched.".into(),
        Some((slice, place)) => format!(
            "At its busiest it had {} within {}, ending {} into the test.",
            counted(slice.switchings.into(), "switching"),
            in_words(relay.slice),
            in_words(length.min(relay.slice * (place + 1)))
        ),
    };
    let switched = slices.clone().map(|slice| (slice.switchings > 0).then_some(BAND + 2));
    let shapes = html! {
        path.band d=(bars(BAND, slices.clone().map(|slice| is_known(slice).then_some(0)))) {}
        path.on d=(bars(BAND, slices.map(top))) {}
        path.switched d=(bars(HEIGHT, switched)) {}
    };
    timeline(&description, length.div_duration_f64(relay.slice), &shapes)
}
