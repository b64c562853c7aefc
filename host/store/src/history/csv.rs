//! History's tables, as CSV.

use std::{io::Write, ops::Range, path::Path};

use scanloop_base::failure::Result;
use scanloop_sdk::{Timestamp, Value};

use super::{Accounts, CellWriter, Dialect, History, Intervals, StoredPoint};
use crate::journal::{self, Entry, Query};

/// Writes one table. It buffers, so `out` needn't.
pub struct Csv<W: Write> {
    cells: CellWriter<W>,
}

impl<W: Write> Csv<W> {
    /// Nothing is written until one of the tables is asked for.
    pub fn new(out: W, dialect: Dialect) -> Self {
        Self { cells: CellWriter::new(out, dialect) }
    }

    /// `time,point,value,unit,quality`
    pub fn samples(
        mut self,
        history: &History,
        points: &[StoredPoint],
        range: Range<Timestamp>,
    ) -> Result<()> {
        let texts: Vec<_> = points.iter().filter(|point| point.is_text).cloned().collect();
        let mut is_ascii = true;
        history.samples(&texts, range.clone(), |_, sample| {
            is_ascii &= sample.value.as_ref().and_then(Value::as_text).is_none_or(str::is_ascii);
            Ok(())
        })?;
        self.point_header("time,point,value,unit,quality", points, is_ascii)?;
        history.samples(points, range, |point, sample| {
            self.cells.time(sample.time)?;
            self.cells.text(&point.name)?;
            match &sample.value {
                None => self.cells.text("")?,
                Some(Value::Text(text)) => self.cells.text(text)?,
                Some(value) => self.cells.number(value)?,
            }
            self.cells.text(&point.unit)?;
            self.cells.text(sample.quality)?;
            self.end_point_row(&point.label_at(sample.time))
        })?;
        self.cells.finish()
    }

    /// `start,end,point,min,mean,max,unit,coverage`
    pub fn aggregates(
        mut self,
        history: &History,
        points: &[StoredPoint],
        range: Range<Timestamp>,
        intervals: &Intervals,
    ) -> Result<()> {
        self.point_header("start,end,point,min,mean,max,unit,coverage", points, true)?;
        history.aggregates(points, range, intervals, |point, row| {
            self.cells.time(row.start)?;
            self.cells.time(row.end)?;
            self.cells.text(&point.name)?;
            [row.min, row.mean, row.max].iter().try_for_each(|level| self.cells.number(level))?;
            self.cells.text(&point.unit)?;
            self.cells.number(row.coverage)?;
            self.end_point_row(&point.label_at(row.start))
        })?;
        self.cells.finish()
    }

    /// `start,end,point,meter_id,start_reading,end_reading,consumption,unit,estimated`. The columns are
    /// fixed, so what the rows leave out is returned as warnings.
    pub fn consumption(
        mut self,
        history: &History,
        accounts: &Accounts,
        range: Range<Timestamp>,
        intervals: &Intervals,
    ) -> Result<Vec<String>> {
        let header =
            "start,end,point,meter_id,start_reading,end_reading,consumption,unit,estimated";
        let counters = accounts.counters();
        let mut ledger = history.ledger(&counters)?;
        ledger.ends_rows_at_labels = self.cells.dialect().has_labels;
        self.point_header(header, &counters, true)?;
        let warnings = accounts.rows(&ledger, range, intervals, |point, row| {
            self.cells.time(row.start)?;
            self.cells.time(row.end)?;
            self.cells.text(&point.name)?;
            self.cells.serial_number(&row.meter_id)?;
            [row.start_reading, row.end_reading, row.amount]
                .iter()
                .try_for_each(|number| self.cells.number(number))?;
            self.cells.text(&point.unit)?;
            self.cells.number(row.is_estimated())?;
            self.end_point_row(&row.label)
        })?;
        self.cells.finish().map(|()| warnings)
    }

    /// `time,kind,subject,text,who`, from the journal of the store `dir`.
    pub fn events(mut self, dir: &Path, range: Range<Timestamp>) -> Result<()> {
        let query = Query { from: Some(range.start), to: Some(range.end), ..Query::default() };
        let texts =
            |entry: Entry| [entry.kind, entry.subject, entry.text, entry.who.unwrap_or_default()];
        let mut is_ascii = true;
        journal::read(dir, &query, |entry| {
            is_ascii &= texts(entry).iter().all(|text| text.is_ascii());
            Ok(())
        })?;
        self.cells.header(["time", "kind", "subject", "text", "who"], is_ascii)?;
        journal::read(dir, &query, |entry| {
            self.cells.time(entry.time.0)?;
            texts(entry).iter().try_for_each(|text| self.cells.text(text))?;
            self.cells.end_row()
        })?;
        self.cells.finish()
    }

    fn point_header(
        &mut self,
        columns: &str,
        points: &[StoredPoint],
        is_ascii: bool,
    ) -> Result<()> {
        let has_labels = self.cells.dialect().has_labels;
        let is_plain = |point: &StoredPoint| {
            point.name.is_ascii()
                && point.unit.is_ascii()
                && (point.labels.are_ascii() || !has_labels)
        };
        let columns = columns.split(',').chain(has_labels.then_some("label"));
        self.cells.header(columns, is_ascii && points.iter().all(is_plain))
    }

    fn end_point_row(&mut self, label: &str) -> Result<()> {
        if self.cells.dialect().has_labels {
            self.cells.text(label)?;
        }
        self.cells.end_row()
    }
}
