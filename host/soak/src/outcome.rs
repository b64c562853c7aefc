//! All that a soak test has found so far.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Availability, BillOutcome, ExpectationOutcome, Growth, RelayOutcome, Trend};

const MOST_FINDINGS: usize = 20;

/// Why a test fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// A value was shown as good that its device had not sent.
    WrongGood,
    /// A device gave no good value in time, on a sound line.
    NoRecovery,
    /// A write neither arrived nor failed.
    LostWrite,
    /// An alarm change is missing from the announcements or the journal.
    LostAlarm,
    /// The bill differs from what a simulated meter has counted.
    WrongBill,
    /// A logic module failed, hung, stayed in error or made a relay chatter.
    Logic,
    /// The controller or a driver crashed or hung.
    Crash,
    /// Memory, open files or threads kept growing.
    Growth,
    /// The scan missed too many cycles.
    Overruns,
    /// An expectation was broken, or a step of the scenario could not be played.
    Expectation,
    /// Too little could be checked.
    Unproven,
}

/// One thing that fails the test.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    /// Its kind.
    pub reason: Reason,
    /// When it was found, since the start.
    pub at: Duration,
    /// The point, device or module that it is about.
    pub subject: String,
    /// What was wrong.
    pub text: String,
    /// The latest frames on the bus that it concerns.
    pub frames: Vec<String>,
}

impl Finding {
    /// A finding without frames.
    pub fn new(reason: Reason, at: Duration, subject: &str, text: impl Into<String>) -> Self {
        Self { reason, at, subject: subject.into(), text: text.into(), frames: Vec::new() }
    }
}

/// How one device has fared.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DeviceOutcome {
    /// Its name in the plant.
    pub name: String,
    /// Its label, or empty.
    pub label: String,
    /// The name of its bus.
    pub bus: String,
    /// The time for which its values were current.
    pub available: Duration,
    /// The time for which a fault kept it from answering.
    pub disturbed: Duration,
    /// How often it gave a good value again after such a fault.
    pub recoveries: u32,
    /// The sum of the times from a fault's end to the next good value.
    pub recovery_total: Duration,
    /// The longest of those times.
    pub recovery_longest: Duration,
    /// Its outages, over time.
    pub availability: Availability,
}

/// The verdict for one of several seeds.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct SeedOutcome {
    /// The seed.
    pub seed: u64,
    /// Its test has no finding.
    pub has_passed: bool,
    /// How long its test has run.
    pub ran: Duration,
}

/// The figures and findings of a test.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Outcome {
    /// How long it has run, on its own clock.
    pub ran: Duration,
    /// The controller's status object.
    pub status: serde_json::Value,
    /// The scan's cycles, counted by how late they began.
    pub lateness_counts: Vec<u64>,
    /// The good values that matched what was sent.
    pub checked: u64,
    /// The good values that could not be compared with anything.
    pub unchecked: u64,
    /// The good values that had not been sent.
    pub wrong_good: u64,
    /// The wrong values that came in a damaged reply whose checksum fitted, or that are `allowed`.
    pub undetectable: u64,
    /// Those of them that only `max_undetectable` excuses, since nothing says whether the checksum fitted.
    pub allowed: u64,
    /// What a pass doesn't show for this plant, each as a whole sentence.
    pub caveats: Vec<String>,
    /// How many alarm changes were announced.
    pub alarm_changes: u64,
    /// How often each fault has struck, by its name.
    pub faults: BTreeMap<String, u64>,
    /// A hash of all that was published. In virtual time, a seed always gives the same one.
    pub digest: u64,
    /// In the plant file's order.
    pub devices: Vec<DeviceOutcome>,
    /// The samples of memory, open files and threads.
    pub growth: Growth,
    /// The checks that could not have failed for this plant in this mode.
    pub untested: Vec<Reason>,
    /// The controller has run for less time than any device may take to recover.
    pub is_too_short: bool,
    /// After a crash, the earlier moment that the figures are from.
    pub counted_until: Option<Duration>,
    /// The steps of the scenario whose time had not come.
    pub unplayed_steps: usize,
    /// Each of the plant's expectations, in the file's order.
    pub expectations: Vec<ExpectationOutcome>,
    /// Each relay that logic drives, or that has switched.
    pub relays: Vec<RelayOutcome>,
    /// How much of the bill was checked. That is done at the end, and only with history.
    pub bill: BillOutcome,
    /// The time for which the controller was off, after restarts and power cuts.
    pub downtime: Duration,
    /// Under `--seeds`, each seed that was run. All else is about one of them.
    pub seeds: Vec<SeedOutcome>,
    /// The last checks have been made. They have not if a crash has ended the test.
    pub is_concluded: bool,
    /// For each finding about a point, what that has done before and after.
    pub trends: Vec<Trend>,
    /// The first finding for each reason and subject, up to a limit.
    pub findings: Vec<Finding>,
}

impl Outcome {
    /// True if such a finding would be kept.
    pub(crate) fn wants(&self, reason: Reason, subject: &str) -> bool {
        let alike = Vec::from_iter(self.findings.iter().filter(|finding| finding.reason == reason));
        let has_room = alike.is_empty() || alike.len() < 3 && self.findings.len() < MOST_FINDINGS;
        has_room && alike.iter().all(|finding| finding.subject != subject)
    }

    /// Keeps the finding, unless there are enough like it.
    pub fn add(&mut self, finding: Finding) {
        if self.wants(finding.reason, &finding.subject) {
            self.findings.push(finding);
        }
    }

    /// `pass` or `fail`.
    pub fn verdict(&self) -> &'static str {
        if self.findings.is_empty() { "pass" } else { "fail" }
    }

    /// Each bus's object in the status.
    pub fn buses(&self) -> impl Iterator<Item = &serde_json::Value> {
        self.status["buses"].as_array().into_iter().flatten()
    }

    /// The readings of all buses.
    pub fn readings(&self) -> u64 {
        self.buses().filter_map(|bus| bus["readings"].as_u64()).sum()
    }

    /// The injected faults of all kinds.
    pub fn fault_count(&self) -> u64 {
        self.faults.values().sum()
    }
}
