//! Cuts time into the intervals of a time zone's calendar.

use std::{ops::Range, str::FromStr, time::Duration};

use jiff::{ToSpan, civil::Date, tz::TimeZone};
use scanloop_base::input::parse_duration;
use scanloop_sdk::Timestamp;

use super::{ALL_TIME, DAY, QUARTER, in_millis, millis};

/// The length of an interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Every {
    /// A fixed step, counted from each midnight, so the last of a day may be shorter.
    Step(Duration),
    /// From midnight to midnight.
    Day,
    /// From Monday.
    Week,
    /// A calendar month.
    Month,
    /// A calendar year.
    Year,
    /// The whole range as one interval.
    All,
}

impl Every {
    /// True if every interval is made of whole quarter hours.
    pub fn is_in_quarters(self) -> bool {
        !matches!(self, Self::Step(step) if millis(step) % QUARTER != 0)
    }
}

impl FromStr for Every {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let word = text.to_lowercase().replace(' ', "");
        match word.strip_prefix('1').unwrap_or(&word) {
            "h" | "hour" | "hourly" => Ok(Self::Step(Duration::from_secs(3600))),
            "d" | "day" | "daily" => Ok(Self::Day),
            "w" | "week" | "weekly" => Ok(Self::Week),
            "mo" | "mon" | "month" | "monthly" => Ok(Self::Month),
            "y" | "year" | "yearly" => Ok(Self::Year),
            "all" => Ok(Self::All),
            _ => match parse_duration(text).map(|step| (step, millis(step))) {
                Ok((step, 1000..DAY)) => Ok(Self::Step(step)),
                Ok((_, DAY)) => Ok(Self::Day),
                Ok((_, length)) if length == 7 * DAY => Ok(Self::Week),
                _ => Err(format!(
                    "`{text}` is no interval. Use a step from 1s to 1d such as 15m or 1h, or 1w, 1mo, 1y or all"
                )),
            },
        }
    }
}

/// The consecutive intervals of one length, in one time zone.
#[derive(Clone, Debug)]
pub struct Intervals {
    /// The length of each.
    pub every: Every,
    zone: TimeZone,
    /// More times at which one ends, in order.
    cuts: Vec<i64>,
}

impl Intervals {
    /// Days and longer intervals start at midnight in `zone`.
    pub fn new(every: Every, zone: TimeZone) -> Self {
        Self { every, zone, cuts: Vec::new() }
    }

    /// The same intervals, cut in two at each of these times.
    pub fn with_cuts(mut self, cuts: impl IntoIterator<Item = Timestamp>) -> Self {
        self.cuts.extend(cuts.into_iter().map(Timestamp::unix_millis));
        self.cuts.sort_unstable();
        self
    }

    /// The zone whose calendar they follow.
    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    /// The interval that holds `time`: with [`Every::Day`] and the present, that is today.
    pub fn containing(&self, time: Timestamp) -> Range<Timestamp> {
        let Range { start, end } = self.containing_millis(time.unix_millis());
        Timestamp::from_unix_millis(start)..Timestamp::from_unix_millis(end)
    }

    pub(super) fn containing_millis(&self, time: i64) -> Range<i64> {
        let all = in_millis(&ALL_TIME);
        let Range { start, end } = self.in_calendar(time).unwrap_or(all);
        // Where a zone sets its clocks back over midnight, a date comes twice.
        let (start, end) =
            (start.min(time), if end > time { end } else { super::next_quarter(time) });
        let (before, after) = self.cuts.split_at(self.cuts.partition_point(|cut| *cut <= time));
        before.last().map_or(start, |cut| start.max(*cut))
            ..after.first().map_or(end, |cut| end.min(*cut))
    }

    fn in_calendar(&self, time: i64) -> Option<Range<i64>> {
        let date = self.zone.to_datetime(jiff::Timestamp::from_millisecond(time).ok()?).date();
        let (first, length) = match self.every {
            Every::Step(_) | Every::Day => (date, 1.day()),
            Every::Week => {
                (date.checked_sub(date.weekday().to_monday_zero_offset().days()).ok()?, 7.days())
            }
            Every::Month => (date.first_of_month(), 1.month()),
            Every::Year => (date.first_of_year(), 1.year()),
            Every::All => return None,
        };
        let midnight =
            |date: Date| Some(self.zone.to_timestamp(date.into()).ok()?.as_millisecond());
        let (start, end) = (midnight(first)?, midnight(first.checked_add(length).ok()?)?);
        let Every::Step(step) = self.every else { return Some(start..end) };
        let step = millis(step).clamp(1, 2 * DAY);
        let start = time - (time - start).rem_euclid(step);
        Some(start..end.min(start + step))
    }
}
