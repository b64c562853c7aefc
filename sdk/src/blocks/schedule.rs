//! A weekly time switch in local time.

use std::time::Duration;

use jiff::{SignedDuration, civil::Date};

use crate::{Error, Result, TimeZone, Timestamp, Value, logic::Setup};

const DAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const DAY: u32 = 24 * 60;

/// A weekly time switch, written as `Mon-Fri 07:00-12:00 13:00-18:00; Sat,Sun 22:00-06:00`.
///
/// Times without days apply to every day, and a period that ends at or before its start ends on the
/// next day. Each switching happens once, when the local clock first gets to its time or jumps past it.
/// A period that the clocks skip entirely runs from the jump, for its usual length.
#[derive(Clone, Debug)]
pub struct WeeklySchedule {
    zone: TimeZone,
    periods: Vec<Period>,
}

#[derive(Clone, Debug)]
struct Period {
    /// The days on which it starts, from Monday.
    days: [bool; 7],
    /// In minutes after that day's midnight.
    start: u32,
    end: u32,
}

impl Setup {
    /// Declares a param that is a weekly schedule in the plant's time zone.
    pub fn schedule(&mut self, name: &str, default: &str) -> Result<WeeklySchedule> {
        let text = self.declare(name).map_or(default.into(), Value::to_string);
        WeeklySchedule::new(&text, self.time_zone()?)
            .map_err(|cause| Error::param(name, format!("is wrong: {cause}")))
    }
}

impl WeeklySchedule {
    /// Reads a schedule. An empty one is never on.
    pub fn new(text: &str, zone: TimeZone) -> Result<Self> {
        let wrong = |what: String| {
            Error::invalid(format!(
                "{what}. Write a schedule as Mon-Fri 07:00-18:00; Sat 08:00-12:00"
            ))
        };
        let text = text.replace('–', "-");
        let text = text.split('-').map(str::trim).collect::<Vec<_>>().join("-");
        let mut periods = Vec::new();
        for group in text.split([';', '\n']) {
            let (mut days, mut days_are_used) = (None, false);
            let words = group.split(|sign: char| sign == ',' || sign.is_whitespace());
            for word in words.filter(|word| !word.is_empty()) {
                if let Some((start, end)) = times(word) {
                    periods.push(Period { days: days.unwrap_or([true; 7]), start, end });
                    days_are_used = true;
                } else {
                    let unknown = || wrong(format!("`{word}` is neither days nor times"));
                    days.take_if(|_| days_are_used);
                    days_are_used = false;
                    mark_days(word, days.get_or_insert_default()).ok_or_else(unknown)?;
                }
            }
            if days.is_some() && !days_are_used {
                return Err(wrong(format!("`{}` ends without times", group.trim())));
            }
        }
        Ok(Self { zone, periods })
    }

    /// Whether it is on at `time`, which is [`Cycle::time`](crate::logic::Cycle::time). It is an error
    /// while the controller's clock has plainly not been set.
    pub fn is_on(&self, time: Timestamp) -> Result<bool> {
        let today = self.zone.civil(time)?.date();
        // Tomorrow has begun once already where the clocks go back over midnight.
        let mut days = [today.yesterday(), Ok(today), today.tomorrow()].into_iter().flatten();
        Ok(days.any(|day| {
            let mut spans = self.periods.iter().filter_map(|period| self.span(period, day));
            spans.any(|span| span.contains(&time))
        }))
    }

    fn span(&self, period: &Period, day: Date) -> Option<std::ops::Range<Timestamp>> {
        period.days[day.weekday().to_monday_zero_offset() as usize].then_some(())?;
        let reaches = |minutes: u32| {
            let local = day.at(0, 0, 0, 0).checked_add(SignedDuration::from_mins(minutes.into()));
            self.zone.reaches(local.ok()?)
        };
        let (start, end) = (reaches(period.start)?, reaches(period.end)?);
        let length = Duration::from_secs(60) * (period.end - period.start);
        Some(start..if end == start { start + length } else { end })
    }
}

fn times(word: &str) -> Option<(u32, u32)> {
    let minutes = |time: &str| {
        let (hour, minute) = time.split_once(':').filter(|(_, minute)| minute.len() == 2)?;
        let (hour, minute): (u8, u8) = (hour.parse().ok()?, minute.parse().ok()?);
        Some(60 * u32::from(hour) + u32::from(minute)).filter(|total| minute < 60 && *total <= DAY)
    };
    let (start, end) = word.split_once('-')?;
    let (start, end) = (minutes(start).filter(|start| *start < DAY)?, minutes(end)?);
    Some((start, if end > start { end } else { end + DAY }))
}

fn mark_days(word: &str, days: &mut [bool; 7]) -> Option<()> {
    let day = |name: &str| {
        DAYS.iter().position(|day| name.len() >= 2 && day.starts_with(&name.to_lowercase()))
    };
    let (first, last) = word.split_once('-').unwrap_or((word, word));
    let (first, last) = (day(first)?, day(last)?);
    (0..=(last + 7 - first) % 7).for_each(|offset| days[(first + offset) % 7] = true);
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Zurich's rule, which needs no tzdata. In 2026 its clocks change on 29 March and 25 October,
    /// both times at 01:00 UTC.
    fn schedule(text: &str) -> Result<WeeklySchedule> {
        WeeklySchedule::new(text, TimeZone::named("CET-1CEST,M3.5.0,M10.5.0/3")?)
    }

    /// The times in UTC at which it switches, in some days from this date.
    fn switchings(text: &str, date: &str, days: i64) -> String {
        let schedule = schedule(text).unwrap();
        let start: jiff::Timestamp = format!("{date}T00:00Z").parse().unwrap();
        let at = |step: i64| start + SignedDuration::from_mins(5 * step);
        let is_on = |step| schedule.is_on(Timestamp::from_unix_millis(at(step).as_millisecond()));
        let steps = (0..days * 288).filter(|step| is_on(*step) != is_on(step - 1));
        let shown = |step| {
            format!(
                "{} {}",
                at(step).strftime("%a %R"),
                if is_on(step).unwrap() { "on" } else { "off" }
            )
        };
        steps.map(shown).collect::<Vec<_>>().join(", ")
    }

    #[test]
    fn a_night_belongs_to_the_day_on_which_it_starts() {
        let week = "Mon 05:00 off, Wed 06:00 on, Wed 11:00 off, Wed 12:00 on, Wed 23:00 off, \
                    Sat 21:00 on, Sun 05:00 off, Sun 21:00 on";
        for text in [
            "Wed 07:00-12:00 13:00-24:00; Sat-Sun 22:00-06:00",
            "wednesday 7:00 – 12:00, 13:00 - 00:00, SA, SU 22:00-06:00\r\n",
        ] {
            assert_eq!(switchings(text, "2026-01-05", 7), week);
        }
        assert_eq!(
            switchings("Sun-Mon 00:00-24:00", "2026-01-05", 7),
            "Mon 23:00 off, Sat 23:00 on"
        );
    }

    #[test]
    fn when_the_clocks_go_forward_no_switching_is_lost() {
        let on = |text| switchings(text, "2026-03-28", 2);
        assert_eq!(on("07:00-08:00"), "Sat 06:00 on, Sat 07:00 off, Sun 05:00 on, Sun 06:00 off");
        assert_eq!(on("Sun 02:30-04:00"), "Sun 01:00 on, Sun 02:00 off");
        assert_eq!(on("Sat 22:00-02:30"), "Sat 21:00 on, Sun 01:00 off");
        assert_eq!(on("Sun 02:10-02:40"), "Sun 01:00 on, Sun 01:30 off");
    }

    #[test]
    fn when_the_clocks_go_back_no_switching_is_repeated() {
        let on = |text| switchings(text, "2026-10-24", 2);
        assert_eq!(on("07:00-08:00"), "Sat 05:00 on, Sat 06:00 off, Sun 06:00 on, Sun 07:00 off");
        assert_eq!(on("Sun 02:30-04:00"), "Sun 00:30 on, Sun 03:00 off");
        assert_eq!(on("Sat 22:00-02:30"), "Sat 20:00 on, Sun 00:30 off");
        assert_eq!(on("Sun 02:10-02:40"), "Sun 00:10 on, Sun 00:40 off");
    }

    #[test]
    fn a_clock_that_was_never_set_gives_no_answer() {
        for millis in [0, i64::MIN, i64::MAX] {
            let time = Timestamp::from_unix_millis(millis);
            assert!(schedule("00:00-24:00").unwrap().is_on(time).is_err());
        }
    }

    #[test]
    fn what_is_no_schedule_is_refused() {
        for text in [
            "Mon",
            "Mon 7-18",
            "T 07:00-08:00",
            "07:60-09:00",
            "07:00-24:01",
            "07:00-08:00 Mon",
            "-",
        ] {
            assert!(schedule(text).is_err(), "{text}");
        }
    }
}
