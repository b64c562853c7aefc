//! A master's request, as the devices receive it.

use std::{ops::Range, time::Duration};

pub(crate) enum Framed {
    Incomplete,
    /// No request starts at the first byte.
    Junk,
    Request {
        body: Range<usize>,
        length: usize,
    },
}

/// When and how a meter heard a request.
#[derive(Clone, Copy)]
pub(crate) struct Heard {
    pub age: Duration,
    pub baud: u32,
    pub bus_baud: u32,
    /// The request was meant for another meter, so the reply belongs to none of this one's polls.
    pub is_misheard: bool,
}
