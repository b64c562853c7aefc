//! Durations as people type and read them.

use std::{fmt, time::Duration};

pub use scanloop_sdk::abi::parse_duration;

/// Shows a duration briefly, to the millisecond and from a minute on to the second.
pub struct Spoken(pub Duration);

impl fmt::Display for Spoken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.as_millis() {
            millis @ ..1000 => write!(f, "{millis}ms"),
            millis @ ..60_000 => write!(f, "{}s", (millis / 100) as f64 / 10.0),
            _ => {
                let seconds = self.0.as_secs();
                let counts =
                    [seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60, seconds % 60];
                let parts =
                    counts.into_iter().zip(["d", "h", "m", "s"]).filter(|(count, _)| *count > 0);
                f.write_str(
                    &Vec::from_iter(parts.map(|(count, unit)| format!("{count}{unit}"))).join(" "),
                )
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_people_type() {
        let cases = [("100ms", 100), ("10 s", 10_000), ("1.5h", 5_400_000), ("15M", 900_000)];
        let more = [("1h30m", 5_400_000), ("365d", 31_536_000_000), (" 2 Minutes ", 120_000)];
        for (text, millis) in cases.into_iter().chain(more) {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)), "{text}");
        }
    }

    #[test]
    fn refuses_what_is_ambiguous_or_absurd() {
        for text in ["", "10", "1,500s", "-1s", "ten s", "99999999999999999999d", "101y"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }
}
