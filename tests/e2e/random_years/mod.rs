//! Tells random years of a building's life, and holds the bill against what its meters really counted.
//! `SCANLOOP_FUZZ=N` tells N years.

mod story;

use std::ops::Range;

use jiff::tz::TimeZone;
use scanloop_base::pattern::Pattern;
use scanloop_sdk::{Decimal, Timestamp};
use scanloop_store::history::{Consumption, Entry, Every, History, Intervals};

use self::story::{SLOT, SLOTS, START, Truth, Year};
use crate::recording::{hundredths, time};

struct Judge<'a> {
    truth: &'a [Truth],
    first_poll: i64,
}

impl Judge<'_> {
    /// The polls on both sides of `time`.
    fn polls_around(&self, time: Timestamp) -> [usize; 2] {
        let since = time.unix_millis() - self.first_poll;
        [since.div_euclid(SLOT), (since + SLOT - 1).div_euclid(SLOT)]
            .map(|slot| slot.clamp(0, SLOTS as i64 - 1) as usize)
    }

    /// What was counted in the span, and in the gaps beside it. A power cut loses the last hour.
    fn most_in(&self, span: Range<Timestamp>) -> Decimal {
        let is_known =
            |slot: &usize| self.truth[*slot..].iter().take(6).all(|truth| truth.is_known);
        let first = (0..=self.polls_around(span.start)[0]).rfind(is_known).unwrap_or(0);
        let last = (self.polls_around(span.end)[1]..SLOTS).find(is_known).unwrap_or(SLOTS - 1);
        hundredths(self.truth[last].counted - self.truth[first].counted)
    }

    fn is_exact(&self, row: &Consumption) -> bool {
        let read_at = |time, reading| {
            let mut polls = self.polls_around(time).map(|slot| self.truth[slot]).into_iter();
            let serial = row.meter_id.parse().unwrap_or(0);
            polls.find(|truth| (truth.serial, hundredths(truth.total)) == (serial, reading))
        };
        let ends = read_at(row.start, row.start_reading).zip(read_at(row.end, row.end_reading));
        ends.is_some_and(|(start, end)| {
            hundredths(end.counted.saturating_sub(start.counted)) == row.amount
        })
    }
}

fn check_year(seed: u64) {
    let mut year = Year::new(seed);
    (0..SLOTS).for_each(|slot| year.live(slot));
    year.plant.stop();
    let history = History::open(&year.plant.site.path("plant.state")).unwrap();
    let counters = history.points(&[Pattern::new("flat*.e")]).unwrap();
    assert_eq!(counters.len(), year.flats.len(), "seed {seed}: a name was not followed");
    let (ledger, days) =
        (history.ledger(&counters).unwrap(), Intervals::new(Every::Day, TimeZone::UTC));
    for flat in &year.flats {
        let case = format!("seed {seed}, {}", flat.name);
        let counter = history.points(&[Pattern::new(&format!("{}.e", flat.name))]).unwrap();
        let judge =
            Judge { truth: &flat.truth, first_poll: time(START).unix_millis() + year.phase };
        let bill = |range: Range<Timestamp>| {
            let (mut rows, mut excused, mut end) = (Vec::new(), 0.0, range.start);
            let visit = |entry| {
                let span = match entry {
                    Entry::Row(_, row) => rows.push_mut(row).start..rows[rows.len() - 1].end,
                    Entry::Gap(gap) => {
                        excused += judge.most_in(gap.start..gap.end).to_f64();
                        gap.start..gap.end
                    }
                };
                assert_eq!(std::mem::replace(&mut end, span.end), span.start, "{case}");
                Ok(())
            };
            ledger.consumption(&counter, range.clone(), &days, visit).unwrap();
            assert_eq!(end, range.end, "{case}");
            (rows, excused)
        };
        let (rows, excused) = bill(time(START)..time("2027-01-01T00:00:00Z"));
        for row in &rows {
            assert!(row.is_estimated() || judge.is_exact(row), "{case}: {row:?} is not exact");
            let most = judge.most_in(row.start..row.end);
            assert!(
                (Decimal::ZERO..=most).contains(&row.amount),
                "{case}: {row:?} is not within {most}"
            );
        }
        let billed: f64 = rows.iter().map(|row| row.amount.to_f64()).sum();
        let counted = (flat.truth[SLOTS - 1].counted - flat.truth[0].counted) as f64 / 100.0;
        assert!(
            (counted - excused - 0.01..counted + 0.01).contains(&billed),
            "{case}: {billed} of {counted}"
        );
        // Doubting or leaving out everything would pass the checks above.
        let exact = rows.iter().filter(|row| !row.is_estimated()).count();
        assert!(
            exact > 150 && billed > 0.9 * counted,
            "{case}: {exact} exact days, {billed} of {counted}"
        );
        let autumn = time("2026-09-01T00:00:00Z")..time("2026-11-01T00:00:00Z");
        let of_autumn = rows.iter().filter(|row| autumn.contains(&row.start));
        assert!(of_autumn.eq(&bill(autumn.clone()).0), "{case}: the rows depend on the range");
    }
}

#[test]
fn in_a_random_year_each_row_is_exact_or_says_so_and_none_is_too_much() {
    let years = std::env::var("SCANLOOP_FUZZ").map_or(1, |years| years.parse().unwrap());
    (5..5 + years).for_each(check_year);
}
