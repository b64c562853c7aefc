//! Local time. The linker leaves all of this out of a plugin that doesn't ask for it.

use jiff::{civil::DateTime, tz};

use crate::{Error, Result, Timestamp};

/// The start of 2020. A clock that shows less has not been set since the controller booted.
const EARLIEST: Timestamp = Timestamp::from_unix_millis(1_577_836_800_000);

/// The rules of a place's clocks. [`Setup::time_zone`](crate::logic::Setup::time_zone) gives the
/// plant's.
#[derive(Clone, Debug)]
pub struct TimeZone(tz::TimeZone);

/// What the calendar and the clock on the wall show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LocalTime {
    /// Such as 2026.
    pub year: i16,
    /// 1 to 12.
    pub month: i8,
    /// 1 to 31.
    pub day: i8,
    /// 1 for Monday to 7 for Sunday.
    pub weekday: i8,
    /// 0 to 23.
    pub hour: i8,
    /// 0 to 59.
    pub minute: i8,
    /// 0 to 59.
    pub second: i8,
}

impl TimeZone {
    /// The zone with an IANA name such as `Europe/Zurich`, or with a POSIX rule such as
    /// `CET-1CEST,M3.5.0,M10.5.0/3`. An empty name means the system's.
    pub fn named(name: &str) -> Result<Self> {
        if name.is_empty() {
            return Ok(Self(tz::TimeZone::try_system().unwrap_or(tz::TimeZone::UTC)));
        }
        tz::TimeZone::get(name).or_else(|_| tz::TimeZone::posix(name)).map(Self).map_err(|_| {
            Error::invalid(format!(
                "there is no time zone `{name}`. Use a name such as Europe/Zurich, \
                 and check that tzdata is installed"
            ))
        })
    }

    /// The local time at `time`, or an error while the clock has plainly not been set.
    pub fn local(&self, time: Timestamp) -> Result<LocalTime> {
        let civil = self.civil(time)?;
        Ok(LocalTime {
            year: civil.year(),
            month: civil.month(),
            day: civil.day(),
            weekday: civil.weekday().to_monday_one_offset(),
            hour: civil.hour(),
            minute: civil.minute(),
            second: civil.second(),
        })
    }

    pub(crate) fn civil(&self, time: Timestamp) -> Result<DateTime> {
        let moment = jiff::Timestamp::from_millisecond(time.unix_millis()).ok();
        let moment = moment.filter(|_| time >= EARLIEST);
        let unset = || Error::other("the controller's clock has not been set");
        Ok(self.0.to_datetime(moment.ok_or_else(unset)?))
    }

    /// The first moment at which the clocks show `local` or more.
    pub(crate) fn reaches(&self, local: DateTime) -> Option<Timestamp> {
        let earlier = self.0.to_ambiguous_timestamp(local).earlier().ok()?;
        let is_skipped = self.0.to_datetime(earlier) != local;
        let moment =
            if is_skipped { self.0.following(earlier).next()?.timestamp() } else { earlier };
        Some(Timestamp::from_unix_millis(moment.as_millisecond()))
    }
}
