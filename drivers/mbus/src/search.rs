//! Finds the meters on a bus, at the line's present rate.

use scanloop_sdk::{
    Error, ErrorKind, Result,
    driver::{Found, Line, Progress, Search, Transceiver},
};

use crate::{
    link::{self, Address, Link, Reply},
    marks, saia,
    wire::{frame::LAST_PRIMARY, id::Id},
};

const JUNK_ADVICE: &str = "Check the rate, the parity, the wiring and the level converter";

/// The tries for each id when a reply is known to have been lost.
const THOROUGH: u32 = 3;

enum Probe {
    Silent,
    Garbled,
    One(Found),
}

pub(crate) struct Searcher<'a> {
    pub bus: &'a mut Transceiver,
    pub line: &'a mut dyn Line,
    pub tries: u32,
}

impl Searcher<'_> {
    pub(crate) fn primary(&mut self, search: &Search, progress: &mut dyn Progress) -> Result<()> {
        let note = "Several meters share this address. Run `scanloop device assign-addresses`, or discover with --secondary";
        search.probe_addresses(progress, JUNK_ADVICE, |address| {
            let Ok(address) = address.try_into() else { return Ok(None) };
            Ok(match self.probe(Address::Primary(address))? {
                Probe::Silent => None,
                Probe::Garbled => Some(self.collision(Some(address), note)),
                Probe::One(found) => Some(found),
            })
        })
    }

    pub(crate) fn secondary(&mut self, progress: &mut dyn Progress) -> Result<()> {
        // No meter has this id, so what answers it is junk.
        match self.probe(Address::Secondary(Id(0xEEEE_EEEE)))? {
            Probe::Garbled => Err(Error::bad_frame(format!(
                "the line answers everything with junk, which no device does. {JUNK_ADVICE}"
            ))),
            _ => self.branch(u32::MAX, 0, 0.0, progress).map(drop),
        }
    }

    /// Gives the number of meters under `pattern`, whose last `fixed` digits are set. Meters from one
    /// delivery share their leading digits, so the search sets the last digit first.
    fn branch(
        &mut self,
        pattern: u32,
        fixed: u32,
        done: f64,
        progress: &mut dyn Progress,
    ) -> Result<usize> {
        progress.advance(done, &format!("id {}", Id(pattern)));
        match self.probe(Address::Secondary(Id(pattern)))? {
            Probe::Silent => Ok(0),
            Probe::One(found) => {
                progress.found(&found);
                Ok(1)
            }
            Probe::Garbled if fixed == 8 => {
                let note = format!(
                    "Several meters have the id {}. Connect them one at a time",
                    Id(pattern)
                );
                progress.found(&self.collision(None, &note));
                Ok(2)
            }
            Probe::Garbled => match self.each_digit(pattern, fixed, done, progress)? {
                // A collision takes two meters. Fewer were found, so a reply has been lost.
                0 | 1 if self.tries < THOROUGH => {
                    let mut thorough = Searcher { bus: self.bus, line: self.line, tries: THOROUGH };
                    thorough.each_digit(pattern, fixed, done, progress)
                }
                count => Ok(count),
            },
        }
    }

    fn each_digit(
        &mut self,
        pattern: u32,
        fixed: u32,
        done: f64,
        progress: &mut dyn Progress,
    ) -> Result<usize> {
        let share = 15f64.powi(-1 - fixed as i32);
        let narrower = |digit: u32| pattern ^ (0xF ^ digit) << (4 * fixed);
        (0..15)
            .map(|digit| {
                self.branch(narrower(digit), fixed + 1, done + f64::from(digit) * share, progress)
            })
            .sum()
    }

    pub(crate) fn is_taken(&mut self, address: u8) -> Result<bool> {
        Ok(!matches!(self.probe(Address::Primary(address))?, Probe::Silent))
    }

    fn collision(&self, address: Option<u8>, note: &str) -> Found {
        let mut found = Found::default();
        (found.address, found.baud, found.collision, found.note) =
            (address.map(u32::from), self.line.state().baud, true, Some(note.into()));
        found
    }

    /// Two meters may by luck give one clean acknowledgement, so only a telegram shows that there is one.
    fn probe(&mut self, address: Address) -> Result<Probe> {
        let kind = |result: Result<()>| match result {
            Err(error) if error.kind() == ErrorKind::Line => Err(error),
            other => Ok(other.err().map(|error| error.kind())),
        };
        let mut is_silent = true;
        for _ in 0..self.tries.max(1) {
            is_silent = is_silent
                && kind(link::knock(self.bus, self.line, address))? == Some(ErrorKind::NoReply);
        }
        let mut outcome = Probe::Silent;
        for _ in 0..if is_silent { 0 } else { 2 } {
            // Colliding telegrams pass the checksum once in 256 times, so a second must pass too.
            let first = link::read_out(self.bus, self.line, address, true);
            let second =
                first.as_ref().ok().map(|_| link::read_out(self.bus, self.line, address, false));
            let garbled =
                second.and_then(Result::err).filter(|error| error.kind() != ErrorKind::NoReply);
            match garbled.map_or(first, Err) {
                Ok(reply) => return self.identify(address, &reply),
                Err(error) if kind(Err(error.clone()))? == Some(ErrorKind::BadFrame) => {
                    outcome = Probe::Garbled
                }
                Err(_) => {}
            }
        }
        Ok(outcome)
    }

    fn identify(&mut self, address: Address, reply: &Reply) -> Result<Probe> {
        let mut found = Found::default();
        // A meter that has no primary address answers from FD.
        found.address = (reply.address <= LAST_PRIMARY).then_some(reply.address.into());
        found.baud = self.line.state().baud;
        match reply.telegram() {
            Ok(telegram) => {
                if matches!(address, Address::Secondary(_))
                    && let Some(exact) = telegram.id().map(Address::Secondary)
                    && address != exact
                    && Link::new(exact).confirm(self.bus, self.line).is_err()
                {
                    return Ok(Probe::Garbled);
                }
                found.id = telegram.id().map(|id| id.to_string());
                (found.manufacturer, found.medium) = (telegram.maker(), marks::medium(&telegram));
                found.model = Some(saia::model_name(&telegram).into());
            }
            Err(error) => found.note = Some(error.to_string()),
        }
        Ok(Probe::One(found))
    }
}

#[cfg(test)]
mod tests {
    use scanloop_test_support::ScriptedLine;

    use super::*;
    use crate::wire::frame::Frame;

    impl Progress for Ids {
        fn advance(&mut self, _: f64, _: &str) {}

        fn found(&mut self, device: &Found) {
            self.0.extend(device.id.clone());
        }

        fn warn(&mut self, _: &str) {}
    }

    struct Ids(std::collections::BTreeSet<String>);

    #[test]
    fn a_collision_that_yields_only_one_meter_is_searched_again() {
        let (ack, silence, garbled): (&[u8], &[u8], &[u8]) = (&[0xE5], &[], &[0x68, 1, 2]);
        let [first, second] = [0, 1].map(|id| {
            Frame::Long {
                control: 8,
                address: 0,
                ci: 0x72,
                data: &[id, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
            }
            .emit()
        });
        let (first, second) =
            ([ack, &first, &first, ack, &first], [ack, &second, &second, ack, &second]);
        // The second meter's acknowledgement is lost in the first round.
        let script =
            [&[silence, ack, garbled, garbled][..], &first, &[silence; 14], &first, &second]
                .concat();
        let (bus, line) = (&mut Transceiver::default(), &mut ScriptedLine::new(2400, &script));
        let mut ids = Ids([].into());
        Searcher { bus, line, tries: 1 }.secondary(&mut ids).unwrap();
        assert_eq!(Vec::from_iter(ids.0), ["00000000", "00000001"]);
    }

    #[test]
    fn a_collision_that_passes_the_checksum_once_is_not_taken_for_a_meter() {
        let lucky = Frame::Long { control: 8, address: 0, ci: 0x72, data: &[0; 12] }.emit();
        let line = &mut ScriptedLine::new(2400, &[&[0xE5], &lucky, &lucky[..9], &lucky[..9]]);
        let probe = Searcher { bus: &mut Transceiver::default(), line, tries: 1 }
            .probe(Address::Primary(0));
        assert!(matches!(probe, Ok(Probe::Garbled)));
    }
}
