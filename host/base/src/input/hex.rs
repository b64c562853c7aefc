//! Bytes in hex, as people paste them.

/// Any letter case, with or without spaces, `0x`, commas, colons, underscores or line breaks. An error
/// starts with the number of the line.
pub fn parse_hex(text: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    // A line may be broken within a byte.
    let mut half = None;
    for (number, line) in (1..).zip(text.lines()) {
        for word in
            line.split(|letter: char| letter.is_whitespace() || ",:;_-\u{200b}".contains(letter))
        {
            let word = word.to_ascii_lowercase();
            let is_marked = word.starts_with("0x");
            for group in word.split("0x").filter(|group| !group.is_empty()) {
                if is_marked && group.len() == 1 && half.is_none() {
                    half = Some(0);
                }
                for character in group.chars() {
                    let digit = character.to_digit(16).ok_or_else(|| {
                        format!("{number}: {character:?} is no hex digit. Leave only the bytes")
                    })? as u8;
                    match half.take() {
                        Some(high) => bytes.push(high << 4 | digit),
                        None => half = Some(digit),
                    }
                }
            }
        }
    }
    match half {
        Some(_) => Err(format!(
            "{}: a hex digit is missing or left over, so the telegram is cut. Each byte has two",
            text.lines().count()
        )),
        None => Ok(bytes),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(scanloop_test_support::seeded())]

        #[test]
        fn every_style_gives_the_same_bytes(bytes: Vec<u8>, prefix in "(0x|0X)?", between in "[ ,:_\n\t]{0,2}", is_upper: bool) {
            let byte = |byte: &u8| if is_upper { format!("{prefix}{byte:02X}") } else { format!("{prefix}{byte:02x}") };
            prop_assert_eq!(parse_hex(&Vec::from_iter(bytes.iter().map(byte)).join(&between)), Ok(bytes));
        }
    }

    #[test]
    fn what_is_no_byte_is_named_with_its_line() {
        assert!(parse_hex("68 03\n0g").unwrap_err().starts_with("2: 'g'"));
        assert!(parse_hex("68 0").unwrap_err().contains("missing"));
    }
}
