//! The Saia-Burgess ALD1: which records are its points, and what its status bits mean.

use scanloop_sdk::{
    Decimal, Error, Result,
    driver::{Counter, PointInfo, Reading},
};

use crate::wire::{
    record::{CODING, Record},
    telegram::{ELECTRICITY, Telegram},
};

pub const TELEGRAM_BYTES: usize = 62;

/// What a VIF measures. Its low bits are an exponent, which gives the scale and is no part of a match.
struct Quantity {
    unit: &'static str,
    /// The VIB's byte that holds the exponent, and the exponent's bits.
    exponent_at: usize,
    exponent_bits: u8,
    /// The power of ten in `unit` at which the exponent starts.
    bias: i32,
}

const ENERGY: Quantity = Quantity { unit: "kWh", exponent_at: 0, exponent_bits: 0x07, bias: -6 };
const POWER: Quantity = Quantity { unit: "kW", ..ENERGY };
const REACTIVE_POWER: Quantity = Quantity { unit: "kvar", ..ENERGY };
const VOLTAGE: Quantity = Quantity { unit: "V", exponent_at: 1, exponent_bits: 0x0F, bias: -9 };
const CURRENT: Quantity = Quantity { unit: "A", bias: -12, ..VOLTAGE };

/// A record's DIB and VIB as the data sheet gives them.
struct Key(&'static [u8], &'static [u8], Quantity);

const POINTS: [(&str, Key); 6] = [
    ("energy_total", Key(&[0x8C, 0x10], &[0x04], ENERGY)),
    ("energy_partial", Key(&[0x8C, 0x11], &[0x04], ENERGY)),
    ("voltage", Key(&[0x02], &[0xFD, 0xC9, 0xFF, 0x01], VOLTAGE)),
    ("current", Key(&[0x02], &[0xFD, 0xDB, 0xFF, 0x01], CURRENT)),
    ("active_power", Key(&[0x02], &[0xAC, 0xFF, 0x01], POWER)),
    ("reactive_power", Key(&[0x82, 0x40], &[0xAC, 0xFF, 0x01], REACTIVE_POWER)),
];

/// Its larger relatives send all of the ALD1's records, where they mean one phase or one tariff only.
const RELATIVES: [(&str, Key); 2] = [
    ("three phases", Key(&[0x02], &[0xFD, 0xC9, 0xFF, 0x02], VOLTAGE)),
    ("two tariffs", Key(&[0x8C, 0x20], &[0x04], ENERGY)),
];

const APPLICATION_ERROR: u8 = 1 << 1;
const PERMANENT_ERROR: u8 = 1 << 3;
const INITIALISING: u8 = 1 << 4;
const REFRESH_NOT_READY: u8 = 1 << 5;

impl Key {
    fn find<'a>(&self, records: &'a [Record<'a>]) -> Option<&'a Record<'a>> {
        let Self(dib, vib, quantity) = self;
        records.iter().find(|record| {
            equal_but_for(record.dib, dib, 0, CODING)
                && equal_but_for(record.vib, vib, quantity.exponent_at, quantity.exponent_bits)
        })
    }

    fn value(&self, record: &Record<'_>) -> Option<Decimal> {
        let Quantity { exponent_at, exponent_bits, bias, .. } = self.2;
        let exponent = i32::from(record.vib.get(exponent_at)? & exponent_bits);
        Decimal::scaled(record.integer()?.into(), exponent + bias)
    }
}

fn equal_but_for(left: &[u8], right: &[u8], place: usize, bits: u8) -> bool {
    let same = |(index, (a, b)): (usize, (&u8, &u8))| {
        (a ^ b) & !if index == place { bits } else { 0 } == 0
    };
    left.len() == right.len() && left.iter().zip(right).enumerate().all(same)
}

pub fn points() -> Vec<PointInfo> {
    // 32 A at 265 V is 8.5 kW; twice that is more than the meter survives.
    let counter = Counter::new(1_000_000, 17);
    let point = |(name, Key(.., quantity)): &(&str, Key)| {
        let point = PointInfo::number(*name, quantity.unit);
        if quantity.unit == ENERGY.unit { point.with_counter(counter.clone()) } else { point }
    };
    POINTS.iter().map(point).collect()
}

/// The meter is known by its records and not by its maker, since it is sold under several names.
pub fn read(telegram: &Telegram<'_>, reading: &mut Reading) -> Result<()> {
    let stranger = |detail: &str| {
        Error::wrong_device(format!("it is not an ALD1, but {}{detail}", telegram.describe()))
    };
    if telegram.medium != ELECTRICITY {
        return Err(stranger(""));
    }
    reading.id = Some(telegram.id.to_string());
    read_status(telegram.status, reading);
    if reading.missing.is_some() {
        return Ok(());
    }
    let records =
        telegram.records().ok_or_else(|| stranger(", whose records are cut or encrypted"))?;
    if let Some((feature, _)) = RELATIVES.iter().find(|(_, key)| key.find(&records).is_some()) {
        return Err(stranger(&format!(" and {feature}")));
    }
    if records.is_empty() && reading.fault.is_some() {
        reading.missing.clone_from(&reading.fault);
        return Ok(());
    }
    for (index, (name, key)) in POINTS.iter().enumerate() {
        let record =
            key.find(&records).ok_or_else(|| stranger(&format!(" and no record for {name}")))?;
        match key.value(record) {
            Some(value) => reading.set(index, value),
            None => reading.set_bad(index, "the meter sends an error mark in place of the value"),
        }
    }
    Ok(())
}

fn read_status(status: u8, reading: &mut Reading) {
    let first_set = |bits: &[(u8, &str)]| {
        bits.iter().find(|(bit, _)| status & bit != 0).map(|(_, text)| text.to_string())
    };
    reading.fault = first_set(&[
        (PERMANENT_ERROR, "the meter reports a permanent error: it doesn't know its own type"),
        (APPLICATION_ERROR, "the meter reports that its internal communication doesn't work"),
    ]);
    let not_refreshed =
        first_set(&[(REFRESH_NOT_READY, "the meter reports that it has not refreshed its values")]);
    reading.doubt = reading.fault.clone().or(not_refreshed);
    reading.missing = first_set(&[(INITIALISING, "the meter is initialising")]);
}

#[cfg(test)]
mod tests {
    use scanloop_sdk::ErrorKind;

    use super::*;

    const RECORDS: [&[u8]; 6] = [
        &[0x8C, 0x10, 0x04, 0x51, 0x23, 0x91, 0x00],
        &[0x8C, 0x11, 0x04, 0x07, 0x00, 0x00, 0x00],
        &[0x02, 0xFD, 0xC9, 0xFF, 0x01, 230, 0],
        &[0x02, 0xFD, 0xDB, 0xFF, 0x01, 0x3A, 0x01],
        &[0x02, 0xAC, 0xFF, 0x01, 0x09, 0x06],
        &[0x82, 0x40, 0xAC, 0xFF, 0x01, 0xFD, 0xFF],
    ];
    const VALUES: [&str; 6] = ["9123.51", "0.07", "230", "31.4", "15.45", "-0.03"];

    fn reading(status: u8, records: &[&[u8]]) -> Result<Reading> {
        let data =
            [vec![0x56, 0x34, 0x12, 0, 0, 0, 1, 2, 0, status, 0, 0], records.concat()].concat();
        let mut reading = Reading::default();
        read(&Telegram::parse(0x72, &data)?, &mut reading).map(|()| reading)
    }

    fn values(reading: &Reading) -> Vec<String> {
        (0..6).filter_map(|index| reading.get(index)).map(ToString::to_string).collect()
    }

    #[test]
    fn records_are_found_in_any_order() {
        let mut records = RECORDS;
        records.reverse();
        let reading = reading(0, &records).unwrap();
        assert_eq!(values(&reading), VALUES);
        assert_eq!(reading.id.as_deref(), Some("00123456"));
    }

    #[test]
    fn the_vifs_exponent_gives_the_scale() {
        let mut records = RECORDS;
        records[0] = &[0x8C, 0x10, 0x05, 0x51, 0x23, 0x91, 0x00];
        assert_eq!(values(&reading(0, &records).unwrap())[0], "91235.1");
    }

    #[test]
    fn each_status_bit_does_what_the_sheet_says() {
        for (status, fault, doubt) in
            [(0, false, false), (0x02, true, true), (0x08, true, true), (0x20, false, true)]
        {
            let reading = reading(status, &RECORDS).unwrap();
            assert_eq!(
                (reading.fault.is_some(), reading.doubt.is_some()),
                (fault, doubt),
                "{status:02X}"
            );
            assert_eq!(values(&reading), VALUES);
        }
        let initialising = reading(0x10, &[]).unwrap();
        assert_eq!(initialising.missing.as_deref(), Some("the meter is initialising"));
        assert_eq!((initialising.values.len(), initialising.fault), (0, None));
    }

    #[test]
    fn a_relative_or_a_meter_with_other_records_is_the_wrong_device() {
        let second_phase: &[u8] = &[0x02, 0xFD, 0xC9, 0xFF, 0x02, 230, 0];
        for records in [&[&RECORDS[..], &[second_phase]].concat(), &RECORDS[1..]] {
            assert_eq!(reading(0, records).unwrap_err().kind(), ErrorKind::WrongDevice);
        }
    }
}
