//! A run's values and alarms as lines, for pipes and files.

use std::{io::Write, sync::Arc};

use scanloop_base::{clock::Now, failure::Failure, json::JsonTime};
use scanloop_model::{
    alarm::AlarmChange,
    point::{JsonPoint, Layout, PointId},
    subscriber::{Consumer, Interest},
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
    layout: Option<Arc<Layout>>,
    /// One batch, which is written at once.
    pending: Vec<u8>,
    is_failing: bool,
    is_journal: bool,
}

impl Lines {
    pub(super) fn new(json: bool, quiet: bool, stop: Stop) -> Self {
        let is_journal = systemd::is_journal(stdout());
        Self { json, quiet, stop, layout: None, pending: Vec::new(), is_failing: false, is_journal }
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
}

impl Consumer for Lines {
    fn interest(&self) -> Interest {
        if self.quiet { Interest::Alarms } else { Interest::Readings }
    }

    fn layout(&mut self, layout: &Arc<Layout>, _: Now) {
        self.layout = Some(layout.clone());
    }

    fn point(&mut self, id: PointId, sample: Sample, _: Now) {
        let Some(layout) = self.layout.clone() else { return };
        let Some(point) = layout.point(id) else { return };
        self.add(&JsonPoint::new(point, &sample), || {
            let (time, reason) =
                (JsonTime(sample.time), sample.reason.as_deref().unwrap_or_default());
            format!(
                "{time}  {:24} {:>10} {:4}  {}  {reason}",
                point.name,
                shown(&sample.value),
                point.info.unit,
                sample.quality
            )
        });
    }

    fn alarm(&mut self, change: &AlarmChange) {
        let time =
            if self.is_journal { String::new() } else { format!("{}  ", JsonTime(change.time)) };
        self.add(&change.json(), || format!("{time}{change}"));
    }

    fn restart(&mut self, _: &str, _: Now) -> bool {
        self.pending.clear();
        true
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
