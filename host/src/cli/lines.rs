//! A run's values and alarms as lines, for pipes and files.

use std::{io::Write, sync::Arc};

use scanloop_base::{clock::Now, failure::Failure, json::JsonTime};
use scanloop_model::{
    alarm::AlarmChange,
    point::{JsonPoint, Layout, PointId},
    subscriber::{Consumer, Interest},
    view::View,
};
use scanloop_sdk::{Instant, Sample};

use super::{
    output::{printable, shown, stdout},
    stop::Stop,
    systemd,
};

pub(super) struct Lines {
    json: bool,
    quiet: bool,
    stop: Stop,
    view: View,
    /// One batch, which is written at once.
    pending: Vec<u8>,
    is_failing: bool,
    is_journal: bool,
}

impl Lines {
    pub(super) fn new(layout: Arc<Layout>, json: bool, quiet: bool, stop: Stop) -> Self {
        let is_journal = systemd::is_journal(stdout());
        let view = View::new(layout);
        Self { json, quiet, stop, view, pending: Vec::new(), is_failing: false, is_journal }
    }

    fn add(&mut self, object: &impl serde::Serialize, text: impl FnOnce() -> String) {
        if self.json {
            // Neither these objects nor writing to memory can fail.
            let _ = serde_json::to_writer(&mut self.pending, object);
        } else {
            self.pending.extend(printable(&text()).trim_end().as_bytes());
        }
        self.pending.push(b'\n');
    }

    fn add_point(&mut self, id: PointId) {
        let layout = self.view.layout().clone();
        let Some((point, sample)) = layout.point(id).zip(self.view.sample(id).cloned()) else {
            return;
        };
        self.add(&JsonPoint::new(point, &sample), || {
            let (time, value) = (JsonTime(sample.time), shown(&sample.value));
            let (name, unit, quality) = (&point.name, &point.info.unit, sample.quality);
            let reason = sample.reason.as_deref().unwrap_or_default();
            format!("{time}  {name:24} {value:>10} {unit:4}  {quality}  {reason}")
        });
    }
}

impl Consumer for Lines {
    fn interest(&self) -> Interest {
        if self.quiet { Interest::Alarms } else { Interest::Readings }
    }

    fn layout(&mut self, layout: &Arc<Layout>, now: Now) {
        Consumer::layout(&mut self.view, layout, now);
    }

    fn point(&mut self, id: PointId, sample: Sample, now: Now) {
        self.view.point(id, sample, now);
        self.add_point(id);
    }

    /// Each point whose quality changes with it gets a line.
    fn scan_stalled(&mut self, is_stalled: bool, now: Now) {
        let before =
            Vec::from_iter(self.view.points().map(|(point, sample)| (point.id, sample.quality)));
        self.view.scan_stalled(is_stalled, now);
        for (id, quality) in before {
            if self.view.sample(id).is_some_and(|sample| sample.quality != quality) {
                self.add_point(id);
            }
        }
    }

    /// The last line may be half written, and every point is given anew.
    fn restart(&mut self, cause: &str, now: Now) -> bool {
        self.pending.clear();
        self.view.restart(cause, now)
    }

    fn alarm(&mut self, change: &AlarmChange) {
        let time =
            if self.is_journal { String::new() } else { format!("{}  ", JsonTime(change.time)) };
        self.add(&change.json(), || format!("{time}{change}"));
    }

    fn step(&mut self, _: Now) -> Instant {
        if !self.pending.is_empty() {
            let written = stdout().write_all(&self.pending).map_err(Failure::from_output);
            match &written {
                Err(Failure::OutputClosed) => self.stop.output_closed(),
                // A full disk is no reason to stop metering.
                Err(failure) if !self.is_failing => log::error!("{failure}"),
                _ => {}
            }
            self.is_failing = written.is_err();
            self.pending.clear();
        }
        Instant::NEVER
    }
}
