//! Any meter: its records by what they mean, for `decode` and for the model `generic`.

mod decode;
mod item;
mod main_points;
mod points;

pub(crate) use decode::decode;
use main_points::Chooser;
use points::{MOST_POINTS, Points};
use scanloop_sdk::{
    Result,
    driver::{PointInfo, Reading},
};

use crate::{
    marks,
    readout::{Cut, Readout},
    wire::{id::Id, number::MARKER},
};

const PERMANENT_ERROR: u8 = 1 << 3;

/// The point that says why a read has ended early. A meter has it from its first such read on.
const READOUT: &str = "readout";

/// What is known of a `generic` meter from its reads so far.
#[derive(Default)]
pub(crate) struct Generic {
    id: Option<Id>,
    points: Points,
    /// The points that the plant file makes counters.
    counters: Vec<String>,
    /// A read has been whole.
    knows_all_records: bool,
    /// How many records the last read had that ended well, but had to ask for a telegram again.
    records_after_retries: Option<usize>,
    /// After its last telegram it has been seen to start again.
    pub goes_round: bool,
}

impl Generic {
    pub(crate) fn new(counters: Vec<String>) -> Self {
        Self { counters, ..Self::default() }
    }

    /// `ignored_status` has the status bits that mean nothing on this meter.
    pub(crate) fn read(
        &mut self,
        readout: &Readout,
        ignored_status: u8,
        reading: &mut Reading,
    ) -> Result<()> {
        let first = readout.first.telegram()?;
        let (mut items, mut status) = (item::items(&first)?, first.status);
        for reply in &readout.later {
            let telegram = reply.telegram()?;
            items.extend(item::items(&telegram)?);
            status |= telegram.status;
        }
        // Another meter has other records, and its own units.
        if self.id != first.id() {
            *self = Self { id: first.id(), ..Self::new(std::mem::take(&mut self.counters)) };
        }
        reading.id = self.id.map(|id| id.to_string());
        read_status(status & !ignored_status, reading);

        let places = self.points.place(&items);
        for (item, point) in items.iter().zip(&places).filter_map(|(item, at)| Some((item, (*at)?)))
        {
            let value = self.points.value(point, item, &items, readout.cut.is_none());
            let is_marker =
                item.is_filled && self.counters.iter().any(|name| name == self.points.name(point));
            reading.values.push((point, if is_marker { Err(MARKER.into()) } else { value }));
        }
        let too_many = || format!("the meter has more than {MOST_POINTS} records");
        let cut = readout.cut.as_ref().map(Cut::to_string);
        self.report_cut(cut.or(places.contains(&None).then(too_many)), reading);

        self.note_extent(readout, items.len());
        let mut marks = marks::of(&first);
        let (medium_code, knows_all_parts) = (first.medium(), self.knows_all_records);
        Chooser { points: &mut self.points, reading, medium_code, knows_all_parts }
            .mark(&mut marks);
        (reading.learned, reading.marks) = (Some(self.points.infos.clone()), Some(marks));
        Ok(())
    }

    /// Some meters skip a telegram when they are asked again, so such a read must be confirmed.
    fn note_extent(&mut self, readout: &Readout, records: usize) {
        self.goes_round |= readout.has_gone_round;
        if !matches!(readout.cut, Some(Cut::Lost { .. } | Cut::Unreadable { .. })) {
            self.knows_all_records |= !readout.had_retries
                || self.records_after_retries.replace(records) == Some(records);
        }
    }

    fn report_cut(&mut self, cut: Option<String>, reading: &mut Reading) {
        if let Some(cut) = &cut {
            reading.set_bad(self.points.derive(PointInfo::text(READOUT)), cut);
        } else if let Some(point) = self.points.derived(READOUT) {
            reading.set(point, "complete");
        }
        reading.missing = cut;
    }
}

/// Many makers use the bits other than 3 for lasting warnings.
fn read_status(status: u8, reading: &mut Reading) {
    reading.fault = (status != 0).then(|| format!("the meter's status is {status:02X}"));
    reading.doubt = (status & PERMANENT_ERROR != 0).then(|| {
        "the meter reports a permanent error (status bit 3). If it counts rightly, set ignore_status = [3]"
            .into()
    });
}
