//! What one flush appends to the log: the records of all points, as they came.

use super::{
    block::unpack,
    jumps::Jump,
    pack::{self, Context},
    record::{Record, Tier},
    timeline::Span,
};

#[derive(Default)]
pub(super) struct Batch {
    /// By [`Tier`].
    columns: [Column; 3],
    /// `None` until it has a record.
    pub span: Option<Span>,
    /// For how long the controller has run since the batch before.
    pub ran: i64,
    /// The clock's jump with which it begins.
    pub jump: Option<Jump>,
}

#[derive(Default)]
pub(super) struct Column {
    /// For each record, the place of its point among the recorder's.
    tracks: Vec<u32>,
    bytes: Vec<u8>,
    context: Context,
}

impl Batch {
    pub(super) fn push<R: Record>(&mut self, track: u32, record: &R) {
        self.columns[R::TIER as usize].push(track, record);
        let moment = Span { first: record.time(), last: record.time() };
        self.span = Some(self.span.map_or(moment, |span| span.with(moment)));
    }

    pub(super) fn column(&mut self, tier: Tier) -> &mut Column {
        &mut self.columns[tier as usize]
    }

    /// The memory that it needs once it has been shrunk.
    pub(super) fn size(&self) -> usize {
        let columns =
            self.columns.iter().map(|column| column.bytes.len() + size_of_val(&*column.tracks));
        size_of::<Self>() + columns.sum::<usize>()
    }

    pub(super) fn shrink(&mut self) {
        for column in &mut self.columns {
            column.tracks.shrink_to_fit();
            column.bytes.shrink_to_fit();
        }
    }

    /// The tier as the log holds it: the points' numbers in the database, and then the records.
    pub(super) fn stored(&self, tier: Tier, series: &[u32]) -> Option<Vec<u8>> {
        let column = Some(&self.columns[tier as usize]).filter(|column| column.count() > 0)?;
        let (mut numbers, mut stored) = (Vec::new(), Vec::new());
        column
            .tracks
            .iter()
            .for_each(|track| pack::put(series[*track as usize].into(), &mut numbers));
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

    pub(super) fn count(&self) -> usize {
        self.tracks.len()
    }

    pub(super) fn retain<R: Record>(&mut self, is_kept: impl Fn(&R) -> bool) {
        let all = std::mem::take(self);
        let records = all.tracks.iter().zip(unpack(&all.bytes));
        records
            .filter(|(_, record)| is_kept(record))
            .for_each(|(track, record)| self.push(*track, &record));
    }
}

/// The records of what [`Batch::stored`] gave, each with its point's number.
pub(super) fn stored_records<R: Record>(stored: &[u8]) -> impl Iterator<Item = (u32, R)> {
    let mut records = pack::unsealed(stored);
    let mut numbers = pack::take_slice(&mut records).unwrap_or_default();
    std::iter::from_fn(move || pack::take(&mut numbers)?.try_into().ok()).zip(unpack(records))
}

#[cfg(test)]
mod tests {
    use std::fmt::Debug;

    use proptest::{collection::vec, option, prelude::*, sample::select, test_runner::RngSeed};
    use scanloop_sdk::{Decimal, Value};

    use super::{
        super::{
            QUARTER,
            block::Packer,
            record::{ChangeRecord, Mark, Quarter, Reading, RecordedState},
        },
        *,
    };

    fn time() -> impl Strategy<Value = i64> {
        prop_oneof![any::<i64>(), (0..4i64).prop_map(|quarters| quarters * QUARTER)]
    }

    fn number() -> impl Strategy<Value = Decimal> {
        let parts = prop_oneof![(1 - (1i128 << 96)..1 << 96, -28..=0), (-1..2i128, -1..=0)];
        parts.prop_map(|(digits, exponent)| Decimal::scaled(digits, exponent).unwrap())
    }

    fn change() -> impl Strategy<Value = ChangeRecord> {
        let value = prop_oneof![
            number().prop_map(Value::from),
            any::<f64>().prop_map(Value::from),
            any::<bool>().prop_map(Value::from),
            ".*".prop_map(Value::from),
        ];
        (time(), option::of(value), select(&RecordedState::ALL), any::<[bool; 2]>()).prop_map(
            |(time, value, state, [is_repeat, is_resumed])| ChangeRecord {
                time,
                value,
                state,
                is_repeat,
                is_resumed,
            },
        )
    }

    fn quarter() -> impl Strategy<Value = Quarter> {
        let levels = prop_oneof![[number(), number(), number()], Just([Decimal::ONE; 3])];
        (time(), levels, prop_oneof![any::<u32>(), Just(QUARTER as u32)])
            .prop_map(|(end, levels, covered)| Quarter { end, levels, covered })
    }

    fn reading() -> impl Strategy<Value = Reading> {
        let ratio = select(&["1", "40", "2.5"]).prop_map(|text| text.parse().unwrap());
        let flag = option::of("[ab]?".prop_map(Into::into));
        let source = select(&[0, 1, u32::MAX]);
        (time(), number(), "[0é]{0,2}", ratio, source, select(&Mark::ALL[1..]), flag).prop_map(
            |(time, value, meter, ratio, source, mark, flag)| Reading {
                time,
                value,
                meter: meter.into(),
                ratio,
                source,
                mark,
                flag,
            },
        )
    }

    fn check_both_packings<R: Record + Clone + PartialEq + Debug>(records: Vec<R>) {
        let (mut batch, mut packer, series) =
            (Batch::default(), Packer::default(), [7, 300, 70_000]);
        for (track, record) in (0..3).cycle().zip(&records) {
            batch.push(track, record);
            packer.push(record.clone());
        }
        assert_eq!(unpack::<R>(&packer.finish()).collect::<Vec<_>>(), records);
        let mut stored = batch.stored(R::TIER, &series).unwrap();
        let expected: Vec<_> = series.into_iter().cycle().zip(records).collect();
        assert_eq!(stored_records(&stored).collect::<Vec<_>>(), expected);
        let middle = stored.len() / 2;
        stored[middle] ^= 4;
        assert_eq!(stored_records::<R>(&stored).count(), 0);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_records_come_back_exactly_or_if_damaged_not_at_all(
            changes in vec(change(), 1..12), quarters in vec(quarter(), 1..12), readings in vec(reading(), 1..12)
        ) {
            check_both_packings(changes);
            check_both_packings(quarters);
            check_both_packings(readings);
        }

        #[test]
        fn any_bytes_unpack_to_an_end(bytes in vec(prop_oneof![any::<u8>(), Just(0xFF), 0..4u8], 0..99)) {
            let counts = [unpack::<ChangeRecord>(&bytes).count(), unpack::<Quarter>(&bytes).count(), unpack::<Reading>(&bytes).count()];
            prop_assert!(counts.iter().all(|count| *count <= bytes.len()));
        }
    }

    /// The bytes are worked out from the manual. Stores in the field hold them, so they never change.
    #[test]
    fn readings_are_packed_as_the_manual_says() {
        let bytes = [0x43, 0x0A, 1, b'7', 0xB1, 0x09, 2, 0x81, 0x14, 0x02, 0x02, 0x06];
        let readings = unpack::<Reading>(&bytes).map(|reading| {
            format!("{} {} {} {:?}", reading.time, reading.meter, reading.value, reading.mark)
        });
        assert_eq!(
            readings.collect::<Vec<_>>(),
            ["5 7 3 Resumed", "900000 7 3.05 Quarter", "900001 7 3.03 Edge"]
        );
    }

    #[test]
    fn a_ratio_is_packed_as_the_manual_says_and_holds_until_the_next() {
        let bytes = [0x83, 0x0C, 0x93, 0xA0, 0x01, 0xD4, 0x03, 0x81, 0xA0, 0x01];
        let readings = unpack::<Reading>(&bytes)
            .map(|reading| format!("{} at {}", reading.value, reading.ratio));
        assert_eq!(readings.collect::<Vec<_>>(), ["3 at 1", "120 at 40", "160 at 40"]);
    }
}
