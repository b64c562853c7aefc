//! The tables, numbers and times that every part of the report uses.

use std::time::Duration;

use maud::{Markup, html};

/// A table that the keyboard can scroll on a narrow screen. The columns in `numbers` are set to the right.
pub(super) fn table(caption: &str, headings: &[&str], numbers: &[usize], rows: &Markup) -> Markup {
    let headings = html! {
        @for (column, heading) in headings.iter().enumerate() {
            th scope="col" class=[numbers.contains(&column).then_some("number")] { (heading) }
        }
    };
    table_with_head(caption, &headings, rows)
}

pub(super) fn table_with_head(caption: &str, headings: &Markup, rows: &Markup) -> Markup {
    html! {
        div.scrolls tabindex="0" role="group" aria-label=(caption) {
            table { caption { (caption) } thead { tr { (headings) } } tbody { (rows) } }
        }
    }
}

/// A label with its name in the plant file below it, or the name alone.
pub(super) fn labelled(label: Option<&str>, name: &str) -> Markup {
    match label.filter(|label| !label.trim().is_empty()) {
        Some(label) => html! { bdi { (label) } " " small { (name) } },
        None => html! { (name) },
    }
}

pub(super) fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    Vec::from_iter(groups).join(",")
}

/// For a noun whose plural ends in "s".
pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// Never 100 % for less than the whole, nor 0 % for more than nothing.
pub(super) fn share(part: Duration, whole: Duration) -> String {
    match part {
        Duration::ZERO => "0\u{a0}%".into(),
        _ if part >= whole => "100\u{a0}%".into(),
        _ => format!("{:.2}\u{a0}%", (100.0 * part.div_duration_f64(whole)).clamp(0.01, 99.99)),
    }
}

/// In its largest unit and the next, such as "2 hours 30 minutes".
pub(super) fn in_words(length: Duration) -> String {
    let seconds = length.as_secs();
    if seconds == 0 {
        return counted(length.as_millis() as u64, "millisecond");
    }
    let counts = [seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60, seconds % 60];
    let parts = counts.into_iter().zip(["day", "hour", "minute", "second"]);
    let largest = parts.skip_while(|(count, _)| *count == 0).take(2);
    let words = largest.filter(|(count, _)| *count > 0).map(|(count, unit)| counted(count, unit));
    Vec::from_iter(words).join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_and_shares_read_as_people_say_them() {
        let lengths = [1, 9000, 86_460, 31_536_000].map(Duration::from_secs).map(in_words);
        assert_eq!(lengths, ["1 second", "2 hours 30 minutes", "1 day", "365 days"]);
        let year = Duration::from_secs(31_536_000);
        let shares = [0, 1, 15_768_000, 31_535_999, 31_536_000]
            .map(|seconds| share(Duration::from_secs(seconds), year).replace("\u{a0}%", ""));
        assert_eq!(shares, ["0", "0.01", "50.00", "99.99", "100"]);
    }
}
