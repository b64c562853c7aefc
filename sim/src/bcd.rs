//! Binary-coded decimal, in which M-Bus sends ids and counters.

/// Eight decimal digits, the lowest two first.
pub(crate) fn bcd(number: u32) -> [u8; 4] {
    [1, 100, 10_000, 1_000_000]
        .map(|unit| (number / unit % 100) as u8)
        .map(|pair| pair / 10 * 16 + pair % 10)
}
