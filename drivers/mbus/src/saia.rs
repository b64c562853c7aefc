//! Saia-Burgess's ALD1 and ALE3: which records are their points, and what their status bits mean.

use std::time::Duration;

use scanloop_sdk::{
    Decimal, Error, Result,
    driver::{Access, Counter, Marks, Medium, PointInfo, Reading},
};

use crate::wire::{
    number::{Domain, integer},
    record::{CODING, Record},
    telegram::{ELECTRICITY, Telegram},
    vif::Meaning,
};

/// What a VIF measures. Its low bits are an exponent, which gives the scale and is no part of a match.
struct Quantity {
    unit: &'static str,
    /// The VIB's byte that holds the exponent, and the exponent's bits.
    exponent_at: usize,
    exponent_bits: u8,
    /// The power of ten in `unit` at which the exponent starts.
    bias: i32,
    domain: Domain,
}

const ENERGY: Quantity =
    Quantity { unit: "kWh", exponent_at: 0, exponent_bits: 0x07, bias: -6, domain: Domain::Total };
const PLAIN: Quantity =
    Quantity { unit: "", exponent_at: 0, exponent_bits: 0, bias: 0, domain: Domain::Signed };
const POWER: Quantity = Quantity { unit: "kW", domain: Domain::Signed, ..ENERGY };
const REACTIVE_POWER: Quantity = Quantity { unit: "kvar", ..POWER };
const VOLTAGE: Quantity = Quantity {
    unit: "V",
    exponent_at: 1,
    exponent_bits: 0x0F,
    bias: -9,
    domain: Domain::NotNegative,
};
const CURRENT: Quantity = Quantity { unit: "A", bias: -12, domain: Domain::Signed, ..VOLTAGE };

/// A record's DIB and VIB as the data sheet gives them.
struct Key(&'static [u8], &'static [u8], Quantity);

enum Source {
    Record(Key),
    /// A partial counter, with the subcode that resets it.
    Partial(Key, u8),
    Sum([Key; 2]),
    /// 0 is reported to mean the first tariff, and 4 the second.
    Tariff(Key),
    /// Only some firmware sends it, and its meaning is not confirmed.
    Raw(Key),
}
use Source::{Partial, Raw, Sum, Tariff};

const TOTAL_1: Key = Key(&[0x8C, 0x10], &[0x04], ENERGY);
const TOTAL_2: Key = Key(&[0x8C, 0x20], &[0x04], ENERGY);
const PARTIAL_1: Source = Partial(Key(&[0x8C, 0x11], &[0x04], ENERGY), 1);

const fn voltage<const PHASE: u8>() -> Source {
    Source::Record(Key(&[0x02], const { &[0xFD, 0xC9, 0xFF, PHASE] }, VOLTAGE))
}

const fn current<const PHASE: u8>() -> Source {
    Source::Record(Key(&[0x02], const { &[0xFD, 0xDB, 0xFF, PHASE] }, CURRENT))
}

const fn active<const PHASE: u8>() -> Source {
    Source::Record(Key(&[0x02], const { &[0xAC, 0xFF, PHASE] }, POWER))
}

const fn reactive<const PHASE: u8>() -> Source {
    Source::Record(Key(&[0x82, 0x40], const { &[0xAC, 0xFF, PHASE] }, REACTIVE_POWER))
}

pub(crate) struct Model {
    pub name: &'static str,
    pub telegram_bytes: usize,
    pub refresh: Duration,
    /// Twice what the meter can carry, in kW.
    most_power: u32,
    /// Records that only a larger model sends. That model sends all of this one's too, but there
    /// they cover just one phase or tariff.
    foreign: &'static [Source],
    points: &'static [(&'static str, Source)],
}

pub(crate) static MODELS: [Model; 2] = [
    Model {
        name: "ald1",
        telegram_bytes: 62,
        refresh: Duration::from_secs(5),
        most_power: 17,
        foreign: &[voltage::<2>(), Source::Record(TOTAL_2)],
        points: &[
            ("energy_total", Source::Record(TOTAL_1)),
            ("energy_partial", PARTIAL_1),
            ("voltage", voltage::<1>()),
            ("current", current::<1>()),
            ("active_power", active::<1>()),
            ("reactive_power", reactive::<1>()),
        ],
    },
    Model {
        name: "ale3",
        telegram_bytes: 152,
        refresh: Duration::from_secs(10),
        most_power: 104,
        foreign: &[],
        points: &[
            ("energy_total", Sum([TOTAL_1, TOTAL_2])),
            ("energy_total_t1", Source::Record(TOTAL_1)),
            ("energy_partial_t1", PARTIAL_1),
            ("energy_total_t2", Source::Record(TOTAL_2)),
            ("energy_partial_t2", Partial(Key(&[0x8C, 0x21], &[0x04], ENERGY), 2)),
            ("voltage_l1", voltage::<1>()),
            ("current_l1", current::<1>()),
            ("active_power_l1", active::<1>()),
            ("reactive_power_l1", reactive::<1>()),
            ("voltage_l2", voltage::<2>()),
            ("current_l2", current::<2>()),
            ("active_power_l2", active::<2>()),
            ("reactive_power_l2", reactive::<2>()),
            ("voltage_l3", voltage::<3>()),
            ("current_l3", current::<3>()),
            ("active_power_l3", active::<3>()),
            ("reactive_power_l3", reactive::<3>()),
            ("active_power", active::<0>()),
            ("reactive_power", reactive::<0>()),
            ("tariff", Tariff(Key(&[0x01], &[0xFF, 0x13], PLAIN))),
            ("raw_ff14", Raw(Key(&[0x01], &[0xFF, 0x14], PLAIN))),
        ],
    },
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
        let Quantity { exponent_at, exponent_bits, bias, domain, .. } = self.2;
        let exponent = i32::from(record.vib.get(exponent_at)? & exponent_bits);
        Decimal::scaled(integer(record, domain).ok()?, exponent + bias)
    }
}

fn equal_but_for(left: &[u8], right: &[u8], place: usize, bits: u8) -> bool {
    let same = |(index, (a, b)): (usize, (&u8, &u8))| {
        (a ^ b) & !if index == place { bits } else { 0 } == 0
    };
    left.len() == right.len() && left.iter().zip(right).enumerate().all(same)
}

impl Source {
    fn keys(&self) -> &[Key] {
        match self {
            Self::Record(key) | Partial(key, _) | Tariff(key) | Raw(key) => {
                std::slice::from_ref(key)
            }
            Sum(keys) => keys,
        }
    }

    fn is_in(&self, records: &[Record<'_>]) -> bool {
        self.keys().iter().all(|key| key.find(records).is_some())
    }

    fn value(&self, records: &[Record<'_>]) -> Option<Decimal> {
        let sum = self
            .keys()
            .iter()
            .try_fold(Decimal::ZERO, |sum, key| sum.checked_add(key.value(key.find(records)?)?))?;
        match (self, sum.to_integer()) {
            (Tariff(_), Some(0)) => Some(1.into()),
            (Tariff(_), Some(4)) => Some(2.into()),
            (Tariff(_), _) => None,
            _ => Some(sum),
        }
    }
}

/// A meter is known by its records and not by its maker, since it is sold under several names.
pub(crate) fn recognise(telegram: &Telegram<'_>) -> Option<&'static Model> {
    let (records, _) =
        telegram.records().ok().filter(|_| telegram.medium() == Some(ELECTRICITY))?;
    MODELS.iter().find(|model| model.fits(&records))
}

pub(crate) const MAKER: &str = "Saia-Burgess";

/// The marks of either model, as `maker` sells it.
pub(crate) fn marks(maker: &str) -> Marks {
    Marks::new()
        .with_medium(Medium::Electricity)
        .with_maker(maker)
        .with_main_total("energy_total")
        .with_main_power("active_power")
}

/// The model that a plant file should name for this meter.
pub(crate) fn model_name(telegram: &Telegram<'_>) -> &'static str {
    recognise(telegram).map_or("generic", |model| model.name)
}

/// What the family means by its own VIFEs and by its second subunit.
pub(crate) fn refine(meaning: &mut Meaning, subunit: u64) {
    if (subunit, meaning.quantity.as_str()) == (1, "power") {
        (meaning.quantity, meaning.unit) = ("reactive_power".into(), "var".into());
    }
    meaning.details.retain(|detail| detail != "m00");
    for phase in
        meaning.details.iter_mut().filter(|detail| ["m01", "m02", "m03"].contains(&detail.as_str()))
    {
        *phase = phase.replace("m0", "l");
    }
}

impl Model {
    fn fits(&self, records: &[Record<'_>]) -> bool {
        self.points
            .iter()
            .all(|(_, source)| matches!(source, Tariff(_) | Raw(_)) || source.is_in(records))
            && !self.foreign.iter().any(|source| source.is_in(records))
    }

    pub(crate) fn len(&self) -> usize {
        self.points.len()
    }

    pub(crate) fn reset_code(&self, point: usize) -> Option<u8> {
        if let (_, Partial(_, code)) = self.points.get(point)? { Some(*code) } else { None }
    }

    pub(crate) fn points(&self) -> Vec<PointInfo> {
        let point = |(name, source): &(&str, Source)| {
            let mut point = PointInfo::number(*name, source.keys()[0].2.unit);
            point.counter =
                (point.unit == ENERGY.unit).then(|| Counter::new(1_000_000, self.most_power));
            point.with_access(if let Partial(..) = source { Access::Reset } else { Access::Read })
        };
        self.points.iter().map(point).collect()
    }

    /// `ignored_status` has the status bits that mean nothing on this meter.
    pub(crate) fn read(
        &self,
        telegram: &Telegram<'_>,
        ignored_status: u8,
        reading: &mut Reading,
    ) -> Result<()> {
        let stranger = || {
            let model = model_name(telegram);
            Error::wrong_device(format!(
                "it is not an {}, but {}. Try model = \"{model}\"",
                self.name.to_uppercase(),
                telegram.describe()
            ))
        };
        if telegram.medium() != Some(ELECTRICITY) {
            return Err(stranger());
        }
        reading.id = telegram.id().map(|id| id.to_string());
        read_status(telegram.status & !ignored_status, reading);
        let (records, _) = telegram.records()?;
        if reading.missing.is_some() || records.is_empty() && telegram.status != 0 {
            reading.missing = reading.missing.take().or(reading.fault.clone());
            return Ok(());
        }
        if !self.fits(&records) {
            return Err(stranger());
        }
        for (index, (_, source)) in
            self.points.iter().enumerate().filter(|(_, (_, source))| source.is_in(&records))
        {
            match source.value(&records) {
                Some(value) => reading.set(index, value),
                None => {
                    reading.set_bad(index, "the meter sends an error mark in place of the value")
                }
            }
        }
        Ok(())
    }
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
    let doubted = status & (PERMANENT_ERROR | APPLICATION_ERROR | REFRESH_NOT_READY);
    reading.doubt = reading.fault.clone().or(not_refreshed).map(|doubt| {
        let bits = Vec::from_iter((0..8).filter(|bit| doubted >> bit & 1 == 1));
        format!("{doubt}. If it counts rightly, set ignore_status = {bits:?}")
    });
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
        MODELS[0].read(&Telegram::parse(0x72, &data)?, 0, &mut reading).map(|()| reading)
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
    fn a_marker_is_no_value_and_costs_only_its_point() {
        let mut records = RECORDS;
        records[0] = &[0x84, 0x10, 0x04, 0xFF, 0xFF, 0xFF, 0xFF];
        records[2] = &[0x02, 0xFD, 0xC9, 0xFF, 0x01, 0xFF, 0xFF];
        records[4] = &[0x02, 0xAC, 0xFF, 0x01, 0x00, 0x80];
        assert_eq!(values(&reading(0, &records).unwrap()), ["0.07", "31.4", "-0.03"]);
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
