//! Holds what the controller publishes against the plant's expectations.

mod timed;
mod track;

use std::{collections::HashMap, sync::Arc, time::Duration};

use scanloop_base::input::Spoken;
use scanloop_model::{
    alarm::{AlarmChange, AlarmState},
    mirror::Mirror,
    point::{Layout, PointId},
};
use scanloop_sdk::{Sample, Value};
use serde::{Deserialize, Serialize};
use timed::{test_alarm, test_points};
use track::{Track, by_watched_share};

use super::{
    Finding, Reason,
    continuity::OpenAlarms,
    scenario::expectation::{Claim, Expectation},
};

/// How a claim has fared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ClaimResult {
    /// It was tested, and was true.
    Held,
    /// It was tested, and was not true.
    Failed,
    /// Nothing shows whether it is true.
    NotTested,
}

/// How one expectation has fared.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExpectationOutcome {
    /// What is expected, such as "relays.relay1 is true at 2h 30m".
    pub sentence: String,
    /// Whether it was so.
    pub result: ClaimResult,
    /// What was found in its place, or why it was not tested. If it held, the share of the test for which
    /// it could be watched, unless that is nearly all.
    pub detail: String,
}

/// A result, with the point or alarm that has decided it and what that did.
type Decision = (ClaimResult, Arc<str>, String);

/// Every time is counted from the test's start.
pub(crate) struct Expectations {
    all: Vec<(Expectation, Option<Decision>)>,
    /// The times that have yet to come, each with its expectation, the latest first.
    timed: Vec<(Duration, usize)>,
    tracks: Vec<Track>,
    /// For each point's slot, its tracks.
    tracks_by_slot: Vec<Vec<usize>>,
    /// Those that the checker has yet to be given.
    pub findings: Vec<Finding>,
}

impl Expectations {
    /// Without `plays_scenario`, no expectation's time ever comes.
    pub(crate) fn new(expectations: &[Expectation], plays_scenario: bool) -> Self {
        let times = expectations.iter().map(|expectation| expectation.claim.time());
        let mut timed = Vec::from_iter(times.zip(0..).filter_map(|(at, index)| Some((at?, index))));
        timed.sort_by(|first, second| second.cmp(first));
        let all = expectations.iter().map(|expectation| {
            let is_skipped = !plays_scenario && expectation.claim.time().is_some();
            let skipped = || (ClaimResult::NotTested, "".into(), "--live plays no scenario".into());
            (expectation.clone(), is_skipped.then(skipped))
        });
        timed.retain(|_| plays_scenario);
        let (tracks, tracks_by_slot, findings) = Default::default();
        Self { all: all.collect(), timed, tracks, tracks_by_slot, findings }
    }

    pub(crate) fn layout(&mut self, layout: &Layout) {
        let known = self.tracks.iter().map(|track| (track.expectation, track.point.clone()));
        let known: HashMap<_, usize> = known.zip(0..).collect();
        self.tracks_by_slot = vec![Vec::new(); layout.point_slots()];
        let claims = self.all.iter().map(|(expectation, _)| &expectation.claim).enumerate();
        for (expectation, claim) in claims.filter(|(_, claim)| claim.time().is_none()) {
            for point in claim.points(layout) {
                let place = known.get(&(expectation, point.name.clone())).copied();
                self.tracks_by_slot[point.id.index()].push(place.unwrap_or_else(|| {
                    self.tracks.push(Track::new(expectation, point.name.clone()));
                    self.tracks.len() - 1
                }));
            }
        }
    }

    pub(crate) fn point(&mut self, id: PointId, sample: &Sample, now: Duration) {
        for place in 0..self.tracks_by_slot[id.index()].len() {
            let track = &mut self.tracks[self.tracks_by_slot[id.index()][place]];
            let Some(value) = sample.good_value() else {
                track.interrupt(now);
                continue;
            };
            track.good_since.get_or_insert(now);
            let has_changed =
                track.last_good.replace(value.clone()).is_some_and(|old| old != *value);
            let (expectation, decision) = &self.all[track.expectation];
            if let Claim::MaxChanges { most, per, .. } = expectation.claim
                && has_changed
                && decision.is_none()
            {
                let is_past = |at: &mut Duration| per.is_some_and(|per| *at + per <= now);
                while track.changes.pop_front_if(is_past).is_some() {}
                track.changes.push_back(now);
                if track.changes.len() > most as usize {
                    let text = match track.changes.len() {
                        1 => format!("it has become {value}"),
                        count => format!(
                            "it has changed {count} times within {}",
                            Spoken(now - track.changes[0])
                        ),
                    };
                    let (index, point) = (track.expectation, track.point.clone());
                    self.decide(index, (ClaimResult::Failed, point, text), now);
                }
            }
        }
    }

    pub(crate) fn alarm(&mut self, change: &AlarmChange, now: Duration) {
        let is_its_own = |(expectation, _): &(Expectation, _)| matches!(&expectation.claim, Claim::Never(alarm) if alarm.name == change.alarm);
        if let Some(index) = self.all.iter().position(is_its_own)
            && change.state == AlarmState::Active
        {
            let value = change.value.as_ref().map_or("unknown".into(), Value::to_string);
            self.decide(
                index,
                (ClaimResult::Failed, change.point.clone(), format!("it is {value}")),
                now,
            );
        }
    }

    pub(crate) fn controller_stopped(&mut self, now: Duration) {
        self.tracks.iter_mut().for_each(|track| track.interrupt(now));
    }

    /// Tests those whose time has come, and says when the next one's does. `plant` is `None` while the
    /// controller is off.
    pub(crate) fn test_due(
        &mut self,
        plant: Option<(&Mirror, &OpenAlarms)>,
        now: Duration,
    ) -> Option<Duration> {
        while let Some((_, index)) = self.timed.pop_if(|(at, _)| *at <= now) {
            let claim = &self.all[index].0.claim;
            let decision = match plant {
                Some((mirror, _)) if let Claim::PointAt { state, .. } = claim => {
                    test_points(claim, state, mirror)
                }
                Some((_, alarms)) => test_alarm(claim, alarms),
                None => (ClaimResult::NotTested, subject(claim), "the controller was off".into()),
            };
            self.decide(index, decision, now);
        }
        self.timed.last().map(|(at, _)| *at)
    }

    /// An expectation whose points were never good fails the test, as one does that is broken.
    pub(crate) fn conclude(&mut self, now: Duration) {
        for (index, (Expectation { claim, .. }, _)) in self.all.iter().enumerate() {
            if claim.time().is_none()
                && self.tracks_of(index).all(|track| track.last_good.is_none())
            {
                let text = "it was never good, so nothing shows that the expectation holds";
                self.findings.push(Finding::new(Reason::Expectation, now, &subject(claim), text));
            }
        }
    }

    pub(crate) fn outcomes(&self, now: Duration) -> Vec<ExpectationOutcome> {
        let outcome =
            |(index, (expectation, decision)): (usize, &(Expectation, Option<Decision>))| {
                let (result, about, text) = decision
                    .clone()
                    .unwrap_or_else(|| self.standing(index, &expectation.claim, now));
                let is_one_of_many = !about.is_empty() && about != subject(&expectation.claim);
                let detail = if is_one_of_many { format!("{about}: {text}") } else { text };
                ExpectationOutcome { sentence: expectation.sentence.clone(), result, detail }
            };
        self.all.iter().enumerate().map(outcome).collect()
    }

    /// The result of one that nothing has decided. It has held only if it could have been broken.
    fn standing(&self, index: usize, claim: &Claim, now: Duration) -> Decision {
        let untested =
            |about: &Arc<str>, text: String| (ClaimResult::NotTested, about.clone(), text);
        let (window, stretch) = match claim {
            Claim::Never(alarm) => (alarm.on_delay, alarm.on_delay),
            Claim::MaxChanges { per, .. } => (per.unwrap_or_default(), Duration::ZERO),
            _ => return untested(&subject(claim), "the test ended before that time".into()),
        };
        let mut tracks = self.tracks_of(index).peekable();
        if tracks.peek().is_none() {
            return untested(&subject(claim), "it was never good".into());
        }
        match tracks.find(|track| track.last_good.is_none() || track.longest_good(now) < stretch) {
            Some(Track { point, last_good: None, .. }) => {
                untested(point, "it was never good".into())
            }
            _ if now < window => {
                untested(&subject(claim), format!("the test was shorter than {}", Spoken(window)))
            }
            Some(track) => {
                untested(&track.point, format!("it was never good for {} on end", Spoken(stretch)))
            }
            None => by_watched_share(self.tracks_of(index), now),
        }
    }

    fn tracks_of(&self, index: usize) -> impl Iterator<Item = &Track> {
        self.tracks.iter().filter(move |track| track.expectation == index)
    }

    fn decide(&mut self, index: usize, decision: Decision, now: Duration) {
        let ((Expectation { sentence, .. }, decided), (result, about, text)) =
            (&mut self.all[index], &decision);
        let how = match result {
            ClaimResult::Held => None,
            ClaimResult::Failed => Some("is broken"),
            ClaimResult::NotTested => Some("could not be tested"),
        };
        self.findings.extend(how.map(|how| {
            Finding::new(Reason::Expectation, now, about, format!("\"{sentence}\" {how}: {text}"))
        }));
        decided.get_or_insert(decision);
    }
}

fn held() -> Decision {
    (ClaimResult::Held, "".into(), String::new())
}

fn subject(claim: &Claim) -> Arc<str> {
    match claim {
        Claim::AlarmAt { alarm, .. } => alarm.as_str(),
        _ => claim.subject().map_or("", |(pattern, _)| pattern.as_str()),
    }
    .into()
}
