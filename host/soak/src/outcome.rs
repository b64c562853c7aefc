//! All that a soak test has found so far.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

use super::Growth;

const MOST_FINDINGS: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    WrongGood,
    NoRecovery,
    LostWrite,
    LostAlarm,
    Logic,
    Crash,
    Growth,
    Overruns,
    Expectation,
}

impl Reason {
    /// Each with what holds while there is no such finding.
    pub const ALL: [(Self, &str); 9] = [
        (Self::WrongGood, "No wrong value was shown as good"),
        (Self::NoRecovery, "Every device recovered in time"),
        (Self::LostWrite, "No write was lost"),
        (Self::LostAlarm, "No alarm event was lost"),
        (Self::Logic, "No logic module failed"),
        (Self::Crash, "Nothing crashed or hung"),
        (Self::Growth, "Memory, files and threads stayed level"),
        (Self::Overruns, "The scan kept its cycle"),
        (Self::Expectation, "The plant's expectations held"),
    ];
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub reason: Reason,
    /// Since the start.
    pub at: Duration,
    pub subject: String,
    pub text: String,
    /// The latest on the bus that it concerns.
    pub frames: Vec<String>,
}

impl Finding {
    pub fn new(reason: Reason, at: Duration, subject: &str, text: impl Into<String>) -> Self {
        Self { reason, at, subject: subject.into(), text: text.into(), frames: Vec::new() }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DeviceOutcome {
    pub name: String,
    pub label: String,
    pub bus: String,
    /// The time for which its values were current, and for which a fault kept it from answering.
    pub available: Duration,
    pub disturbed: Duration,
    /// From the end of such a fault to the next good value.
    pub recoveries: u32,
    pub recovery_total: Duration,
    pub recovery_longest: Duration,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Outcome {
    pub ran: Duration,
    /// The controller's status object.
    pub status: serde_json::Value,
    pub lateness_counts: Vec<u64>,
    /// The good values that were compared with what was sent, and those that could not be.
    pub checked: u64,
    pub unchecked: u64,
    pub wrong_good: u64,
    pub undetectable: u64,
    pub alarm_changes: u64,
    pub faults: BTreeMap<String, u64>,
    pub digest: u64,
    pub devices: Vec<DeviceOutcome>,
    pub growth: Growth,
    /// What this plant, in this mode, could not have failed for.
    pub untested: Vec<Reason>,
    /// The steps of the scenario whose time had not come.
    pub unplayed_steps: usize,
    /// The first of each reason and subject.
    pub findings: Vec<Finding>,
}

impl Outcome {
    pub fn wants(&self, reason: Reason, subject: &str) -> bool {
        let alike = Vec::from_iter(self.findings.iter().filter(|it| it.reason == reason));
        let has_room = alike.is_empty() || alike.len() < 3 && self.findings.len() < MOST_FINDINGS;
        has_room && alike.iter().all(|it| it.subject != subject)
    }

    pub fn add(&mut self, finding: Finding) {
        if self.wants(finding.reason, &finding.subject) {
            self.findings.push(finding);
        }
    }

    pub fn verdict(&self) -> &'static str {
        if self.findings.is_empty() { "pass" } else { "fail" }
    }

    pub fn buses(&self) -> impl Iterator<Item = &serde_json::Value> {
        self.status["buses"].as_array().into_iter().flatten()
    }

    pub fn readings(&self) -> u64 {
        self.buses().filter_map(|bus| bus["readings"].as_u64()).sum()
    }

    pub fn fault_count(&self) -> u64 {
        self.faults.values().sum()
    }
}
