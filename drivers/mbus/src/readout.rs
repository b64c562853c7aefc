//! All the telegrams that a meter sends for one read.

use std::{fmt, time::Duration};

use scanloop_sdk::{
    Error, ErrorKind, Result,
    driver::{Line, Transceiver, persist},
};

use crate::{
    link::{Link, Reply},
    wire::{record::Records, telegram::MORE_FOLLOWS},
};

/// Some meters always announce another telegram, and the bus has other meters to read.
const MOST_TELEGRAMS: usize = 250;
const LONGEST_READ: Duration = Duration::from_secs(180);

const TRIES_PER_TELEGRAM: u32 = 3;

pub(crate) struct Readout {
    pub first: Reply,
    /// Their records can all be parsed.
    pub later: Vec<Reply>,
    /// Why the meter may have more than these.
    pub cut: Option<Cut>,
}

/// Telegrams are numbered from 1.
#[derive(Debug)]
pub(crate) enum Cut {
    Lost { number: usize, error: Error },
    Unreadable { number: usize, error: Error },
    Repeated { number: usize, earlier: usize },
    TooLong { count: usize },
}

impl fmt::Display for Cut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the read was cut short: ")?;
        match self {
            Self::Lost { number, error } => {
                write!(f, "telegram {number} did not come in {TRIES_PER_TELEGRAM} tries ({error})")
            }
            Self::Unreadable { number, error } => {
                write!(f, "telegram {number} can't be read ({error})")
            }
            Self::Repeated { number, earlier } => {
                write!(f, "telegram {number} repeats telegram {earlier}, and announces more")
            }
            Self::TooLong { count } => write!(
                f,
                "the meter announces more after {count} telegrams. `application_reset` may choose fewer"
            ),
        }
    }
}

impl Readout {
    /// Asks for the telegrams that follow `first`.
    pub(crate) fn after(
        first: Reply,
        link: &mut Link,
        bus: &mut Transceiver,
        line: &mut dyn Line,
    ) -> Result<Self> {
        let (id, give_up) = (first.telegram()?.id(), line.now() + LONGEST_READ);
        let mut readout = Self { first, later: Vec::new(), cut: None };
        while readout.cut.is_none() && has_more(readout.last()) {
            let number = readout.later.len() + 2;
            if number > MOST_TELEGRAMS || line.now() > give_up {
                readout.cut = Some(Cut::TooLong { count: number - 1 });
                break;
            }
            let next = match persist(TRIES_PER_TELEGRAM, || link.read_on(bus, line, readout.last()))
            {
                Ok(next) => next,
                Err(error) if error.kind() == ErrorKind::Line => return Err(error),
                Err(error) => {
                    readout.cut = Some(Cut::Lost { number, error });
                    break;
                }
            };
            let next_id = next.telegram().ok().and_then(|telegram| telegram.id());
            if id.zip(next_id).is_some_and(|(id, next_id)| id != next_id) {
                return Err(Error::bad_frame("its telegrams come from different meters"));
            }
            if !readout.take(next, number) {
                break;
            }
        }
        Ok(readout)
    }

    fn last(&self) -> &Reply {
        self.later.last().unwrap_or(&self.first)
    }

    /// Keeps `next`, unless it ends the read.
    fn take(&mut self, next: Reply, number: usize) -> bool {
        let is_repeat_of = |earlier: &Reply, records: &Records<'_>| {
            records_of(earlier).is_ok_and(|earlier| repeats(records, &earlier))
        };
        let repeated = records_of(&next).map(|records| {
            let mut earlier = [&self.first].into_iter().chain(&self.later);
            earlier.position(|earlier| is_repeat_of(earlier, &records))
        });
        match repeated {
            Ok(None) => {
                self.later.push(next);
                return true;
            }
            // The meter has gone round to its first telegram, so nothing is left.
            Ok(Some(0)) => {}
            Ok(Some(place)) => self.cut = Some(Cut::Repeated { number, earlier: place + 1 }),
            Err(error) => self.cut = Some(Cut::Unreadable { number, error }),
        }
        false
    }
}

fn records_of(reply: &Reply) -> Result<Records<'_>> {
    reply.telegram()?.records()
}

fn has_more(reply: &Reply) -> bool {
    records_of(reply).is_ok_and(|(_, rest)| rest.first() == Some(&MORE_FOLLOWS))
}

/// Present values change from one request to the next, but stored ones only from one page of a log to
/// the next. A telegram without records is known by the maker's own data.
fn repeats((records, rest): &Records<'_>, (earlier, earlier_rest): &Records<'_>) -> bool {
    let are_alike = records.len() == earlier.len()
        && records.iter().zip(earlier).all(|(record, earlier)| {
            (record.dib, record.vib) == (earlier.dib, earlier.vib)
                && (record.storage() == 0 || record.data == earlier.data)
        });
    are_alike
        && rest.first() == earlier_rest.first()
        && (!records.is_empty() || rest == earlier_rest)
}
