//! Packs numbers, times and texts as differences from the ones before.

use std::sync::Arc;

use scanloop_model::point::Ratio;
use scanloop_sdk::Decimal;

/// The last values, from which the next differences count. Packing and unpacking keep it alike.
#[derive(Default)]
pub(super) struct Context {
    pub time: i64,
    /// The digits and the exponent of the last number in each of a record's places.
    numbers: [(i128, i32); 3],
    pub meter: Arc<str>,
    pub ratio: Ratio,
    pub source: u32,
    /// The last reason that a meter has flagged.
    pub flag: Arc<str>,
}

impl Context {
    pub(super) fn put_time(&mut self, time: i64, out: &mut Vec<u8>) {
        put(zigzag(i128::from(time) - i128::from(self.time)), out);
        self.time = time;
    }

    pub(super) fn take_time(&mut self, bytes: &mut &[u8]) -> Option<i64> {
        self.time = unzigzag(take(bytes)?).checked_add(self.time.into())?.try_into().ok()?;
        Some(self.time)
    }

    /// The lowest bit says that a new exponent follows.
    pub(super) fn put_number(&mut self, place: usize, number: Decimal, out: &mut Vec<u8>) {
        let (digits, exponent) = number.parts();
        let before = std::mem::replace(&mut self.numbers[place], (digits, exponent));
        put(zigzag(digits - before.0) << 1 | u128::from(exponent != before.1), out);
        if exponent != before.1 {
            out.push(exponent.unsigned_abs() as u8);
        }
    }

    pub(super) fn take_number(&mut self, place: usize, bytes: &mut &[u8]) -> Option<Decimal> {
        let (packed, (digits, exponent)) = (take(bytes)?, &mut self.numbers[place]);
        *digits = digits.checked_add(unzigzag(packed >> 1))?;
        if packed & 1 == 1 {
            *exponent = -i32::from(*bytes.split_off_first()?);
        }
        self.last_number(place)
    }

    pub(super) fn last_number(&self, place: usize) -> Option<Decimal> {
        Decimal::scaled(self.numbers[place].0, self.numbers[place].1)
    }
}

fn zigzag(number: i128) -> u128 {
    ((number << 1) ^ (number >> 127)) as u128
}

fn unzigzag(packed: u128) -> i128 {
    (packed >> 1) as i128 ^ -((packed & 1) as i128)
}

/// LEB128.
pub(super) fn put(mut number: u128, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub(super) fn take(bytes: &mut &[u8]) -> Option<u128> {
    let (mut number, mut shift) = (0, 0);
    loop {
        let byte = *bytes.split_off_first()?;
        number |= u128::from(byte & 0x7F).checked_shl(shift)?;
        if byte < 0x80 {
            return Some(number);
        }
        shift += 7;
    }
}

pub(super) fn put_slice(slice: &[u8], out: &mut Vec<u8>) {
    put(slice.len() as u128, out);
    out.extend(slice);
}

pub(super) fn take_slice<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(take(bytes)?).ok()?;
    bytes.split_off(..length)
}

pub(super) fn take_text(bytes: &mut &[u8]) -> Option<Arc<str>> {
    str::from_utf8(take_slice(bytes)?).ok().map(Arc::from)
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    (xxhash_rust::xxh3::xxh3_64(bytes) as u32).to_le_bytes()
}

/// SQLite checks no contents, and one flipped bit would shift every reading after it.
pub(super) fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(checksum(&bytes));
    bytes
}

/// The contents, or nothing if they are damaged.
pub(super) fn unsealed(bytes: &[u8]) -> &[u8] {
    match bytes.split_last_chunk() {
        Some((contents, sum)) if checksum(contents) == *sum => contents,
        _ => {
            warn_of_damage();
            &[]
        }
    }
}

pub(super) fn warn_of_damage() {
    log::warn!("a block of the history is damaged, and counts as a gap. Check the disk");
}
