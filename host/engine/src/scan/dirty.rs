//! A set of indices that never allocates once it is made.

use std::collections::VecDeque;

/// Each index is in it at most once, and they leave in the order in which they came.
pub(super) struct DirtySet {
    is_in: Vec<bool>,
    queue: VecDeque<u32>,
}

impl DirtySet {
    /// For the indices below `size`.
    pub(super) fn new(size: usize) -> Self {
        Self { is_in: vec![false; size], queue: VecDeque::with_capacity(size) }
    }

    pub(super) fn insert(&mut self, index: usize) {
        if self.is_in.get_mut(index).is_some_and(|is_in| !std::mem::replace(is_in, true)) {
            self.queue.push_back(index as u32);
        }
    }

    pub(super) fn contains(&self, index: usize) -> bool {
        self.is_in[index]
    }

    pub(super) fn is_clean(&self) -> bool {
        self.queue.is_empty()
    }
}

/// Iterating takes the indices out.
impl Iterator for DirtySet {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        let index = self.queue.pop_front()? as usize;
        self.is_in[index] = false;
        Some(index)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.queue.len(), Some(self.queue.len()))
    }
}

impl ExactSizeIterator for DirtySet {}
