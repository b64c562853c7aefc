//! The jumps of the wall clock, and what they say about the times on either side.

use std::ops::Range;

use rusqlite::{Connection, Result};

use super::{DAY, MINUTE, has_rows, timeline::Span};

/// A smaller jump moves no reading far, and the timeline by itself tells which side of a larger is right.
const SIZES: Range<i64> = 5 * MINUTE..365 * DAY;
/// A clock that has run for longer is believed.
const CORRECTED_WITHIN: i64 = 7 * DAY;

#[derive(Clone, Copy)]
pub(super) struct Jump {
    /// What the clock had shown since the controller's start, or since the jump before.
    before: Span,
    size: i64,
}

impl Jump {
    /// `None` for one that tells nothing.
    pub(super) fn new(before: Span, to: i64) -> Option<Self> {
        let size = to.saturating_sub(before.last);
        SIZES.contains(&size.saturating_abs()).then_some(Self { before, size })
    }

    pub(super) fn store(self, db: &Connection, odometer: i64) -> Result<()> {
        let row = [odometer, self.before.first, self.before.last, self.size];
        db.execute("INSERT INTO jumps (odometer, first, last, size) VALUES (?, ?, ?, ?)", row)
            .map(drop)
    }
}

/// The times that a wrong clock has shown.
#[derive(Default)]
pub(super) struct WrongTimes {
    /// Between a jump and its undoing, with the odometer at both.
    undone: Vec<(Span, Range<i64>)>,
    /// Before a jump that looks like a correction.
    corrected: Vec<Span>,
}

impl WrongTimes {
    pub(super) fn read(db: &Connection) -> Result<Self> {
        let mut wrong = Self::default();
        if !has_rows(db, "jumps")? {
            return Ok(wrong);
        }
        let mut select = db.prepare("SELECT odometer, first, last, size FROM jumps ORDER BY id")?;
        let jumps = select.query_map([], |row| {
            let (odometer, first, last, size): (i64, _, _, _) = row.try_into()?;
            Ok((odometer, Jump { before: Span { first, last }, size }))
        })?;
        let mut jumps = jumps.collect::<Result<Vec<_>>>()?.into_iter().peekable();
        while let Some((odometer, jump)) = jumps.next() {
            let undoes = |(later, back): &(i64, Jump)| {
                back.size.saturating_add(jump.size).saturating_abs() < SIZES.start
                    && later.saturating_sub(odometer) <= CORRECTED_WITHIN
            };
            if let Some((later, back)) = jumps.next_if(undoes) {
                let first = jump.before.last.saturating_add(jump.size);
                wrong.undone.push((Span { first, ..back.before }, odometer..later));
            } else if jump.before.length() <= CORRECTED_WITHIN {
                wrong.corrected.push(jump.before);
            }
        }
        Ok(wrong)
    }

    /// Whether a record is known to have a wrong time. `odometer` is that of its part's start and end.
    pub(super) fn rule_out(&self, time: i64, odometer: &Range<i64>) -> bool {
        self.undone.iter().any(|(shown, during)| {
            (shown.first..=shown.last).contains(&time)
                && odometer.start < during.end
                && odometer.end > during.start
        })
    }

    /// The times that are probably wrong, if any are in `range`.
    pub(super) fn doubt(&self, range: &Range<i64>) -> Option<Span> {
        self.corrected.iter().copied().find(|shown| shown.touches(range))
    }
}
