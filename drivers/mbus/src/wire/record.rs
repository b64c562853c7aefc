//! Data records (EN 13757-3).

const EXTENSION: u8 = 0x80;
const FILLER: u8 = 0x2F;
const PLAIN_TEXT_VIF: u8 = 0x7C;

/// The low four bits of a DIF, which give the data's length and coding.
pub(crate) const CODING: u8 = 0x0F;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Record<'a> {
    /// Never empty. The DIF and its DIFEs: function, storage, tariff and subunit.
    pub dib: &'a [u8],
    /// The VIF and its VIFEs: quantity, unit and exponent.
    pub vib: &'a [u8],
    /// The coding of data of variable length.
    pub lvar: Option<u8>,
    pub data: &'a [u8],
}

impl<'a> Record<'a> {
    /// The records and the maker's own data after them, or `None` if a record is cut short.
    pub(crate) fn parse_all(mut rest: &'a [u8]) -> Option<(Vec<Self>, &'a [u8])> {
        let mut records = Vec::new();
        loop {
            match rest {
                [] | [0x0F | 0x1F, ..] => return Some((records, rest)),
                [FILLER, after @ ..] => rest = after,
                _ => records.push(Self::take(&mut rest)?),
            }
        }
    }

    fn take(rest: &mut &'a [u8]) -> Option<Self> {
        let dib = rest.split_off(..chain_length(rest)?)?;
        let vib_length = match **rest {
            // The text stands between the VIF and its extensions.
            [vif, text_length, ..] if vif & !EXTENSION == PLAIN_TEXT_VIF => {
                let text_end = 2 + usize::from(text_length);
                text_end
                    + if vif & EXTENSION == 0 { 0 } else { chain_length(rest.get(text_end..)?)? }
            }
            _ => chain_length(rest)?,
        };
        let vib = rest.split_off(..vib_length)?;
        let lvar = if dib[0] & CODING == 0xD { Some(*rest.split_off_first()?) } else { None };
        let length = match dib[0] & CODING {
            0x0 | 0x8 => 0,
            coding @ (0x1..=0x4 | 0x6) => coding.into(),
            0x5 => 4,
            0x7 => 8,
            coding @ (0x9..=0xC | 0xE) => usize::from(coding - 8),
            0xD => variable_length(lvar?)?,
            _ => return None,
        };
        Some(Self { dib, vib, lvar, data: rest.split_off(..length)? })
    }

    /// The value of a binary or BCD record. Both have their low byte first. `None` for another
    /// coding, and for BCD digits that signal an error.
    pub(crate) fn integer(&self) -> Option<i64> {
        let (&high, lower) = self.data.split_last()?;
        if self.is_binary() {
            return Some(
                lower.iter().rfold(i64::from(high as i8), |sum, byte| sum << 8 | i64::from(*byte)),
            );
        }
        if !matches!((self.dib[0] & CODING, self.lvar), (0x9..=0xC | 0xE, _) | (_, Some(0xC0..=0xC9 | 0xD0..=0xD9)))
        {
            return None;
        }
        let has_minus = high >> 4 == 0xF;
        let digits = self.data.iter().rev().flat_map(|byte| [byte >> 4, byte & 0xF]);
        let add = |sum, digit| (digit <= 9).then(|| sum * 10 + i64::from(digit));
        let magnitude = digits.skip(has_minus.into()).try_fold(0, add)?;
        Some(if has_minus || self.lvar >= Some(0xD0) { -magnitude } else { magnitude })
    }

    pub(crate) fn is_binary(&self) -> bool {
        matches!(
            (self.dib[0] & CODING, self.lvar),
            (0x1..=0x4 | 0x6 | 0x7, _) | (_, Some(0xE0..=0xE8))
        )
    }
}

/// The length of a field with its extensions, of which there are at most ten.
fn chain_length(bytes: &[u8]) -> Option<usize> {
    Some(bytes.iter().take(11).position(|byte| byte & EXTENSION == 0)? + 1)
}

fn variable_length(lvar: u8) -> Option<usize> {
    Some(usize::from(match lvar {
        0x00..=0xBF => lvar,
        0xC0..=0xEF => lvar & 0x0F,
        0xF0..=0xF4 => 4 * (lvar - 0xEC),
        0xF5 => 48,
        0xF6 => 64,
        _ => return None,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn integer(record: &[u8]) -> Option<i64> {
        Record::parse_all(record).unwrap().0[0].integer()
    }

    #[test]
    fn numbers_are_signed_with_the_low_byte_first() {
        assert_eq!(integer(&[0x02, 0x2C, 0xFD, 0xFF]), Some(-3));
        assert_eq!(integer(&[0x03, 0x2C, 0x01, 0x02, 0x03]), Some(0x03_0201));
        assert_eq!(integer(&[0x2F, 0x0C, 0x04, 0x51, 0x23, 0x91, 0x00]), Some(912_351));
        assert_eq!(integer(&[0x0A, 0x04, 0x21, 0xF3]), Some(-321));
    }

    #[test]
    fn a_bcd_digit_above_nine_is_no_number() {
        assert_eq!(integer(&[0x0A, 0x04, 0xE1, 0x03]), None);
    }

    #[test]
    fn a_cut_record_spoils_them_all() {
        assert_eq!(Record::parse_all(&[0x01, 0x2C, 7, 0x02, 0x2C, 7]), None);
    }
}
