//! Turns what a driver found into samples with qualities.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use scanloop_base::{
    clock::Now,
    text_pool::{pooled, pooled_sample},
};
use scanloop_model::{
    notice::{AlarmFlag, Event, EventKind, Notices},
    point::{self, Layout},
    system_alarm::SystemAlarm,
};
use scanloop_sdk::{
    Decimal, Instant, Quality, Sample, Value,
    driver::{Access, PointInfo, Reading},
};

use super::{BusContext, counter::CounterWatch};
use crate::scan::Report;

pub(super) struct PolledDevice {
    pub points: point::DevicePoints,
    pub infos: Vec<Arc<PointInfo>>,
    /// Its last poll found the right device.
    pub gives_values: bool,
    /// A poll has ended, one way or another.
    pub was_tried: bool,
    /// It gave values until its driver was lost, and nothing has been learned of it since.
    pub is_cut_off: bool,
    pub driver_failures_in_a_row: u32,
    watches: Vec<CounterWatch>,
    /// The last value of each point that can be written, by its position.
    writable_values: BTreeMap<usize, Value>,
    id: Option<Arc<str>>,
    /// A new id that one reply has given.
    claimed_id: Option<String>,
    /// What was last logged of it.
    problem: Option<String>,
    /// It was silent when others were, and has not answered since.
    pub is_suspect: bool,
    pub has_offline_alarm: bool,
    offline: AlarmFlag,
}

impl PolledDevice {
    pub(super) fn new(points: &point::DevicePoints, layout: &Layout) -> Self {
        let infos: Vec<_> =
            points.values.iter().filter_map(|id| Some(layout.point(*id)?.info.clone())).collect();
        let watches = vec![CounterWatch::default(); infos.len()];
        let online = layout.point(points.online).map(|point| point.name.clone());
        Self {
            points: points.clone(),
            infos,
            gives_values: false,
            was_tried: false,
            is_cut_off: false,
            driver_failures_in_a_row: 0,
            writable_values: BTreeMap::new(),
            watches,
            id: None,
            claimed_id: None,
            problem: None,
            is_suspect: false,
            has_offline_alarm: false,
            offline: AlarmFlag::new(SystemAlarm::DeviceOffline, online.unwrap_or_default()),
        }
    }

    /// The same device in another layout.
    pub(super) fn under(self, points: &point::DevicePoints, layout: &Layout) -> Self {
        let Self { points, infos, watches, .. } = Self::new(points, layout);
        let (watches, writable_values) = if infos == self.infos {
            (self.watches, self.writable_values)
        } else {
            (watches, BTreeMap::new())
        };
        Self { points, infos, watches, writable_values, ..self }
    }

    pub(super) fn last_writable_value(&self, place: usize) -> Option<&Value> {
        self.writable_values.get(&place)
    }

    pub(super) fn has_points(&self, points: &[PointInfo]) -> bool {
        self.infos.iter().map(|info| &**info).eq(points)
    }

    pub(super) fn set_offline_alarm(&mut self, is_offline: bool, notices: &Notices) {
        self.has_offline_alarm = is_offline;
        let reason = self.problem.as_deref().unwrap_or("it does not answer");
        self.offline.set(notices, is_offline.then_some(reason));
    }

    /// Another id than so far counts only when two replies in a row give it. Two meters that talk at
    /// once make up one, and M-Bus's checksum passes 1 in 256 of such replies.
    pub(super) fn believes(&mut self, id: Option<&str>) -> bool {
        let claimed = self.claimed_id.take();
        let is_new = self.id.as_deref().zip(id).is_some_and(|(old, new)| old != new);
        self.claimed_id =
            id.filter(|id| is_new && claimed.as_deref() != Some(id)).map(String::from);
        self.claimed_id.is_none()
    }

    fn note_id(&mut self, id: &str, context: &BusContext) {
        let name = &self.points.name;
        if self.id.as_deref() == Some(id) {
            return;
        }
        context.retained.keep_meter_id(name, id);
        self.id = Some(pooled(id));
    }

    /// `now` is the time of the reply.
    pub(super) fn report_reading(
        &mut self,
        reading: &Reading,
        now: Now,
        context: &BusContext,
        out: &mut VecDeque<Report>,
    ) {
        self.note_problem(reading.doubt.as_deref());
        self.gives_values = true;
        if let Some(id) = &reading.id {
            self.note_id(id, context);
        }
        if let Some(id) = &self.id {
            let id = Sample::good(Value::Text(id.clone()), now.wall);
            out.push_back(Report::Sample(self.points.identity, id));
        }
        // A restart clears the main counter. Another counter at 0 may just have been reset.
        let main_counter = self.infos.iter().position(|info| info.counter.is_some());
        let may_have_restarted =
            main_counter.and_then(|index| reading.get(index)?.as_decimal()) == Some(Decimal::ZERO);
        let mut found = vec![None; self.infos.len()];
        for (index, value) in &reading.values {
            if let Some(slot) = found.get_mut(*index) {
                *slot = Some(value);
            }
        }
        for (index, found) in found.into_iter().enumerate() {
            let info = &self.infos[index];
            let sample = match found {
                Some(Ok(value)) if value.kind() != info.kind => Sample::bad(
                    format!("the driver gave {} in place of {}", value.kind(), info.kind),
                    now.wall,
                ),
                Some(Ok(value)) => {
                    if info.access != Access::Read {
                        self.writable_values.insert(index, value.clone());
                    }
                    let count = info.counter.as_ref().zip(value.as_decimal());
                    let implausible = count.and_then(|(counter, count)| {
                        self.watches[index].judge(count, counter, may_have_restarted, now.instant)
                    });
                    if std::mem::take(&mut self.watches[index].has_rolled_over) {
                        let name = format!("{}.{}", self.points.name, info.name);
                        let text = "the counter has rolled over";
                        context.notices.event(Event::new(EventKind::Rollover, &name, text));
                    }
                    let mut sample = Sample::good(value.clone(), now.wall);
                    if let Some(doubt) = implausible.or(reading.doubt.as_deref()) {
                        sample = sample.degraded(Quality::Uncertain, doubt);
                        sample.flagged = implausible.is_none();
                    }
                    sample
                }
                Some(Err(reason)) => Sample::bad(reason.as_str(), now.wall),
                None => Sample::bad(
                    reading.missing.as_deref().unwrap_or("the device did not send it"),
                    now.wall,
                ),
            };
            out.push_back(Report::Sample(self.points.values[index], pooled_sample(sample)));
        }
        out.push_back(Report::Sample(
            self.points.fault,
            Sample::good(reading.fault.is_some(), now.wall),
        ));
    }

    /// The device answers, but gives no values that may be used.
    pub(super) fn report_refusal(&mut self, reason: &str, now: Now, out: &mut VecDeque<Report>) {
        self.note_problem(Some(reason));
        self.gives_values = false;
        let sample = Sample::bad(pooled(reason), now.wall);
        let points = self.points.values.iter().chain([&self.points.fault]);
        out.extend(points.map(|point| Report::Sample(*point, sample.clone())));
        self.report_online(true, now, out);
    }

    pub(super) fn report_offline(&mut self, reason: &str, now: Now, out: &mut VecDeque<Report>) {
        self.gives_values = false;
        out.push_back(Report::Offline(self.points.id, pooled(reason)));
        self.report_online(false, now, out);
    }

    pub(super) fn report_driver_lost(
        &mut self,
        reason: &str,
        now: Now,
        out: &mut VecDeque<Report>,
    ) {
        let is_cut_off = self.gives_values || self.is_cut_off;
        self.report_offline(reason, now, out);
        self.is_cut_off = is_cut_off;
    }

    pub(super) fn expect_reset(&mut self, point: usize, now: Instant) {
        self.watches[point] = CounterWatch::at_zero(now);
    }

    /// Logs a problem when it starts, changes and ends.
    pub(super) fn note_problem(&mut self, problem: Option<&str>) {
        if self.problem.as_deref() != problem {
            match problem {
                Some(problem) => log::warn!("{}: {problem}", self.points.name),
                None => log::info!("{}: gives values again", self.points.name),
            }
            self.problem = problem.map(String::from);
        }
    }

    /// Always the last report of a poll.
    pub(super) fn report_online(&mut self, is_online: bool, now: Now, out: &mut VecDeque<Report>) {
        (self.was_tried, self.is_cut_off) = (true, false);
        out.push_back(Report::Sample(
            self.points.online,
            Sample::good(Value::Bool(is_online), now.wall),
        ));
    }
}
