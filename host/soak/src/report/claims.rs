//! Each claim that a test can make, in a plain sentence, and how it has fared.

use std::time::Duration;

use maud::{Markup, html};

use super::{
    Report,
    markup::{counted, grouped, in_words, table},
};
use crate::{ClaimResult, ExpectationOutcome, Mode, Outcome, Reason};

/// The sentence that is true without a finding of each kind, and the one that is true with one.
const SENTENCES: &[(Reason, [&str; 2])] = &every_variant! { Reason:
    WrongGood {} => ["No wrong value was shown as good", "A wrong value was shown as good"],
    WrongBill {} => ["The bill matched what the meters had counted", "The bill did not match a meter"],
    NoRecovery {} => ["Every device kept answering, or came back in time", "A device stayed out for too long"],
    LostWrite {} => ["No switching command or setting was lost", "A switching command or a setting was lost or went astray"],
    LostAlarm {} => ["No alarm was lost", "An alarm was lost"],
    Logic {} => ["The control logic ran without failing", "The control logic failed"],
    Crash {} => ["The software never crashed or froze", "The software crashed or froze"],
    Growth {} => ["The software did not use up more and more memory or other resources", "The software used up more and more resources"],
    Overruns {} => ["The controller kept its pace", "The controller fell behind"],
    Expectation {} => ["The plant met its own requirements", "One of the plant's requirements was not met"],
    Unproven {} => ["The test saw enough of every device and value to judge it", "The test saw too little to judge"],
};

pub(super) fn failure_sentence(reason: Reason) -> &'static str {
    SENTENCES.iter().find(|(known, _)| *known == reason).map_or("", |(_, [_, failed])| failed)
}

/// One for each claim.
pub(super) fn results(report: &Report<'_>) -> impl Iterator<Item = ClaimResult> {
    SENTENCES.iter().map(|(reason, _)| judge(report, *reason).0)
}

pub(super) fn section(report: &Report<'_>) -> Markup {
    let Outcome { undetectable, allowed, caveats, .. } = report.outcome;
    let rows = html! {
        @for (reason, [sentence, _]) in SENTENCES {
            @let (result, remark) = judge(report, *reason);
            (row(&qualified(report.outcome, *reason, result, sentence), result, &remark))
        }
    };
    html! {
        (table("Each claim, and whether it held", &["Claim", "Result", "Remarks"], &[], &rows))
        @if *undetectable > 0 || !caveats.is_empty() {
            h3 { "Limits of this test" }
            ul {
                @if undetectable > allowed {
                    li { "Wrong values that no software could have noticed, since their damaged replies passed every check "
                         "that the bus offers: " (grouped(undetectable - allowed)) ". They don't fail the test." }
                }
                @if *allowed > 0 {
                    li { "Wrong values from disturbed replies that this plant's settings allow: " (grouped(*allowed))
                         ". Nothing shows whether the software could have noticed them." }
                }
                @for caveat in caveats { li { (caveat) } }
            }
        }
    }
}

/// The claim, cut down to what has held.
fn qualified(outcome: &Outcome, reason: Reason, result: ClaimResult, sentence: &str) -> Markup {
    let has_recovery = outcome.devices.iter().any(|device| device.recoveries > 0);
    match (reason, result) {
        (Reason::WrongGood, ClaimResult::Held) if outcome.undetectable > 0 => html! {
            (sentence) ", " b { "apart from " (grouped(outcome.undetectable)) } " that the test excuses"
        },
        (Reason::NoRecovery, ClaimResult::Held) if !has_recovery => {
            html! { "No device stayed silent without a cause" }
        }
        _ => html! { (sentence) },
    }
}

pub(super) fn expectations(outcome: &Outcome) -> Option<Markup> {
    let rows = html! {
        @for ExpectationOutcome { sentence, result, detail } in &outcome.expectations {
            (row(&html! { bdi { (sentence) } }, *result, &html! { (detail) }))
        }
    };
    let caption = "What the plant file requires. Times count from the start of the test";
    (!outcome.expectations.is_empty())
        .then(|| table(caption, &["Requirement", "Result", "Remarks"], &[], &rows))
}

fn row(sentence: &Markup, result: ClaimResult, remark: &Markup) -> Markup {
    let (class, mark, word) = match result {
        ClaimResult::Held => ("pass", "✓", "Held"),
        ClaimResult::Failed => ("fail", "✗", "Failed"),
        ClaimResult::NotTested => ("soft", "–", "Not tested"),
    };
    html! {
        tr {
            th.sentence scope="row" { (sentence) }
            td.result.(class) { span aria-hidden="true" { (mark) } (word) }
            td { (remark) }
        }
    }
}

fn judge(report: &Report<'_>, reason: Reason) -> (ClaimResult, Markup) {
    let findings = report.outcome.findings.iter().zip(1..);
    let numbers =
        findings.filter(|(finding, _)| finding.reason == reason).map(|(_, number)| number);
    let numbers: Vec<usize> = numbers.collect();
    if !numbers.is_empty() {
        let links = html! {
            "See "
            @for (place, number) in numbers.iter().enumerate() {
                @if place > 0 { ", " }
                a href={ "#failure-" (number) } { "failure " (number) }
            }
            "."
        };
        return (ClaimResult::Failed, links);
    }
    match why_not_tested(report, reason) {
        Some(cause) => (ClaimResult::NotTested, html! { (cause) }),
        None => (ClaimResult::Held, html! { (evidence(report.outcome, reason)) }),
    }
}

/// A claim has held only if the test could have found it false.
fn why_not_tested(report: &Report<'_>, reason: Reason) -> Option<&'static str> {
    let Report { outcome, options, plant, .. } = report;
    let is_untested = outcome.untested.contains(&reason);
    let has_history = match options.mode {
        Mode::Virtual { history } => history,
        _ => plant.store.history,
    };
    let drives_a_device = plant.output_bindings().any(|(_, binding)| binding.target.contains('.'));
    Some(match reason {
        _ if !outcome.is_concluded => "The test broke off before its last checks.",
        Reason::WrongGood | Reason::WrongBill if report.is_live() => {
            "Only a simulated device can tell what the right value is."
        }
        Reason::WrongGood | Reason::WrongBill | Reason::NoRecovery
            if outcome.devices.is_empty() =>
        {
            "The plant has no device."
        }
        Reason::WrongGood if outcome.checked == 0 => "No value could be compared.",
        Reason::WrongBill if !has_history => "The test recorded no history to bill from.",
        Reason::WrongBill if outcome.bill.counters == 0 => {
            "No simulated meter had anything to bill."
        }
        Reason::WrongBill if is_untested => "The bill has no row for most of the test's time.",
        Reason::NoRecovery if outcome.readings() == 0 => "No device answered before the end.",
        Reason::LostWrite if is_untested && drives_a_device => {
            "The control logic was not allowed to switch the devices."
        }
        Reason::LostWrite if is_untested => "The test had nothing to switch or set.",
        Reason::NoRecovery if is_untested => {
            "No device came back from a fault, or was watched for as long as that may take."
        }
        Reason::LostWrite | Reason::Unproven if outcome.is_too_short => {
            "The controller ran for too short a time to tell."
        }
        Reason::LostAlarm if outcome.alarm_changes == 0 => "No alarm came up.",
        Reason::Logic if is_untested => "The plant has no control logic.",
        Reason::Growth if !outcome.growth.can_be_judged() => "The test was too short to tell.",
        Reason::Overruns if matches!(options.mode, Mode::Virtual { .. }) => {
            "On a simulated clock nothing is ever late."
        }
        Reason::Overruns if is_untested => {
            "The limit allows as many missed cycles as the test had in all."
        }
        Reason::Expectation if outcome.expectations.is_empty() => "The plant file states none.",
        Reason::Expectation if is_untested => {
            "None failed, but not all could be tested. See below."
        }
        _ if is_untested => "Nothing in this test could have shown it to be false.",
        _ => return None,
    })
}

/// What a claim that has held rests on.
fn evidence(outcome: &Outcome, reason: Reason) -> String {
    let recovered = outcome.devices.iter().filter(|device| device.recoveries > 0);
    match reason {
        Reason::WrongGood => {
            let compared = counted(outcome.checked + outcome.undetectable, "value");
            let see = if outcome.undetectable > 0 { " See the limits below." } else { "" };
            format!("{compared} compared with what the devices sent.{see}")
        }
        Reason::WrongBill => {
            let checked =
                format!("{} checked, hour by hour.", counted(outcome.bill.counters, "counter"));
            match outcome.bill.most_unbilled_s {
                0 => checked,
                most => format!(
                    "{checked} The bill has {}, and up to {} of one counter's time has no row.",
                    counted(outcome.bill.gaps, "gap"),
                    in_words(Duration::from_secs(most))
                ),
            }
        }
        Reason::NoRecovery => match recovered.map(|device| device.recovery_longest).max() {
            Some(longest) => {
                format!("The slowest was back {} after its fault had ended.", in_words(longest))
            }
            None => "No device came back from a fault, so that was not tested.".into(),
        },
        Reason::LostAlarm => format!("{} followed.", counted(outcome.alarm_changes, "alarm event")),
        Reason::Expectation => "See below.".into(),
        _ => String::new(),
    }
}
