//! Dates and times as people type them. One that could mean two moments is refused.

use jiff::{
    civil::{Date, DateTime, Time},
    tz::{AmbiguousOffset, Offset, TimeZone},
};
use scanloop_sdk::Timestamp;

use super::{parse_duration, suggest};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const UNKNOWN: &str = "is not a date. Write it as 2026-01-31, 2026-01-31 08:00, 31.1.2026, 31 Jan 2026, \
                       today, yesterday or 7d ago";

/// Finds an IANA time zone, or suggests the nearest name.
pub fn parse_zone(name: &str) -> Result<TimeZone, String> {
    TimeZone::get(name.trim()).map_err(|_| {
        let known: Vec<_> = jiff::tz::db().available().map(|zone| zone.to_string()).collect();
        format!(
            "there is no time zone `{name}`.{}",
            suggest(name, known.iter().map(String::as_str))
        )
    })
}

/// A day, a month or a year stands for its start. Without an offset, the time is that of `zone`.
pub fn parse_time(text: &str, zone: &TimeZone, now: Timestamp) -> Result<Timestamp, String> {
    let words: Vec<_> = text.split_whitespace().collect();
    moment(&words.join(" ").to_lowercase(), zone, now.unix_millis())
        .map(Timestamp::from_unix_millis)
        .map_err(|cause| format!("`{}` {cause}", text.chars().take(60).collect::<String>()))
}

/// As [`parse_time`], for a file: a time such as `today` is refused. It gives the time in `zone`.
pub fn parse_fixed_time(text: &str, zone: &TimeZone) -> Result<DateTime, String> {
    const WEEK: i64 = 7 * 86_400_000;
    // Other programs write "never" so, and no timestamp reaches that far.
    if ["9999-12-31", "31.12.9999", "12/31/9999"].contains(&text.trim()) {
        return Ok(DateTime::MAX);
    }
    let [time, a_week_later] =
        [0, WEEK].map(|now| parse_time(text, zone, Timestamp::from_unix_millis(now)));
    let advice = "Write it as 2026-01-31, \"31.1.2026\" or \"31 Jan 2026\"";
    let shown = text.chars().take(60).collect::<String>();
    match time {
        Err(cause) if !cause.ends_with(UNKNOWN) => Err(cause),
        Ok(_) if time != a_week_later => {
            Err(format!("`{shown}` would move with each day. {advice}"))
        }
        time => time
            .ok()
            .and_then(|time| jiff::Timestamp::from_millisecond(time.unix_millis()).ok())
            .map(|time| zone.to_datetime(time))
            .ok_or_else(|| format!("`{shown}` is not a date. {advice}")),
    }
}

fn moment(text: &str, zone: &TimeZone, now: i64) -> Result<i64, String> {
    if text == "now" {
        return Ok(now);
    }
    if let Some(ago) = text.strip_suffix("ago").or_else(|| text.strip_prefix('-')) {
        return Ok(now - parse_duration(ago).map_err(|_| UNKNOWN)?.as_millis() as i64);
    }
    let today = zone.to_datetime(jiff::Timestamp::from_millisecond(now).unwrap_or_default()).date();
    let (day, clock) = match text.split_once(':') {
        Some((before, _)) => {
            text.split_at(before.trim_end_matches(|letter: char| letter.is_ascii_digit()).len())
        }
        None => (text, ""),
    };
    let is_time_mark = |day: &&str| day.ends_with(|letter: char| letter.is_ascii_digit());
    let day = match day.strip_suffix('t').filter(is_time_mark).unwrap_or(day).trim_end() {
        "today" => today,
        "" if !clock.is_empty() => today,
        "yesterday" => today.yesterday().unwrap_or(today),
        "tomorrow" => today.tomorrow().unwrap_or(today),
        day => date(day)?,
    };
    let moment = if clock.is_empty() {
        zone.to_timestamp(day.into())
    } else {
        let (time, offset) =
            time_of_day(clock).ok_or("has no time of day such as 08:00 or 17:30:15")?;
        let time = day.to_datetime(time);
        offset.map_or_else(|| only_offset(time, zone), Ok)?.to_timestamp(time)
    };
    Ok(moment.map_err(|_| UNKNOWN)?.as_millisecond())
}

fn only_offset(time: DateTime, zone: &TimeZone) -> Result<Offset, String> {
    match zone.to_ambiguous_timestamp(time).offset() {
        AmbiguousOffset::Unambiguous { offset } => Ok(offset),
        AmbiguousOffset::Gap { .. } => {
            Err("does not exist, since the clocks went forward then".into())
        }
        AmbiguousOffset::Fold { before, after } => Err(format!(
            "is ambiguous, since the clocks went back then. Add {before} for the first time, or {after} for the second"
        )),
    }
}

fn date(text: &str) -> Result<Date, String> {
    let fields: Vec<_> =
        text.split([' ', '-', '/', '.', ',']).filter(|field| !field.is_empty()).collect();
    let number = |field: &str| {
        let digits = ["st", "nd", "rd", "th"]
            .iter()
            .find_map(|end| field.strip_suffix(end))
            .unwrap_or(field);
        digits.parse::<i8>().ok().filter(|_| digits.len() <= 2).ok_or(UNKNOWN)
    };
    let named = |field: &str| {
        (1..)
            .zip(MONTHS)
            .find(|(_, full_name)| field.len() >= 3 && full_name.starts_with(field))
            .map(|numbered| numbered.0)
    };
    let month = |field: &str| named(field).map_or_else(|| number(field), Ok);
    let is_digits = |field: &str, count| {
        field.len() == count && field.bytes().all(|byte| byte.is_ascii_digit())
    };
    let is_year = |field: &str| is_digits(field, 4);
    let (year, month, day) = match fields[..] {
        [year] if is_year(year) => (year, 1, 1),
        [all] if is_digits(all, 8) && ["19", "20"].contains(&&all[..2]) => {
            (&all[..4], number(&all[4..6])?, number(&all[6..])?)
        }
        [year, other] | [other, year] if is_year(year) => (year, month(other)?, 1),
        [year, middle, day] if is_year(year) => (year, month(middle)?, number(day)?),
        [first, second, year] if is_year(year) => {
            let (a, b) = (month(first)?, month(second)?);
            // Whoever writes dots puts the day first.
            let is_day_first = named(second).is_some() || text.contains('.') || a > 12 || a == b;
            match named(first) {
                Some(month) => (year, month, number(second)?),
                None if is_day_first => (year, b, a),
                None if b > 12 => (year, a, b),
                None => {
                    return Err(format!(
                        "is ambiguous. Write {year}-{b:02}-{a:02} or {year}-{a:02}-{b:02}"
                    ));
                }
            }
        }
        [_, _] | [_, _, _] if fields.iter().all(|field| month(field).is_ok()) => {
            return Err("is ambiguous. Write the year with four digits, as in 2026-01-31".into());
        }
        _ => return Err(UNKNOWN.into()),
    };
    Date::new(year.parse().map_err(|_| UNKNOWN)?, month, day)
        .map_err(|_| "is not a day of the calendar".into())
}

fn time_of_day(text: &str) -> Option<(Time, Option<Offset>)> {
    let text = text.replace(' ', "");
    let (clock, offset) = match text.find(['+', '-', 'z', 'u']).map(|place| text.split_at(place)) {
        None => (text.as_str(), None),
        Some((clock, "z" | "utc")) => (clock, Some(Offset::UTC)),
        Some((clock, offset)) => {
            let parser = jiff::fmt::temporal::DateTimeParser::new();
            (clock, Some(parser.parse_time_zone(offset).ok()?.to_fixed_offset().ok()?))
        }
    };
    let half = clock
        .strip_suffix("am")
        .map(|digits| (digits, 0))
        .or(clock.strip_suffix("pm").map(|digits| (digits, 12)));
    let (hour, rest) = half.map_or(clock, |(clock, _)| clock).split_once(':')?;
    let hour = match (hour.parse::<u8>().ok()?, half) {
        (hour @ 1..=12, Some((_, start))) => hour % 12 + start,
        (_, Some(_)) => return None,
        (hour, None) => hour,
    };
    Some((format!("{hour:02}:{rest}").parse().ok()?, offset))
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::json::JsonTime;

    /// In Zurich's time, on 2026-03-10 at 13:00 there.
    fn read(text: &str) -> Result<String, String> {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let time = parse_time(text, &zone, Timestamp::from_unix_millis(1_773_144_000_000))?;
        Ok(JsonTime(time).to_string())
    }

    #[test]
    fn reads_what_people_type() {
        let day = "2026-02-01|2026/2/1|1.2.2026|01. 02. 2026|1 Feb 2026|1st February 2026|FEB 1, 2026|\
                   01-Feb-2026|20260201|2026-02|February 2026|2/2026| 2026-02-01\u{a0}0:00|2026-02-01 12:00 AM";
        for text in day.split('|') {
            assert_eq!(read(text).as_deref(), Ok("2026-01-31T23:00:00.000Z"), "{text}");
        }
        for (text, expected) in [
            ("13/02/2026", "2026-02-12T23:00:00.000Z"),
            ("02/13/2026 1:30 pm", "2026-02-13T12:30:00.000Z"),
            ("2 August 2026 8:00", "2026-08-02T06:00:00.000Z"),
            ("2026-01-05T08:00:00.120Z", "2026-01-05T08:00:00.120Z"),
            ("2026-01-05 08:00 -0530", "2026-01-05T13:30:00.000Z"),
            ("2026-10-25 02:30+01", "2026-10-25T01:30:00.000Z"),
            ("2026", "2025-12-31T23:00:00.000Z"),
            ("Yesterday 17:00", "2026-03-09T16:00:00.000Z"),
            ("today", "2026-03-09T23:00:00.000Z"),
            ("9:15", "2026-03-10T08:15:00.000Z"),
            ("now", "2026-03-10T12:00:00.000Z"),
            ("2 days ago", "2026-03-08T12:00:00.000Z"),
            ("-1h", "2026-03-10T11:00:00.000Z"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn refuses_what_could_mean_two_things_or_none() {
        for (text, cause) in [
            ("01/02/2026", "Write 2026-02-01 or 2026-01-02"),
            ("01-02-2026", "ambiguous"),
            ("1.2.26", "four digits"),
            ("5 Jan", "four digits"),
            ("2026-10-25 02:30", "Add +02 for the first time, or +01"),
            ("2026-03-29 02:30", "does not exist"),
            ("2026-02-29", "not a day"),
            ("1.13.2026", "not a day"),
            ("2026-02-01 25:00", "time of day"),
            ("2026-02-01 08:00 EST", "time of day"),
            ("01022026", "not a date"),
            ("", "not a date"),
        ] {
            assert!(
                read(text).is_err_and(|error| error.contains(cause)),
                "{text}: {:?}",
                read(text)
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_text_gives_a_time_or_a_message(text in "[0-9]{0,8}([-./: tz+é,][0-9]{0,4}|jan|pm|ago){0,7}") {
            prop_assert!(read(&text).unwrap_or_else(|message| message).len() >= 20);
        }

        #[test]
        fn a_time_in_any_known_form_is_read_back_or_called_ambiguous(seconds in 0..4_000_000_000i64) {
            let time = jiff::Timestamp::from_second(seconds).unwrap();
            for form in ["%FT%TZ", "%d.%m.%Y %T", "%b %-d, %Y %-I:%M:%S %p", "%m/%d/%Y %T", "%d/%m/%Y %T"] {
                match parse_time(&time.strftime(form).to_string(), &TimeZone::UTC, Timestamp::default()) {
                    Ok(read) => prop_assert_eq!(read.unix_millis(), seconds * 1000),
                    Err(error) => prop_assert!(form.contains('/') && error.contains("ambiguous")),
                }
            }
        }
    }
}
