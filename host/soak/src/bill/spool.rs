//! A table of numbers in a file, so that a long test needs no more memory than a short one.

use std::{fs::File, io, os::unix::fs::FileExt};

/// Rows of pairs of numbers. The file has no name, and goes when this is dropped.
pub(super) struct Spool {
    file: File,
    columns: usize,
    rows: usize,
}

pub(super) const BYTES_OF_A_PAIR: usize = 16;

impl Spool {
    pub(super) fn new(columns: usize) -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile()?, columns, rows: 0 })
    }

    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    /// `row` must have a pair for each column.
    pub(super) fn push(&mut self, row: impl IntoIterator<Item = [f64; 2]>) -> io::Result<()> {
        let bytes = Vec::from_iter(row.into_iter().flatten().flat_map(f64::to_le_bytes));
        self.file.write_all_at(&bytes, self.offset(self.rows, 0))?;
        self.rows += 1;
        Ok(())
    }

    pub(super) fn get(&self, row: usize, column: usize) -> io::Result<[f64; 2]> {
        let mut pair = [[0; 8]; 2];
        self.file.read_exact_at(pair.as_flattened_mut(), self.offset(row, column))?;
        Ok(pair.map(f64::from_le_bytes))
    }

    fn offset(&self, row: usize, column: usize) -> u64 {
        (row as u64 * self.columns as u64 + column as u64) * BYTES_OF_A_PAIR as u64
    }
}
