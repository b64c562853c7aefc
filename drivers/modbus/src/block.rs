//! Runs of registers or bits, and how they are merged into few requests.

use std::ops::Range;

use serde::Deserialize;

const MOST_BITS: usize = 2000;

/// In the order of the functions 1 to 4 that read them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Table {
    Coil = 1,
    DiscreteInput,
    #[default]
    Holding,
    Input,
}

impl Table {
    pub(crate) fn has_bits(self) -> bool {
        self < Self::Holding
    }
}

/// Addresses that one request reads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub table: Table,
    pub addresses: Range<usize>,
}

impl Block {
    pub(crate) fn holding(addresses: Range<usize>) -> Self {
        Self { table: Table::Holding, addresses }
    }

    pub(crate) fn at(table: Table, start: u16, count: usize) -> Self {
        Self { table, addresses: start.into()..usize::from(start) + count }
    }

    pub(crate) fn contains(&self, other: &Self) -> bool {
        self.table == other.table
            && self.addresses.start <= other.addresses.start
            && other.addresses.end <= self.addresses.end
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.table == other.table
            && self.addresses.start < other.addresses.end
            && other.addresses.start < self.addresses.end
    }

    /// Takes the words of `part` out of this block's.
    pub(crate) fn words_of<'a>(&self, part: &Self, words: &'a [u16]) -> Option<&'a [u16]> {
        let start = self.contains(part).then(|| part.addresses.start - self.addresses.start)?;
        words.get(start..start + part.addresses.len())
    }
}

/// Joins blocks that are at most `gap` addresses apart. No block is split, since its value could
/// change between two reads.
pub(crate) fn merge(wanted: Vec<Block>, most_registers: usize, gap: usize) -> Vec<Block> {
    merge_around(wanted, most_registers, gap, &[])
}

/// Like [`merge`], but spans no gap that holds one of `unreadable`.
pub(crate) fn merge_around(
    mut wanted: Vec<Block>,
    most_registers: usize,
    gap: usize,
    unreadable: &[Block],
) -> Vec<Block> {
    let may_span = |between: Block| {
        between.addresses.is_empty() || !unreadable.iter().any(|block| block.overlaps(&between))
    };
    wanted.sort_by_key(|block| (block.table, block.addresses.start));
    let mut merged = Vec::<Block>::new();
    for Block { table, addresses } in wanted {
        let limit = if table.has_bits() { MOST_BITS } else { most_registers };
        match merged.last_mut() {
            Some(Block { table: same, addresses: last })
                if *same == table
                    && addresses.start <= last.end + gap
                    && addresses.end - last.start <= limit
                    && may_span(Block { table, addresses: last.end..addresses.start }) =>
            {
                last.end = last.end.max(addresses.end);
            }
            _ => merged.push(Block { table, addresses }),
        }
    }
    merged
}
