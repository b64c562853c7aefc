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
}

/// Joins blocks that are at most `gap` addresses apart. No block is split, since its value could
/// change between two reads.
pub(crate) fn merge(mut wanted: Vec<Block>, most_registers: usize, gap: usize) -> Vec<Block> {
    wanted.sort_by_key(|block| (block.table, block.addresses.start));
    let mut merged = Vec::<Block>::new();
    for Block { table, addresses } in wanted {
        let limit = if table.has_bits() { MOST_BITS } else { most_registers };
        match merged.last_mut() {
            Some(Block { table: same, addresses: last })
                if *same == table
                    && addresses.start <= last.end + gap
                    && addresses.end - last.start <= limit =>
            {
                last.end = last.end.max(addresses.end);
            }
            _ => merged.push(Block { table, addresses }),
        }
    }
    merged
}
