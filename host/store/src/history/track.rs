//! Follows one point, and records its changes and its quarter hours.

use std::sync::Arc;

use scanloop_model::point::Ratio;
use scanloop_sdk::{Decimal, Value, driver::PointInfo};

use super::{
    QUARTER,
    aggregate::Summary,
    batch::Batch,
    record::{ChangeRecord, Quarter, RecordedState},
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Presence {
    InPlant,
    /// Its point has left the plant, and batches that wait may still name its place.
    Left,
    /// Its last records are written, so another point may take its place.
    Vacant,
}

pub(super) struct Track {
    pub name: Arc<str>,
    pub info: Arc<PointInfo>,
    /// What its values and its limits have been multiplied by.
    pub ratio: Ratio,
    pub presence: Presence,
    /// Its own place among the recorder's tracks.
    place: u32,
    value: Option<Value>,
    /// `None` while it is not recorded.
    state: Option<RecordedState>,
    /// The time of its last record.
    recorded: i64,
    /// Its last record may be missing, or belongs to another clock.
    pub is_resumed: bool,
    summary: Summary,
}

impl Track {
    pub(super) fn new(name: Arc<str>, info: Arc<PointInfo>, ratio: Ratio, place: u32) -> Self {
        let summary = Summary::default();
        Self {
            name,
            info,
            ratio,
            presence: Presence::InPlant,
            place,
            value: None,
            state: None,
            recorded: i64::MIN,
            is_resumed: true,
            summary,
        }
    }

    /// `quarter` is the start of the open quarter hour, here and below.
    pub(super) fn set(
        &mut self,
        value: Option<Value>,
        state: RecordedState,
        time: i64,
        quarter: i64,
        out: &mut Batch,
    ) {
        if self.state != Some(state) || self.value != value {
            let time = time.max(self.recorded);
            self.sum_up(quarter, time);
            (self.value, self.state) = (value, Some(state));
            self.record(time, false, out);
        }
    }

    fn record(&mut self, time: i64, is_repeat: bool, out: &mut Batch) {
        let Some(state) = self.state else { return };
        let is_resumed = std::mem::take(&mut self.is_resumed);
        out.push(
            self.place,
            &ChangeRecord { time, value: self.value.clone(), state, is_repeat, is_resumed },
        );
        self.recorded = time;
    }

    fn level(&self) -> Option<Decimal> {
        self.state?.level(self.value.as_ref())
    }

    fn sum_up(&mut self, quarter: i64, until: i64) {
        if let Some(level) = self.level() {
            self.summary.add([level; 3], until - self.recorded.max(quarter));
        }
    }

    fn close_summary(&mut self, quarter: i64, end: i64, out: &mut Batch) {
        self.sum_up(quarter, end);
        let summary = std::mem::take(&mut self.summary);
        if let Some(levels) = summary.levels() {
            out.push(self.place, &Quarter { end, levels, covered: summary.covered as u32 });
        }
    }

    /// A value that stands still is repeated, so that a reader never has to look far back for it.
    pub(super) fn close_quarter(&mut self, quarter: i64, out: &mut Batch) {
        self.close_summary(quarter, quarter + QUARTER, out);
        if self.recorded <= quarter || self.is_resumed {
            self.record(quarter + QUARTER, true, out);
        }
    }

    /// Records all that is open, since the point or its clock ends here.
    pub(super) fn pause(&mut self, quarter: i64, time: i64, out: &mut Batch) {
        let time = time.max(self.recorded);
        self.close_summary(quarter, time, out);
        self.record(time, true, out);
        (self.recorded, self.is_resumed) = (i64::MIN, true);
    }

    /// Goes on after a pause, on another clock.
    pub(super) fn resume(&mut self, time: i64, out: &mut Batch) {
        self.record(time, true, out);
    }

    pub(super) fn end(&mut self, quarter: i64, time: i64, out: &mut Batch) {
        self.pause(quarter, time, out);
        // A repeat of nothing tells a reader that the last value holds no longer.
        if self.state.is_some() {
            (self.value, self.state) = (None, Some(RecordedState::Bad));
            self.record(time, true, out);
        }
        (self.state, self.recorded, self.is_resumed) = (None, i64::MIN, true);
    }
}
