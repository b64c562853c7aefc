//! One tier of some points, as it was at one moment.
//!
//! The log and the open segments are copied at once, and closed segments never change. So a slow reader
//! holds no transaction open, which would make the write-ahead log grow.

use std::{borrow::Cow, collections::BTreeSet, ops::Range};

use rusqlite::{Connection, Result};

use super::{
    record::Record,
    segment::{BatchLog, Blocks, Segment, joined, whole_span},
    timeline::{Span, believed},
};

pub(super) struct View<'a> {
    db: &'a Connection,
    /// In the order of their recording.
    pub parts: Vec<Stretch>,
}

pub(super) struct Stretch {
    pub span: Span,
    source: BlockSource,
}

enum BlockSource {
    Stored(Segment),
    Copied(Blocks),
}

impl<'a> View<'a> {
    /// Only the parts that touch `range`.
    pub(super) fn of<R: Record>(
        db: &'a Connection,
        series: &BTreeSet<u32>,
        range: &Range<i64>,
    ) -> Result<Self> {
        let _snapshot = db.unchecked_transaction()?;
        let (open, closed): (Vec<_>, _) =
            Segment::all(db, R::TIER)?.into_iter().partition(|segment| segment.is_open);
        let closed = closed.into_iter().filter(|segment| segment.span.touches(range));
        let mut parts: Vec<_> = closed
            .map(|segment| Stretch { span: segment.span, source: BlockSource::Stored(segment) })
            .collect();
        if let Some(span) = whole_span(&open).filter(|span| span.touches(range)) {
            let blocks = series.iter().map(|id| Ok((*id, joined::<R>(db, &open, *id)?)));
            parts.push(Stretch {
                span,
                source: BlockSource::Copied(blocks.collect::<Result<_>>()?),
            });
        }
        if let Some(BatchLog { span, .. }) =
            BatchLog::read(db)?.filter(|log| log.span.touches(range))
        {
            let blocks = BatchLog::blocks::<R>(db, |id| series.contains(&id))?;
            parts.push(Stretch { span, source: BlockSource::Copied(blocks) });
        }
        Ok(Self { db, parts })
    }

    /// Without the parts that a wrong clock has labelled.
    pub(super) fn believed(mut self) -> Self {
        let spans: Vec<_> = self.parts.iter().map(|part| part.span).collect();
        let (mut kept, mut places) = (believed(&spans).into_iter().peekable(), 0..);
        self.parts.retain(|_| places.next().is_some_and(|place| kept.next_if_eq(&place).is_some()));
        self
    }

    pub(super) fn block<'p>(&self, part: &'p Stretch, series: u32) -> Result<Cow<'p, [u8]>> {
        Ok(match &part.source {
            BlockSource::Stored(segment) => segment.block(self.db, series)?.into(),
            BlockSource::Copied(blocks) => {
                blocks.get(&series).map_or(&[][..], Vec::as_slice).into()
            }
        })
    }
}
