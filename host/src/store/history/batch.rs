//! What one flush appends to the log: the records of all points, as they came.

use super::{
    pack::{self, Context},
    record::{Record, Tier, unpack},
    timeline::Span,
};

#[derive(Default)]
pub struct Batch {
    /// By [`Tier`].
    columns: [Column; 3],
    /// `None` until it has a record.
    pub span: Option<Span>,
    /// For how long the controller has run since the batch before.
    pub ran: i64,
}

#[derive(Default)]
pub struct Column {
    /// For each record, the place of its point among the recorder's.
    tracks: Vec<u32>,
    bytes: Vec<u8>,
    context: Context,
}

impl Batch {
    pub fn push<R: Record>(&mut self, track: u32, record: &R) {
        self.columns[R::TIER as usize].push(track, record);
        let moment = Span { first: record.time(), last: record.time() };
        self.span = Some(self.span.map_or(moment, |span| span.with(moment)));
    }

    pub fn column(&mut self, tier: Tier) -> &mut Column {
        &mut self.columns[tier as usize]
    }

    /// The memory that it needs once it has been shrunk.
    pub fn size(&self) -> usize {
        let columns = self.columns.iter().map(|it| it.bytes.len() + size_of_val(&*it.tracks));
        size_of::<Self>() + columns.sum::<usize>()
    }

    pub fn shrink(&mut self) {
        for column in &mut self.columns {
            column.tracks.shrink_to_fit();
            column.bytes.shrink_to_fit();
        }
    }

    /// The tier as the log holds it: the points' numbers in the database, and then the records.
    pub fn stored(&self, tier: Tier, series: &[u32]) -> Option<Vec<u8>> {
        let column = Some(&self.columns[tier as usize]).filter(|it| it.count() > 0)?;
        let (mut numbers, mut stored) = (Vec::new(), Vec::new());
        column.tracks.iter().for_each(|it| pack::put(series[*it as usize].into(), &mut numbers));
        pack::put_slice(&numbers, &mut stored);
        stored.extend(&column.bytes);
        Some(pack::sealed(stored))
    }
}

impl Column {
    fn push(&mut self, track: u32, record: &impl Record) {
        self.tracks.push(track);
        record.put(&mut self.context, &mut self.bytes);
    }

    pub fn count(&self) -> usize {
        self.tracks.len()
    }

    pub fn retain<R: Record>(&mut self, is_kept: impl Fn(&R) -> bool) {
        let all = std::mem::take(self);
        let records = all.tracks.iter().zip(unpack(&all.bytes));
        records.filter(|(_, it)| is_kept(it)).for_each(|(track, it)| self.push(*track, &it));
    }
}

/// The records of what [`Batch::stored`] gave, each with its point's number.
pub fn stored_records<R: Record>(stored: &[u8]) -> impl Iterator<Item = (u32, R)> {
    let mut records = pack::unsealed(stored);
    let mut numbers = pack::take_slice(&mut records).unwrap_or_default();
    std::iter::from_fn(move || pack::take(&mut numbers)?.try_into().ok()).zip(unpack(records))
}
