//! One point's records, packed one after the other.

use std::marker::PhantomData;

use super::{pack::Context, record::Record};

pub(super) struct Packer<R> {
    bytes: Vec<u8>,
    context: Context,
    newest: Option<R>,
}

impl<R> Default for Packer<R> {
    fn default() -> Self {
        Self { bytes: Vec::new(), context: Context::default(), newest: None }
    }
}

impl<R: Record> Packer<R> {
    pub(super) fn push(&mut self, record: R) {
        if let Some(before) = self.newest.take().filter(|newest| !newest.is_replaced_by(&record)) {
            before.put(&mut self.context, &mut self.bytes);
        }
        self.newest = Some(record);
    }

    pub(super) fn finish(mut self) -> Vec<u8> {
        if let Some(newest) = self.newest {
            newest.put(&mut self.context, &mut self.bytes);
        }
        self.bytes
    }
}

pub(super) struct Records<'a, R> {
    bytes: &'a [u8],
    context: Context,
    kind: PhantomData<R>,
}

pub(super) fn unpack<R>(bytes: &[u8]) -> Records<'_, R> {
    Records { bytes, context: Context::default(), kind: PhantomData }
}

impl<R: Record> Iterator for Records<'_, R> {
    type Item = R;

    fn next(&mut self) -> Option<R> {
        R::take(&mut self.context, &mut self.bytes)
    }
}
