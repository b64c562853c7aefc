//! What the clocks show when a virtual soak test starts.

use std::time::Duration;

use jiff::tz::TimeZone;
use scanloop_base::{
    clock::Now,
    failure::{Failure, Result},
    input::{Spoken, parse_duration, parse_time},
    json::JsonTime,
};
use scanloop_sdk::Timestamp;
use scanloop_soak::VirtualStart;

const BEFORE_THE_CLOCKS_CHANGE: Duration = Duration::from_secs(3600);
const BEFORE_THE_WRAP: Duration = Duration::from_secs(600);
/// The end of the year 2199.
const LATEST_START: Timestamp = Timestamp::from_unix_millis(7_258_118_399_999);

#[derive(clap::Args)]
pub(super) struct StartFlags {
    /// The date and time at which virtual time starts, or clocks-forward or clocks-back for an hour
    /// before they do so in the plant's zone [default: 1 January 2026]
    #[arg(long, value_name = "WHEN", requires = "is_virtual")]
    start: Option<String>,
    /// What the plugins' monotonic clock shows at the start of virtual time, or wrap for 10 minutes
    /// before 2^32 milliseconds [default: 0s]
    #[arg(long, value_name = "DURATION", requires = "is_virtual", value_parser = parse_uptime)]
    uptime: Option<Duration>,
}

/// In whole seconds, as the command that repeats the test will say it.
fn parse_uptime(text: &str) -> Result<Duration, String> {
    let uptime = match text.trim().eq_ignore_ascii_case("wrap") {
        true => Duration::from_millis(1 << 32) - BEFORE_THE_WRAP,
        false => parse_duration(text).map_err(|cause| format!("{cause}, or write wrap"))?,
    };
    Ok(Duration::from_secs(uptime.as_secs()))
}

impl StartFlags {
    pub(super) fn resolve(&self, zone: &TimeZone) -> Result<VirtualStart> {
        let usual = VirtualStart::default();
        let wall = self.start.as_ref().map(|text| match text.trim().to_lowercase().as_str() {
            "clocks-forward" => before_change_of_clocks(zone, usual.wall, true),
            "clocks-back" => before_change_of_clocks(zone, usual.wall, false),
            _ => parse_time(text, zone, Now::real().wall)
                .map_err(|cause| format!("{cause}. It may also be clocks-forward or clocks-back")),
        });
        let wall = wall.transpose().map_err(|cause| Failure::Input(format!("--start: {cause}")))?;
        if wall.is_some_and(|wall| !(Timestamp::default()..=LATEST_START).contains(&wall)) {
            return Err(Failure::Input("--start must be from 1970-01-01T00:00Z to 2199".into()));
        }
        Ok(VirtualStart {
            wall: wall.unwrap_or(usual.wall),
            uptime: self.uptime.unwrap_or(usual.uptime),
        })
    }
}

fn before_change_of_clocks(
    zone: &TimeZone,
    after: Timestamp,
    go_forward: bool,
) -> Result<Timestamp, String> {
    let after = jiff::Timestamp::from_millisecond(after.unix_millis()).unwrap_or_default();
    let change = zone.following(after).take(4).find(|change| {
        let before = zone.to_offset(change.timestamp() - Duration::from_secs(1));
        if go_forward { change.offset() > before } else { change.offset() < before }
    });
    let start =
        change.map(|change| change.timestamp() - BEFORE_THE_CLOCKS_CHANGE).ok_or_else(|| {
            format!(
                "the clocks don't go {} in {}. Give the plant a `timezone` with summer time",
                if go_forward { "forward" } else { "back" },
                zone.iana_name().unwrap_or("the plant's zone")
            )
        })?;
    Ok(Timestamp::from_unix_millis(start.as_millisecond()))
}

/// The flags that give this start on any day and in any zone.
pub(super) fn flags(start: VirtualStart) -> impl Iterator<Item = String> {
    let usual = VirtualStart::default();
    let wall =
        (start.wall != usual.wall).then(|| ["--start".into(), JsonTime(start.wall).to_string()]);
    let uptime =
        (start.uptime != usual.uptime).then(|| ["--uptime".into(), in_one_word(start.uptime)]);
    wall.into_iter().chain(uptime).flatten()
}

/// A duration as a flag's value, without losing a fraction of a second.
pub(super) fn in_one_word(duration: Duration) -> String {
    let spoken = Spoken(duration).to_string().replace(' ', "");
    match parse_duration(&spoken) {
        Ok(read) if read == duration => spoken,
        _ => format!("{}s{}ns", duration.as_secs(), duration.subsec_nanos()),
    }
}
