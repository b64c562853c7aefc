//! Keeps each point's latest changes, so that a finding can show what came before it and after it.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use scanloop_base::pattern::Pattern;
use scanloop_model::point::{Layout, Point, PointId};
use scanloop_sdk::{Sample, Value, ValueKind};
use serde::{Deserialize, Serialize};

use super::Finding;

/// A trend reaches this many steps to each side of its finding, or this many polls if they take longer.
const STEPS_EACH_SIDE: u32 = 30;
const POLLS_EACH_SIDE: u32 = 12;
const STEPS_REMEMBERED: usize = 32;
const MOST_STEPS_OF_A_TREND: usize = 3 * STEPS_REMEMBERED;
/// That is 26 MB. In a larger plant the devices' main points and logic's outputs go first.
const MOST_POINTS: usize = 20_000;

/// What one point has done around a finding. Every time is counted from the test's start.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trend {
    /// The finding's position in the outcome.
    pub finding: usize,
    /// The point's name.
    pub point: String,
    /// Its unit, or empty.
    pub unit: String,
    /// Its values are 0 for false and 1 for true.
    pub is_bool: bool,
    /// Where the trend begins.
    pub from: Duration,
    /// Where it ends.
    pub to: Duration,
    /// For how long a step takes in changes.
    pub step: Duration,
    /// Each lasts until the next. The first may have begun before `from`.
    pub steps: VecDeque<TrendStep>,
}

/// One change of a point, with those that followed it closely.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrendStep {
    /// In seconds.
    pub at: f64,
    /// The lowest value, the highest and the last. `None` while the point was not good.
    pub values: Option<[f64; 3]>,
}

struct Track {
    name: Arc<str>,
    /// Has its full capacity from the start, or the test would take it for a leak.
    steps: VecDeque<TrendStep>,
}

pub(crate) struct Trends {
    step: Duration,
    tracks: Vec<Track>,
    /// For each point's slot, its place among the tracks.
    by_slot: Vec<Option<usize>>,
    /// Each with the place of its track.
    trends: Vec<(usize, Trend)>,
    findings_seen: usize,
}

impl Trends {
    /// For a test of this length.
    pub(crate) fn new(length: Duration) -> Self {
        let step = (length / 100).clamp(Duration::from_millis(10), Duration::from_secs(60));
        let (tracks, by_slot, trends) = Default::default();
        Self { step, tracks, by_slot, trends, findings_seen: 0 }
    }

    /// A point goes on under its name, whatever id a restart or a reload gives it.
    pub(crate) fn layout(&mut self, layout: &Layout) {
        let names = self.tracks.iter().map(|track| track.name.clone());
        let mut known: HashMap<_, usize> = names.zip(0..).collect();
        self.by_slot = vec![None; layout.point_slots()];
        let main = layout.devices().iter().flat_map(|device| device.main_points());
        let points = main.filter_map(|id| layout.point(id)).chain(layout.points().iter().rev());
        for point in points.filter(|point| point.info.kind != ValueKind::Text) {
            if known.len() < MOST_POINTS && !known.contains_key(&point.name) {
                known.insert(point.name.clone(), self.tracks.len());
                let steps = VecDeque::with_capacity(STEPS_REMEMBERED);
                self.tracks.push(Track { name: point.name.clone(), steps });
            }
            self.by_slot[point.id.index()] = known.get(&point.name).copied();
        }
    }

    /// `before` is the point's previous sample.
    pub(crate) fn point(
        &mut self,
        id: PointId,
        sample: &Sample,
        before: Option<&Sample>,
        now: Duration,
    ) {
        let value = sample.good_value();
        if before.is_none_or(|before| before.good_value() != value)
            && let Some(place) = self.by_slot[id.index()]
        {
            self.change(place, value.and_then(number), now);
        }
    }

    pub(crate) fn controller_stopped(&mut self, now: Duration) {
        (0..self.tracks.len()).for_each(|place| self.change(place, None, now));
    }

    /// Begins a trend for each new finding that concerns a point.
    pub(crate) fn follow(&mut self, findings: &[Finding], layout: Option<&Layout>) {
        let seen = std::mem::replace(&mut self.findings_seen, findings.len());
        for (number, finding) in findings.iter().enumerate().skip(seen) {
            let trend = layout.and_then(|layout| self.begin(number, finding, layout));
            self.trends.extend(trend);
        }
    }

    pub(crate) fn outcomes(&self, now: Duration) -> Vec<Trend> {
        let so_far = |(_, trend): &(_, Trend)| Trend { to: trend.to.min(now), ..trend.clone() };
        self.trends.iter().map(so_far).collect()
    }

    fn change(&mut self, place: usize, value: Option<f64>, now: Duration) {
        let (steps, at) = (&mut self.tracks[place].steps, now.as_secs_f64());
        if !joins_last_step(steps, value, at, self.step) {
            if steps.len() == STEPS_REMEMBERED {
                steps.pop_front();
            }
            steps.push_back(TrendStep { at, values: value.map(|value| [value; 3]) });
        }
        let open = self.trends.iter_mut().filter(|(of, trend)| *of == place && now < trend.to);
        for (_, trend) in open {
            if joins_last_step(&mut trend.steps, value, at, self.step) {
                continue;
            }
            if trend.steps.len() == MOST_STEPS_OF_A_TREND {
                trend.to = now;
            } else {
                trend.steps.push_back(TrendStep { at, values: value.map(|value| [value; 3]) });
            }
        }
    }

    /// `None` too if the finding's time is no longer remembered, as for a mistake in the bill.
    fn begin(&self, number: usize, finding: &Finding, layout: &Layout) -> Option<(usize, Trend)> {
        let point = point_concerned(&finding.subject, layout)?;
        let place = (*self.by_slot.get(point.id.index())?)?;
        let period = layout.owner(point).map(|device| layout.settings(device).period);
        let reach = (self.step * STEPS_EACH_SIDE).max(period.unwrap_or_default() * POLLS_EACH_SIDE);
        let (mut steps, to) = (self.tracks[place].steps.clone(), finding.at + reach);
        let oldest = Duration::from_secs_f64(steps.front()?.at);
        // A long outage is shown with the values that came before it.
        let outage = steps.back().filter(|step| step.values.is_none());
        let began = outage.map_or(finding.at, |step| Duration::from_secs_f64(step.at));
        let from = finding.at.min(began).saturating_sub(reach).max(oldest);
        while steps.get(1).is_some_and(|next| next.at <= from.as_secs_f64()) {
            steps.pop_front();
        }
        steps.retain(|step| step.at <= to.as_secs_f64());
        let trend = Trend {
            finding: number,
            point: point.name.to_string(),
            unit: point.info.unit.clone(),
            is_bool: point.info.kind == ValueKind::Bool,
            from,
            to,
            step: self.step,
            steps,
        };
        (from <= finding.at).then_some((place, trend))
    }
}

/// JSON can't carry a number that is not finite.
fn number(value: &Value) -> Option<f64> {
    let truth = value.as_bool().map(|is_true| u8::from(is_true).into());
    truth.or_else(|| value.as_f64()).filter(|number| number.is_finite())
}

/// Puts the change into the last step, unless it needs one of its own.
fn joins_last_step(
    steps: &mut VecDeque<TrendStep>,
    value: Option<f64>,
    at: f64,
    step: Duration,
) -> bool {
    let Some(last) = steps.back_mut() else { return false };
    match (&mut last.values, value) {
        (None, None) => true,
        (Some(values), Some(value)) if at < last.at + step.as_secs_f64() => {
            *values = [values[0].min(value), values[1].max(value), value];
            true
        }
        _ => false,
    }
}

/// A device is shown by its power or its total, and a module by its first output.
fn point_concerned<'a>(subject: &str, layout: &'a Layout) -> Option<&'a Point> {
    let main =
        layout.find_device(subject).and_then(|device| device.main_power.or(device.main_total));
    let first_of = |pattern: &str| {
        layout.matching(&Pattern::new(pattern)).find(|point| point.info.kind != ValueKind::Text)
    };
    let main = main.and_then(|id| layout.point(id));
    main.or_else(|| first_of(subject)).or_else(|| first_of(&format!("{subject}.*")))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With steps of a minute.
    fn one_point() -> Trends {
        let mut trends = Trends::new(Duration::from_secs(86_400));
        trends.tracks.push(Track { name: "level".into(), steps: VecDeque::new() });
        trends
    }

    #[test]
    fn a_step_keeps_a_spike_and_a_gap_gets_one_of_its_own() {
        let mut trends = one_point();
        let changes = [(0, Some(5.0)), (10, Some(900.0)), (20, Some(6.0)), (30, None), (200, None)];
        for (seconds, value) in changes.into_iter().chain([(210, Some(7.0)), (270, Some(8.0))]) {
            trends.change(0, value, Duration::from_secs(seconds));
        }
        let steps = trends.tracks[0].steps.iter().map(|step| (step.at, step.values));
        let expected = [
            (0.0, Some([5.0, 900.0, 6.0])),
            (30.0, None),
            (210.0, Some([7.0; 3])),
            (270.0, Some([8.0; 3])),
        ];
        assert_eq!(Vec::from_iter(steps), expected);
    }

    #[test]
    fn a_point_that_flickers_fills_neither_its_track_nor_its_trend() {
        let mut trends = one_point();
        let (point, unit, from, steps) = Default::default();
        let (to, step) = (Duration::from_secs(1800), trends.step);
        let trend = Trend { finding: 0, point, unit, is_bool: false, from, to, step, steps };
        trends.trends.push((0, trend));
        for second in 0..1000 {
            trends.change(0, (second % 2 == 0).then_some(1.0), Duration::from_secs(second));
        }
        let trend = &trends.outcomes(Duration::from_secs(1000))[0];
        assert_eq!((trends.tracks[0].steps.len(), trend.steps.len()), (32, 96));
        assert_eq!(trend.to.as_secs(), 96);
    }

    #[test]
    fn only_a_finite_number_or_a_truth_value_is_kept() {
        let values = [Value::Float(f64::INFINITY), Value::Float(2.5), Value::Bool(true)];
        assert_eq!(values.each_ref().map(number), [None, Some(2.5), Some(1.0)]);
    }
}
