//! Prints a soak test's outcome.

use std::time::Duration;

use scanloop_base::{failure::Result, input::Spoken};
use scanloop_soak::{
    BillOutcome, ClaimResult, ExpectationOutcome, Finding, Mode, Options, Outcome, report,
};
use serde_json::json;

use super::output::{print_json, print_line, printable};

/// A test that has ended.
pub(super) struct Tested {
    pub options: Options,
    pub outcome: Outcome,
    /// By the real clock.
    pub took: Duration,
}

/// For one of many seeds.
pub(super) fn in_one_line(Tested { options, outcome, .. }: &Tested, again: &str) -> Result<()> {
    let is_untested = |each: &&ExpectationOutcome| each.result == ClaimResult::NotTested;
    let mut details = match outcome.findings.first() {
        Some(Finding { at, subject, text, .. }) => {
            format!("at {}, {subject}: {text}. To reproduce it: {again}", Spoken(*at))
        }
        None => {
            let (ran, readings, faults) =
                (Spoken(outcome.ran), outcome.readings(), outcome.fault_count());
            format!("after {ran}, {readings} readings and {faults} faults")
        }
    };
    if let untested @ 1.. = outcome.expectations.iter().filter(is_untested).count()
        && outcome.findings.is_empty()
    {
        details += &format!("; {untested} of the expectations not tested");
    }
    if outcome.findings.is_empty() && !outcome.caveats.is_empty() {
        details += &format!(". {}", outcome.caveats.join(" "));
    }
    let verdict = outcome.verdict().to_uppercase();
    print_line(printable(&format!("seed {}: {verdict} {details}", options.seed)))
}

/// `again` is the command that reproduces it.
pub(super) fn as_json(Tested { options, outcome, took }: &Tested, again: &str) -> Result<()> {
    let digest = format!("{:016x}", outcome.digest);
    let failures = outcome.findings.iter().map(|finding| {
        json!({
            "reason": finding.reason, "at_s": finding.at.as_secs_f64(), "subject": finding.subject,
            "text": finding.text, "frames": finding.frames,
        })
    });
    let relays = outcome.relays.iter().map(|relay| {
        let shortest = relay.shortest_interval.map(|interval| interval.as_secs_f64());
        json!({"point": relay.name, "switchings": relay.switchings, "shortest_interval_s": shortest})
    });
    let mut object = json!({
        "expectations": outcome.expectations, "relays": Vec::from_iter(relays), "bill": outcome.bill, "off_s": outcome.downtime.as_secs_f64(),
        "verdict": outcome.verdict(), "readings": outcome.readings(), "faults": outcome.fault_count(),
        "wrong_good": outcome.wrong_good, "undetectable": outcome.undetectable, "digest": digest,
        "checked": outcome.checked, "unchecked": outcome.unchecked, "caveats": outcome.caveats,
        "alarm_changes": outcome.alarm_changes,
        "counted_until_s": outcome.counted_until.unwrap_or(outcome.ran).as_secs_f64(),
        "unplayed_steps": outcome.unplayed_steps, "fault_counts": outcome.faults, "seed": options.seed, "ran_s": outcome.ran.as_secs_f64(),
        "took_s": took.as_secs_f64(), "failures": Vec::from_iter(failures), "reproduce": again,
    });
    outcome
        .status
        .as_object()
        .into_iter()
        .flatten()
        .for_each(|(key, value)| object[key] = value.clone());
    print_json(&object)
}

pub(super) fn for_people(Tested { options, outcome, took }: &Tested, again: &str) -> Result<()> {
    let digest = format!("{:016x}", outcome.digest);
    for finding in &outcome.findings {
        print_line(printable(&format!(
            "at {}, {}: {}",
            Spoken(finding.at),
            finding.subject,
            finding.text
        )))?;
        finding.frames.iter().try_for_each(|frame| print_line(format_args!("    {frame}")))?;
    }
    let Outcome { checked, unchecked, wrong_good, undetectable, alarm_changes, status, .. } =
        outcome;
    let (readings, faults, speed) =
        (outcome.readings(), outcome.fault_count(), outcome.ran.div_duration_f64(*took));
    print_line(format_args!(
        "{}: {} {}",
        outcome.verdict().to_uppercase(),
        Spoken(outcome.ran),
        report::conditions(options)
    ))?;
    if let Some(until) = outcome.counted_until {
        print_line(format_args!(
            "It broke off, and the figures cover only the first {}",
            Spoken(until)
        ))?;
    }
    print_line(format_args!(
        "{readings} readings, {faults} faults, {alarm_changes} alarm changes"
    ))?;
    for ExpectationOutcome { sentence, result, detail } in &outcome.expectations {
        print_line(printable(&match result {
            ClaimResult::Held if detail.is_empty() => format!("Held: {sentence}"),
            ClaimResult::Held => format!("Held: {sentence} ({detail})"),
            ClaimResult::Failed => format!("Failed: {sentence} ({detail})"),
            ClaimResult::NotTested => format!("Not tested: {sentence} ({detail})"),
        }))?;
    }
    if outcome.unplayed_steps > 0 && outcome.counted_until.is_none() {
        print_line(format_args!(
            "It ended before {} of the scenario's steps",
            outcome.unplayed_steps
        ))?;
    }
    if !matches!(options.mode, Mode::Live { .. }) {
        let values = format!(
            "{checked} good values were right, {wrong_good} wrong, {undetectable} undetectably damaged"
        );
        print_line(if *unchecked > 0 {
            format!("{values}, and {unchecked} could not be checked")
        } else {
            values
        })?;
    }
    if let BillOutcome { counters: counters @ 1.., exact_rows, estimated_rows, gaps, .. } =
        outcome.bill
    {
        print_line(format_args!(
            "The bill was checked for {counters} counters: {exact_rows} exact rows, {estimated_rows} estimated, {gaps} gaps"
        ))?;
    }
    if let most @ 1.. = outcome.bill.most_unbilled_s {
        let most = Spoken(Duration::from_secs(most));
        print_line(format_args!("Up to {most} of one counter's time has no row in the bill"))?;
    }
    outcome.caveats.iter().try_for_each(|caveat| print_line(printable(caveat)))?;
    if matches!(options.mode, Mode::Virtual { .. }) {
        print_line(format_args!("{speed:.0} times real time; digest {digest}"))?;
    } else {
        let (cycles, overruns, late) =
            (&status["cycles"], &status["overruns"], &status["lateness_us"]);
        print_line(format_args!(
            "{cycles} cycles, {overruns} overruns; lateness p50 {}, p99 {}, max {} µs",
            late["p50"], late["p99"], late["max"]
        ))?;
    }
    outcome
        .findings
        .first()
        .map_or(Ok(()), |_| print_line(printable(&format!("To reproduce it: {again}"))))
}
