//! The Saia-Burgess ALD1's registers. They are numbered as in its data sheet, from 1.

use scanloop_sdk::{
    Decimal, Error, Result,
    driver::{Counter, PointInfo, Reading},
};

/// The two blocks differ in length, so that a late reply for one can't pass for the other. Neither
/// exceeds the meter's limit of 20 registers.
pub type IdentityBlock = Block<7, 12>;
pub type ValueBlock = Block<25, VALUE_REGISTERS>;
pub const VALUE_REGISTERS: usize = 16;

const TYPE: std::ops::RangeInclusive<usize> = 7..=14;
const SERIAL: usize = 16;
const SERIAL_EXTENSION: usize = 18;
const ERROR: usize = 25;

#[derive(Clone, Copy, PartialEq)]
enum Coding {
    Counter,
    Unsigned,
    Signed,
}

/// Name, unit, register, coding, and the power of ten of one step.
const POINTS: [(&str, &str, usize, Coding, i32); 7] = [
    ("energy_total", "kWh", 28, Coding::Counter, -2),
    ("energy_partial", "kWh", 30, Coding::Counter, -2),
    ("voltage", "V", 36, Coding::Unsigned, 0),
    ("current", "A", 37, Coding::Unsigned, -1),
    ("active_power", "kW", 38, Coding::Signed, -2),
    ("reactive_power", "kvar", 39, Coding::Signed, -2),
    ("cos_phi", "", 40, Coding::Signed, -2),
];

/// `N` registers from the one numbered `FIRST`.
pub struct Block<const FIRST: usize, const N: usize>(pub [u16; N]);

impl<const FIRST: usize, const N: usize> Block<FIRST, N> {
    /// On the wire, registers count from 0.
    pub const START: u16 = FIRST as u16 - 1;

    fn word(&self, register: usize) -> u16 {
        self.0[register - FIRST]
    }

    fn double_word(&self, register: usize) -> u32 {
        u32::from(self.word(register)) << 16 | u32::from(self.word(register + 1))
    }
}

pub fn points() -> Vec<PointInfo> {
    // 32 A at 265 V is 8.5 kW; twice that is more than the meter survives.
    let counter = Counter::new(1_000_000, 17);
    let points = POINTS.map(|(name, unit, _, coding, _)| match coding {
        Coding::Counter => PointInfo::number(name, unit).with_counter(counter.clone()),
        _ => PointInfo::number(name, unit),
    });
    points.into()
}

/// The serial number, if the device is an ALD1.
pub fn identify(block: &IdentityBlock) -> Result<u64> {
    let letters = TYPE.flat_map(|register| block.word(register).to_be_bytes());
    let name: String = letters.filter(u8::is_ascii_graphic).map(char::from).collect();
    if name.starts_with("ALD1B5") {
        return Err(Error::wrong_device(format!(
            "it is not a plain ALD1, but the bidirectional {name}, whose second counter is the energy fed back"
        )));
    }
    // Finder sells the same meter as its type 7E.23.
    if !name.starts_with("ALD1") && !name.starts_with("7E23") {
        return Err(Error::wrong_device(format!(
            "it is not an ALD1: its type registers read \"{name}\""
        )));
    }
    Ok(u64::from(block.word(SERIAL_EXTENSION)) << 32 | u64::from(block.double_word(SERIAL)))
}

pub fn read(block: &ValueBlock, reading: &mut Reading) {
    if block.word(ERROR) != 0 {
        reading.fault = Some("the meter reports an error of its own (register 25)".into());
        reading.doubt.clone_from(&reading.fault);
    }
    for (index, (_, _, register, coding, exponent)) in POINTS.into_iter().enumerate() {
        let steps = match coding {
            Coding::Counter => block.double_word(register).into(),
            Coding::Unsigned => block.word(register).into(),
            Coding::Signed => block.word(register).cast_signed().into(),
        };
        if let Some(value) = Decimal::scaled(steps, exponent) {
            reading.set(index, value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sheets_examples_read_as_it_says() {
        let mut reading = Reading::default();
        read(
            &Block([0, 0, 0, 13, 60383, 0, 7, 0, 0, 0, 0, 230, 314, 1545, 0xFFFD, 67]),
            &mut reading,
        );
        let values: Vec<_> = (0..7).map(|index| reading.get(index).unwrap().to_string()).collect();
        assert_eq!(values, ["9123.51", "0.07", "230", "31.4", "15.45", "-0.03", "0.67"]);
        assert_eq!((reading.fault, reading.doubt), (None, None));
    }

    #[test]
    fn the_error_register_is_a_fault_and_a_doubt() {
        let mut reading = Reading::default();
        read(&Block(std::array::from_fn(|index| (index == 0).into())), &mut reading);
        assert!(reading.fault.is_some() && reading.doubt.is_some());
    }

    fn identity(name: &str) -> Result<u64> {
        let mut words = [0, 0, 0, 0, 0, 0, 0, 0, 11, 1, 2, 0];
        for (word, pair) in words.iter_mut().zip(format!("{name:16}").as_bytes().chunks(2)) {
            *word = u16::from_be_bytes([pair[0], pair[1]]);
        }
        identify(&Block(words))
    }

    #[test]
    fn only_a_plain_ald1_passes_the_identity_check() {
        for name in ["ALD1D5FD00A", "ALD1D5FD00A3A00", "7E2382300210"] {
            assert_eq!(identity(name), Ok(65_538));
        }
        for name in ["ALD1B5FD00A3A00", "ALE3D5FD10C"] {
            assert!(identity(name).unwrap_err().message().contains(name));
        }
    }
}
