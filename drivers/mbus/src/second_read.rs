//! Reads a meter once more where its first read may have fetched old telegrams.
//!
//! The first read has shown which frame count bit the meter holds, so it has to make the second anew.

use scanloop_sdk::{
    ErrorKind, Result,
    driver::{Line, Transceiver, persist},
};

use crate::link::{Link, Reply};

const TRIES: u32 = 3;
/// After so many polls in which it has ignored a second read, a meter is spared them.
const MOST_IGNORED: u8 = 2;

/// How one meter takes second reads. One that rations its replies ignores them, and so does a capture
/// that has none.
#[derive(Default)]
pub(crate) struct SecondReads {
    has_answered: bool,
    ignored: u8,
}

impl SecondReads {
    pub(crate) fn is_needed(&self, link: &Link) -> bool {
        link.may_be_old() && (self.has_answered || self.ignored < MOST_IGNORED)
    }

    /// The first telegram of the second read. `None` if the meter has never answered one, and ignores
    /// this one too. Then the first read is all that there is.
    pub(crate) fn begin(
        &mut self,
        link: &mut Link,
        bus: &mut Transceiver,
        line: &mut dyn Line,
    ) -> Result<Option<Reply>> {
        let mut is_silent = true;
        let read = persist(TRIES, || {
            link.read(bus, line)
                .inspect_err(|error| is_silent &= error.kind() == ErrorKind::NoReply)
        });
        self.has_answered |= read.is_ok();
        if is_silent && !self.has_answered {
            self.ignored += 1;
            return Ok(None);
        }
        read.map(Some)
    }
}
