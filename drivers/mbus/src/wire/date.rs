//! The dates and times of EN 13757-3's data types F, G, I and J, as ISO 8601 text. A field that stands
//! for "every", as in a due date, is written with `X`: `XXXX-01-01`.

use super::{
    number::bcd_pair,
    record::{CODING, Coding, Record},
};

const EVERY_YEAR: u8 = 127;
const EVERY_MONTH: u8 = 15;
const EVERY_DAY: u8 = 0;
const EVERY_HOUR: u8 = 31;
const EVERY_MINUTE_OR_SECOND: u8 = 63;
/// A bit in the minute's byte.
const INVALID: u8 = 0x80;

/// The record's date or time, or why there is none.
pub(crate) fn date(record: &Record<'_>) -> Result<String, String> {
    let dif = record.dib[0];
    let text = match (record.coding, &*record.data) {
        (Coding::Empty, _) => None,
        _ if dif & CODING == 0xD => {
            return Err("it is a time of type M (DIF 0D), which this driver can't read".into());
        }
        (Coding::Binary, &[0xFF, 0xFF]) => None,
        (Coding::Binary, &[low, high]) => Calendar::unpack(low, high, 0).text(),
        (Coding::Binary, &[second, minute, hour]) => clock([hour, minute, second], true),
        // Meters have been seen to send the century 2100 for today.
        (Coding::Binary, &[minute, hour, _, _]) if hour & 0x40 != 0 && minute & INVALID == 0 => {
            return Err("its hundred-year field puts the date after 2099".into());
        }
        (Coding::Binary, &[minute, hour, low, high]) => {
            Calendar::unpack(low, high, hour >> 5 & 3).at([hour, minute, 0])
        }
        (Coding::Binary, &[second, minute, hour, low, high, _]) => {
            Calendar::unpack(low, high, 0).at([hour, minute, second])
        }
        (Coding::Bcd, digits @ [_, _, _, _, _, _]) => from_bcd(digits),
        _ => return Err(format!("its DIF {dif:02X} is no coding of a date")),
    };
    text.ok_or_else(|| "the meter marks the date as invalid, or has not set it".into())
}

/// Twelve digits, from the year down to the second. Some electricity meters send this in place of type I.
fn from_bcd(digits: &[u8]) -> Option<String> {
    let fields: Vec<u8> = digits.iter().copied().map(bcd_pair).collect::<Option<_>>()?;
    let [second @ 0..60, minute @ 0..60, hour @ 0..24, day, month, year] = fields[..] else {
        return None;
    };
    Calendar { day, month, year, centuries: 0 }.at([hour, minute, second])
}

struct Calendar {
    day: u8,
    month: u8,
    year: u8,
    /// Since 1900. Only type F has them, and older meters leave them at 0.
    centuries: u8,
}

impl Calendar {
    fn unpack(low: u8, high: u8, centuries: u8) -> Self {
        Self { day: low & 0x1F, month: high & 0x0F, year: low >> 5 | high >> 4 << 3, centuries }
    }

    /// `None` for every year.
    fn full_year(&self) -> Option<u16> {
        let centuries = match (self.year, self.centuries) {
            (EVERY_YEAR, _) => return None,
            // Some meters count on past 99.
            (100.., _) => 0,
            (0..=80, 0) => 1,
            (_, centuries) => centuries,
        };
        Some(1900 + 100 * u16::from(centuries) + u16::from(self.year))
    }

    /// Only a date of every year may be of every month or day. In another, such a field is unset.
    fn text(&self) -> Option<String> {
        let year = self.full_year();
        let is_leap = year.is_none_or(|year| year % 4 == 0);
        let days = match self.month {
            2 => 28 + u8::from(is_leap),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        let month = field(self.month, 1..=12, year.is_none().then_some(EVERY_MONTH))?;
        let day = field(self.day, 1..=days, year.is_none().then_some(EVERY_DAY))?;
        Some(format!("{}-{month}-{day}", year.map_or("XXXX".into(), |year| year.to_string())))
    }

    fn at(&self, time: [u8; 3]) -> Option<String> {
        Some(format!("{}T{}", self.text()?, clock(time, self.year == EVERY_YEAR)?))
    }
}

/// The bytes' high bits say other things, such as summer time and the day of the week.
fn clock([hour, minute, second]: [u8; 3], may_recur: bool) -> Option<String> {
    if minute & INVALID != 0 {
        return None;
    }
    let hour = field(hour & 0x1F, 0..=23, may_recur.then_some(EVERY_HOUR))?;
    let [minute, second] = [minute, second]
        .map(|byte| field(byte & 0x3F, 0..=59, may_recur.then_some(EVERY_MINUTE_OR_SECOND)));
    Some(format!("{hour}:{}:{}", minute?, second?))
}

fn field(number: u8, range: std::ops::RangeInclusive<u8>, every: Option<u8>) -> Option<String> {
    if every == Some(number) {
        return Some("XX".into());
    }
    range.contains(&number).then(|| format!("{number:02}"))
}
