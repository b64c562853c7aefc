//! History as CSV that a spreadsheet opens correctly.

use std::{
    fmt::{Display, Write as _},
    io::{self, Write},
    ops::Range,
    path::Path,
};

use jiff::tz::{Offset, TimeZone};
use scanloop_base::failure::{Failure, Result};
use scanloop_sdk::{Timestamp, Value};

use super::{ALL_TIME, History, Intervals, StoredPoint};
use crate::journal::{self, Entry, Query};

/// How a table is written.
#[derive(Clone, Debug)]
pub struct Dialect {
    /// The byte between two cells.
    pub delimiter: u8,
    /// Numbers have a comma in place of the point.
    pub decimal_comma: bool,
    /// The zone in which times are shown.
    pub zone: TimeZone,
    /// Times without an offset, which Excel takes as dates; serial numbers that keep their zeros; CRLF.
    pub is_for_excel: bool,
    /// Whether the file starts with a byte-order mark.
    pub bom: Bom,
    /// A last column with each device's label.
    pub has_labels: bool,
}

/// Whether to start with a byte-order mark. Without one, Excel misreads all but ASCII.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Bom {
    /// Only if there is text that is not ASCII
    Auto,
    /// In every file
    Always,
    /// In no file
    Never,
}

impl Dialect {
    /// Commas, decimal points and RFC 3339.
    pub fn new(zone: TimeZone) -> Self {
        Self {
            delimiter: b',',
            decimal_comma: false,
            zone,
            is_for_excel: false,
            bom: Bom::Auto,
            has_labels: false,
        }
    }
}

/// Writes one table. It buffers, so `out` needn't.
pub struct Csv<W: Write> {
    out: csv::Writer<W>,
    dialect: Dialect,
    cell: String,
}

fn failed(error: csv::Error) -> Failure {
    Failure::from_output(match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    })
}

impl<W: Write> Csv<W> {
    /// Nothing is written until one of the tables is asked for.
    pub fn new(out: W, dialect: Dialect) -> Self {
        let end =
            if dialect.is_for_excel { csv::Terminator::CRLF } else { csv::Terminator::Any(b'\n') };
        let out =
            csv::WriterBuilder::new().delimiter(dialect.delimiter).terminator(end).from_writer(out);
        Self { out, dialect, cell: String::new() }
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
            self.time(sample.time)?;
            self.text(&point.name)?;
            match &sample.value {
                None => self.text("")?,
                Some(Value::Text(text)) => self.text(text)?,
                Some(value) => self.number(value)?,
            }
            self.text(&point.unit)?;
            self.text(sample.quality)?;
            self.end_point_row(point)
        })?;
        self.finish()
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
            self.time(row.start)?;
            self.time(row.end)?;
            self.text(&point.name)?;
            [row.min, row.mean, row.max].iter().try_for_each(|level| self.number(level))?;
            self.text(&point.unit)?;
            self.number(row.coverage)?;
            self.end_point_row(point)
        })?;
        self.finish()
    }

    /// `start,end,point,meter_id,start_reading,end_reading,consumption,unit,estimated`
    pub fn consumption(
        mut self,
        history: &History,
        points: &[StoredPoint],
        range: Range<Timestamp>,
        intervals: &Intervals,
    ) -> Result<()> {
        let header =
            "start,end,point,meter_id,start_reading,end_reading,consumption,unit,estimated";
        let counters: Vec<_> =
            points.iter().filter(|point| point.counter.is_some()).cloned().collect();
        self.point_header(header, &counters, true)?;
        let mut last_flag = None;
        history.consumption(&counters, range, intervals, |point, row| {
            // The columns are fixed, so the reason goes to the log.
            let flag = row.flag.map(|flag| (point.series, flag));
            if let Some((_, reason)) = flag.as_ref().filter(|_| flag != last_flag) {
                let from = jiff::Timestamp::from_millisecond(row.start.unix_millis());
                let day = self.dialect.zone.to_datetime(from.unwrap_or_default()).date();
                log::warn!("{} is estimated from {day} on: {reason}", point.name);
            }
            last_flag = flag;
            self.time(row.start)?;
            self.time(row.end)?;
            self.text(&point.name)?;
            self.serial_number(&row.meter_id)?;
            [row.start_reading, row.end_reading, row.amount]
                .iter()
                .try_for_each(|number| self.number(number))?;
            self.text(&point.unit)?;
            self.number(row.is_estimated)?;
            self.end_point_row(point)
        })?;
        self.finish()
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
        self.header(["time", "kind", "subject", "text", "who"], is_ascii)?;
        journal::read(dir, &query, |entry| {
            self.time(entry.time.0)?;
            texts(entry).iter().try_for_each(|text| self.text(text))?;
            self.end_row()
        })?;
        self.finish()
    }

    fn point_header(
        &mut self,
        columns: &str,
        points: &[StoredPoint],
        is_ascii: bool,
    ) -> Result<()> {
        let has_labels = self.dialect.has_labels;
        let is_plain = |point: &StoredPoint| {
            point.name.is_ascii()
                && point.unit.is_ascii()
                && (point.label.is_ascii() || !has_labels)
        };
        let columns = columns.split(',').chain(has_labels.then_some("label"));
        self.header(columns, is_ascii && points.iter().all(is_plain))
    }

    /// `is_ascii` says whether all the rows will be.
    fn header<'a>(
        &mut self,
        columns: impl IntoIterator<Item = &'a str>,
        is_ascii: bool,
    ) -> Result<()> {
        let has_bom = match self.dialect.bom {
            Bom::Auto => !is_ascii || self.dialect.is_for_excel,
            bom => bom == Bom::Always,
        };
        let mut bom = has_bom.then_some('\u{FEFF}');
        let cells = columns
            .into_iter()
            .map(|name| bom.take().into_iter().chain(name.chars()).collect::<String>());
        self.out.write_record(cells).map_err(failed)
    }

    fn time(&mut self, time: Timestamp) -> Result<()> {
        let time = time.clamp(ALL_TIME.start, ALL_TIME.end).unix_millis();
        let time = jiff::Timestamp::from_millisecond(time).unwrap_or_default();
        match self.dialect.zone.to_offset(time) {
            offset if self.dialect.is_for_excel => {
                self.shown(offset.to_datetime(time).strftime("%F %T"))
            }
            Offset::UTC => self.shown(format_args!("{time:.3}")),
            offset => self.shown(format_args!("{:.3}", time.display_with_offset(offset))),
        }
    }

    fn number(&mut self, number: impl Display) -> Result<()> {
        if self.dialect.decimal_comma {
            self.shown(number.to_string().replace('.', ","))
        } else {
            self.shown(number)
        }
    }

    /// Puts an apostrophe before whatever a spreadsheet would take for a formula, even one that
    /// splits the line at another delimiter than ours.
    fn text(&mut self, text: &str) -> Result<()> {
        self.cell.clear();
        let mut may_start_cell = true;
        for letter in text.chars() {
            if may_start_cell && matches!(letter, '=' | '+' | '-' | '@' | '＝' | '＋' | '－' | '＠')
            {
                self.cell.push('\'');
            }
            self.cell.push(if letter.is_control() { ' ' } else { letter });
            let is_blank = letter.is_whitespace() || letter.is_control() || letter == '"';
            may_start_cell = matches!(letter, ',' | ';') || may_start_cell && is_blank;
        }
        self.out.write_field(&self.cell).map_err(failed)
    }

    /// Excel would make 00123456 into 123456, and 1234E567 into a power of ten.
    fn serial_number(&mut self, id: &str) -> Result<()> {
        let is_plain = !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_alphanumeric());
        if self.dialect.is_for_excel && is_plain {
            self.shown(format_args!("=\"{id}\""))
        } else {
            self.text(id)
        }
    }

    fn shown(&mut self, cell: impl Display) -> Result<()> {
        self.cell.clear();
        let _ = write!(self.cell, "{cell}");
        self.out.write_field(&self.cell).map_err(failed)
    }

    fn end_point_row(&mut self, point: &StoredPoint) -> Result<()> {
        if self.dialect.has_labels {
            self.text(&point.label)?;
        }
        self.end_row()
    }

    fn end_row(&mut self) -> Result<()> {
        self.out.write_record(None::<&[u8]>).map_err(failed)
    }

    fn finish(mut self) -> Result<()> {
        self.out.flush().map_err(Failure::from_output)
    }
}
