//! The command `registers`: reads a range of a device that no map knows yet.

mod meanings;

use std::{collections::BTreeMap, ops::Range};

use scanloop_sdk::{
    Decimal, Error, ErrorKind, Result, Value, ValueKind,
    driver::{Command, CommandInfo, Document, Progress, SettingInfo},
};

use crate::{
    block::{Block, Table},
    commission::{Session, TRIES},
    link::Exception,
};

pub(crate) const NAME: &str = "registers";

const TABLES: [(&str, Table); 4] = [
    ("holding", Table::Holding),
    ("input", Table::Input),
    ("coil", Table::Coil),
    ("discrete_input", Table::DiscreteInput),
];
const USUAL_RANGE: Range<usize> = 0..100;
const MOST_ADDRESSES: usize = 10_000;

/// The counts to try at an address. The first is for a run of readable ones, and is within the ALD1's
/// limit. Many meters give a value only whole, in two or four registers.
const COUNTS: [usize; 4] = [16, 2, 1, 4];

/// What each address holds, or why it gave nothing.
type Contents = BTreeMap<usize, Result<u16, Option<Exception>>>;

pub(crate) fn describe() -> CommandInfo {
    let mut table = SettingInfo::new("table", ValueKind::Text, "By default holding and input");
    table.choices = TABLES.map(|(name, _)| name.into()).into();
    CommandInfo::new(NAME, "Show a range of addresses in every plausible type")
        .argument(SettingInfo::new("first", ValueKind::Number, "The first address"))
        .argument(SettingInfo::new("last", ValueKind::Number, "The last address"))
        .argument(table)
        .argument(SettingInfo::new("find", ValueKind::Number, "A value to look for"))
}

fn range(command: &Command) -> Result<Range<usize>> {
    let bounds = command.number("first").zip(command.number("last"));
    let range = bounds
        .map_or(USUAL_RANGE, |(first, last)| first as usize..(last as usize).saturating_add(1));
    if range.is_empty() || range.end > 1 << 16 {
        return Err(Error::invalid(
            "addresses go from 0 to 65535. A manual's 300001 or 400001 is address 0",
        ));
    }
    if range.len() > MOST_ADDRESSES {
        return Err(Error::invalid("read at most 10000 addresses at a time"));
    }
    Ok(range)
}

impl Session<'_> {
    pub(crate) fn registers(
        &mut self,
        command: &Command,
        progress: &mut dyn Progress,
    ) -> Result<Document> {
        let address = command.device()?.address;
        let address = address.ok_or_else(|| Error::invalid("give the device's --address"))? as u8;
        let range = range(command)?;
        let tables = match command.arguments.get("table").and_then(Value::as_text) {
            Some(wanted) => Vec::from_iter(TABLES.into_iter().filter(|(name, _)| *name == wanted)),
            None => TABLES[..2].into(),
        };
        let wanted: Option<Decimal> = command.arguments.get("find").and_then(Value::as_decimal);
        // The first requests also let a meter detect the rate.
        let mut has_answered = tables.first().map_or(Ok(false), |(_, table)| {
            let first = Block::at(*table, range.start as u16, range.len().min(2));
            self.ask(address, &first, TRIES).map(|answer| answer.is_some())
        })?;
        let (mut rows, mut gaps, mut matches) = (Vec::new(), Vec::new(), Vec::new());
        for (done, (name, table)) in tables.iter().enumerate() {
            let mut contents = Contents::new();
            let mut advance = |at: usize| {
                let share = (at - range.start) as f64 / range.len() as f64;
                progress
                    .advance((done as f64 + share) / tables.len() as f64, &format!("{name} {at}"));
            };
            let block = Block { table: *table, addresses: range.clone() };
            let walked =
                self.walk(address, &block, (&mut contents, &mut has_answered), &mut advance);
            gaps.extend(gaps_in(name, &contents));
            let words = contents.into_iter().filter_map(|(at, word)| Some((at, word.ok()?)));
            let words = BTreeMap::from_iter(words);
            rows.extend(meanings::rows(name, table.has_bits(), &words));
            let wanted = wanted.filter(|_| !table.has_bits());
            matches
                .extend(wanted.into_iter().flat_map(|wanted| meanings::find(name, &words, wanted)));
            match walked {
                // Ctrl-C keeps what has been read.
                Err(error) if error.kind() == ErrorKind::Line && !rows.is_empty() => {
                    progress.warn(&format!("the rest was not read: {error}"));
                    break;
                }
                walked => walked?,
            }
        }
        if !has_answered {
            return Err(Error::no_reply(
                "check wiring, address and baud rate. Some devices are silent about addresses that \
                 they don't have: start the range at one from the manual",
            ));
        }
        let document = Document::new().with("registers", rows).with("refused", gaps);
        Ok(match wanted {
            Some(_) => document.with("matches", meanings::best(matches)),
            None => document,
        })
    }

    /// Reads what the device gives of `block`. It stops at once if the device has never answered.
    fn walk(
        &mut self,
        address: u8,
        block: &Block,
        (contents, has_answered): (&mut Contents, &mut bool),
        advance: &mut dyn FnMut(usize),
    ) -> Result<()> {
        let (mut at, mut is_in_run) = (block.addresses.start, true);
        while at < block.addresses.end {
            advance(at);
            let mut outcome = Err(None);
            for (place, count) in COUNTS.into_iter().enumerate().skip(usize::from(!is_in_run)) {
                // A value that the range's end would cut is still asked for whole.
                let end = if place == 0 { block.addresses.end } else { 1 << 16 };
                let part = Block::at(block.table, at as u16, count.min(end - at));
                outcome = match self.ask(address, &part, 2)? {
                    Some(answer) => answer.map_err(Some),
                    None => Err(None),
                };
                *has_answered |= outcome != Err(None);
                match outcome {
                    Err(Some(exception)) if !exception.is_refusal() => return Err(exception.into()),
                    Ok(_) | Err(Some(Exception::ILLEGAL_FUNCTION)) => break,
                    Err(_) => {}
                }
            }
            is_in_run = outcome.is_ok();
            let rest = at..block.addresses.end;
            match outcome {
                Ok(words) => contents.extend(rest.zip(words.into_iter().map(Ok))),
                Err(None) if !*has_answered => contents.extend(rest.map(|at| (at, Err(None)))),
                Err(refusal @ Some(Exception::ILLEGAL_FUNCTION)) => {
                    contents.extend(rest.map(|at| (at, Err(refusal))));
                }
                Err(refusal) => contents.extend([(at, Err(refusal))]),
            }
            at = block.addresses.start + contents.len();
        }
        Ok(())
    }
}

/// The runs of addresses that gave nothing, each with its reason.
fn gaps_in(table: &str, contents: &Contents) -> Vec<Document> {
    let causes = Vec::from_iter(contents.iter().map(|(at, word)| (*at as u64, word.err())));
    let runs = causes.chunk_by(|one, next| one.1 == next.1);
    runs.filter_map(|run| {
        let reason: String = match run[0].1? {
            None => "no reply".into(),
            Some(Exception::ILLEGAL_FUNCTION) => "exception 01: it has no such table".into(),
            Some(Exception(code)) => format!("exception {code:02X}"),
        };
        let place = Document::new().with("table", table).with("first", run[0].0);
        Some(place.with("last", run[run.len() - 1].0).with("reason", reason))
    })
    .collect()
}
