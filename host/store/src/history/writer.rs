//! Appends batches to the log, and does the housekeeping that is due in the same transaction.

use std::collections::VecDeque;

use bytesize::ByteSize;
use rusqlite::{Connection, OptionalExtension, Result, params};
use scanloop_model::{
    notice::{AlarmFlag, Event, EventKind, Notices},
    plant,
    point::Layout,
    system_alarm::SystemAlarm,
};
use scanloop_sdk::ValueKind;

use super::{
    HOUR, SCHEMA,
    batch::Batch,
    compaction, marks,
    meters::{self, Moment},
    record::Tier,
    retention, salvage, seal,
    segment::BatchLog,
    timeline::Span,
    track::{Presence, Track},
};
use crate::{Store, database::Database};

/// Every reader goes through the whole log, so it is sorted into segments at any of these.
const LOG_BYTES: u64 = 1 << 20;
const LOG_BATCHES: u32 = 2000;
const LOG_TIME: i64 = 6 * HOUR;

pub(super) struct Writer {
    database: Database,
    notices: Notices,
    full: AlarmFlag,
    known: Option<Known>,
}

/// What the database holds, as of the last transaction.
struct Known {
    generation: u64,
    /// For each track, its number in the database.
    series: Vec<u32>,
    /// It has the points, the devices and the marks of the present layout.
    has_layout: bool,
    log: Option<BatchLog>,
    /// The running time that this store has recorded, by which retention counts.
    odometer: i64,
    /// The end of the records that were stored last.
    last: Option<i64>,
}

impl Writer {
    pub(super) fn new(store: &Store, notices: Notices) -> Self {
        let database = Database::new(store, &SCHEMA, notices.clone());
        Self {
            database,
            notices,
            full: AlarmFlag::new(SystemAlarm::StoreFull, SCHEMA.file),
            known: None,
        }
    }

    /// Has the next write store the layout again, since places, labels, limits and marks may have changed.
    pub(super) fn tracks_changed(&mut self) {
        self.known = None;
    }

    /// Raises `store_failed` until the next successful write.
    pub(super) fn raise_alarm(&mut self, reason: &str) {
        self.database.raise_alarm(reason);
    }

    /// Rescues the readings of a file that was set aside. There is only one try, so that a rescue
    /// that doesn't fit on the disk can't block new records.
    fn salvage(&mut self) {
        let Some(corrupt) = self.database.take_set_aside() else { return };
        let text = match self
            .database
            .write(|db| seal::changing(db, || salvage::counter_readings(db, &corrupt)))
        {
            Ok(0) => return,
            Ok(_) => "the counter readings that could still be read have been taken over".into(),
            Err(reason) => format!("the counter readings could not be taken over: {reason}"),
        };
        self.notices.event(Event::new(EventKind::Store, SCHEMA.file, text));
    }

    /// Writes all the batches or none, and gives the time at which the history ended before. The
    /// layout comes with the time since which it holds.
    pub(super) fn write(
        &mut self,
        batches: &VecDeque<Batch>,
        tracks: &[Track],
        (layout, since): (&Layout, i64),
    ) -> Result<Option<i64>, String> {
        self.salvage();
        let (known, settings) = (self.known.take(), &layout.plant().store);
        let (known, ended, fits) = self.database.write_in_generation(|db, generation| {
            let known = known.filter(|known| known.generation == generation);
            let mut needs_retention = known.is_none();
            let mut known = known.map_or_else(|| Known::read(db, generation), Ok)?;
            let ended = known.last;
            if !std::mem::replace(&mut known.has_layout, true) {
                let is_earlier = |batch: &&Batch| batch.span.is_none_or(|span| span.last < since);
                let ran: i64 = batches.iter().take_while(is_earlier).map(|batch| batch.ran).sum();
                let moment = Moment { odometer: known.odometer.saturating_add(ran), time: since };
                seal::changing(db, || {
                    meters::catch_up(db)?;
                    meters::note_devices(db, layout, moment)?;
                    marks::store(db, layout, since)?;
                    known.register(db, tracks)
                })?;
            }
            for (batch, span) in batches.iter().filter_map(|batch| Some((batch, batch.span?))) {
                let is_due = |log: &mut BatchLog| {
                    log.bytes >= LOG_BYTES.min(settings.max_size / 8)
                        || log.batches >= LOG_BATCHES
                        || log.span.length() >= LOG_TIME
                        || !span.follows(log.span)
                };
                if let Some(log) = known.log.take_if(is_due) {
                    seal::changing(db, || compaction::sort_log(db, &log))?;
                    needs_retention = true;
                }
                known.append(db, batch, span, settings)?;
            }
            let retain = || retention::apply(db, settings, known.odometer);
            let fits = needs_retention.then(|| seal::changing(db, retain));
            Ok((known, ended, fits.transpose()?))
        })?;
        self.known = Some(known);
        if let Some(fits) = fits {
            let reason = format!(
                "the counter readings alone need more than {}. They are kept, and other history is \
                 not. Raise `max_size` or lower `keep_counters` in [store]",
                ByteSize(settings.max_size).display().si()
            );
            if self.full.set(&self.notices, (!fits).then_some(&reason)) && !fits {
                log::error!("{}: {reason}", SCHEMA.file);
            }
        }
        Ok(ended)
    }
}

impl Known {
    fn read(db: &Connection, generation: u64) -> Result<Self> {
        let log = BatchLog::read(db)?;
        let newest = "SELECT odometer, last FROM segments ORDER BY id DESC LIMIT 1";
        let end = match &log {
            Some(log) => Some((log.odometer, log.span.last)),
            None => db.query_row(newest, [], |row| row.try_into()).optional()?,
        };
        let (odometer, last) = end.unzip();
        Ok(Self {
            generation,
            series: Vec::new(),
            has_layout: false,
            log,
            odometer: odometer.unwrap_or(0),
            last,
        })
    }

    /// A point with another unit or kind is another series.
    fn register(&mut self, db: &Connection, tracks: &[Track]) -> Result<()> {
        let mut register = db.prepare(
            "INSERT INTO series (name, unit, kind, label, rollover, max_per_hour)
             VALUES (?1, ?2, ?3, '', ?4, ?5)
             ON CONFLICT DO UPDATE SET rollover = ?4, max_per_hour = ?5
             RETURNING id",
        )?;
        // Those in the plant go last, so that their limits replace those of an earlier namesake.
        let mut in_turn = Vec::from_iter(tracks.iter().enumerate());
        in_turn.sort_by_key(|(_, track)| track.presence == Presence::InPlant);
        self.series = vec![0; tracks.len()];
        for (place, Track { name, info, ratio, .. }) in in_turn {
            let kind = match info.kind {
                _ if info.counter.is_some() => "counter",
                ValueKind::Number => "number",
                ValueKind::Bool => "bool",
                _ => "text",
            };
            // The meter's own, since each reading has its ratio, and an old one may have another.
            let counter = ratio.limits_to_secondary(&info.counter.clone().unwrap_or_default());
            let [rollover, most] =
                [counter.rollover, counter.max_per_hour].map(|limit| limit.map(String::from));
            let row = params![&**name, info.unit, kind, rollover, most];
            self.series[place] = register.query_row(row, |row| row.get(0))?;
        }
        Ok(())
    }

    fn append(
        &mut self,
        db: &Connection,
        batch: &Batch,
        span: Span,
        settings: &plant::StoreSettings,
    ) -> Result<()> {
        let odometer = self.odometer.saturating_add(batch.ran);
        let columns = Tier::ALL.map(|tier| {
            let is_kept = !retention::age(tier, settings).is_zero();
            is_kept.then(|| batch.stored(tier, &self.series))?
        });
        db.prepare_cached(
            "INSERT INTO batches (first, last, odometer, changes, quarters, readings)
             VALUES (?, ?, ?, ?, ?, ?)",
        )?
        .execute(params![span.first, span.last, odometer, columns[0], columns[1], columns[2]])?;
        if let Some(jump) = batch.jump {
            seal::changing(db, || jump.store(db, self.odometer))?;
        }
        let log = self.log.get_or_insert(BatchLog { span, odometer, bytes: 0, batches: 0 });
        (log.span, log.odometer) = (log.span.with(span), odometer);
        log.bytes += columns.iter().flatten().map(|column| column.len() as u64).sum::<u64>();
        log.batches += 1;
        (self.odometer, self.last) = (odometer, Some(span.last));
        Ok(())
    }
}
