//! Which stretches of the history were labelled by a clock that can be believed.

use std::{cmp::Reverse, collections::BTreeMap, ops::Range};

use rusqlite::{Connection, Result};
use scanloop_sdk::Timestamp;

use super::{
    DAY, HOUR, QUARTER,
    record::Tier,
    segment::{BatchLog, Segment},
};

/// The start of 2020. A clock that shows less has never been set.
pub(super) const EARLIEST_SET_CLOCK: i64 = 1_577_836_800_000;

/// The times of the earliest and the latest of some records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub first: i64,
    pub last: i64,
}

impl Span {
    pub(super) fn with(self, other: Self) -> Self {
        Self { first: self.first.min(other.first), last: self.last.max(other.last) }
    }

    pub(super) fn times(self) -> Range<Timestamp> {
        Timestamp::from_unix_millis(self.first)..Timestamp::from_unix_millis(self.last)
    }

    pub(super) fn length(self) -> i64 {
        self.last.saturating_sub(self.first)
    }

    /// The time from the end of `earlier` to this one's start.
    pub(super) fn since(self, earlier: Self) -> i64 {
        self.first.saturating_sub(earlier.last)
    }

    /// True if the clock simply went on. Only such records share a segment. A counter's reading may be
    /// recorded over half an hour after its time.
    pub(super) fn follows(self, earlier: Self) -> bool {
        (-3 * QUARTER..=HOUR + QUARTER).contains(&self.since(earlier))
    }

    pub(super) fn touches(self, range: &Range<i64>) -> bool {
        self.first < range.end && self.last >= range.start
    }
}

/// Spans that follow each other.
struct Era {
    span: Span,
    places: Range<usize>,
    /// The first of the eras whose clocks roughly agree with this one's.
    family: usize,
}

/// Picks the spans that make one consistent timeline, and gives their places. `spans` are in the
/// order of their recording. Where two contradict each other, the clock that has run for longer is
/// believed.
pub(super) fn believed(spans: &[Span]) -> Vec<usize> {
    const EARLIER_ERAS_ASKED: usize = 64;
    let has_set_clock = spans.iter().any(|span| span.first >= EARLIEST_SET_CLOCK);
    let mut eras: Vec<Era> = Vec::new();
    for (place, span) in spans.iter().copied().enumerate() {
        match eras.last_mut() {
            Some(era) if span.follows(era.span) => {
                (era.span, era.places.end) = (era.span.with(span), place + 1);
            }
            _ => {
                let mut earlier = eras.iter().rev().take(EARLIER_ERAS_ASKED);
                let kin = earlier.find(|era| (-DAY..30 * DAY).contains(&span.since(era.span)));
                let family = kin.map_or(eras.len(), |era| era.family);
                eras.push(Era { span, places: place..place + 1, family });
            }
        }
    }
    let mut weights = vec![0i64; eras.len()];
    for era in &eras {
        weights[era.family] = weights[era.family].saturating_add(era.span.length());
    }
    eras.retain(|era| era.span.last >= EARLIEST_SET_CLOCK || !has_set_clock);
    eras.sort_by_key(|era| Reverse((weights[era.family], era.span.length())));

    let mut accepted = BTreeMap::<usize, Era>::new();
    for era in eras {
        let (place, first) = (era.places.start, era.span.first);
        let (before, after) = (accepted.range(..place).next_back(), accepted.range(place..).next());
        if before.is_none_or(|(_, earlier)| earlier.span.first <= first)
            && after.is_none_or(|(_, later)| first <= later.span.first)
        {
            accepted.insert(place, era);
        }
    }
    accepted.into_values().flat_map(|era| era.places).collect()
}

/// The believed stretches of the history, each with the odometer at its end.
pub(super) struct Timeline(Vec<(Span, i64)>);

impl Timeline {
    pub(super) fn read(db: &Connection, tier: Tier) -> Result<Self> {
        let segments =
            Segment::all(db, tier)?.into_iter().map(|segment| (segment.span, segment.odometer));
        let all =
            Vec::from_iter(segments.chain(BatchLog::read(db)?.map(|log| (log.span, log.odometer))));
        let spans = Vec::from_iter(all.iter().map(|(span, _)| *span));
        Ok(Self(believed(&spans).into_iter().map(|place| all[place]).collect()))
    }

    /// `time`, if the clock was right at this reading of the odometer. Otherwise, the time at which it
    /// was next right.
    pub(super) fn believed_time(&self, odometer: i64, time: i64) -> i64 {
        let (before, after) = self.0.split_at(self.0.partition_point(|(_, end)| *end <= odometer));
        let earliest = before.last().map_or(i64::MIN, |(span, _)| span.first.saturating_sub(HOUR));
        let next = after.first().map(|(span, _)| *span);
        match (earliest..=next.map_or(i64::MAX, |span| span.last)).contains(&time) {
            true => time,
            false => next.map_or(i64::MAX, |span| span.first),
        }
    }
}
