//! The data records that each model sends on M-Bus (the data sheets, and EN 13757-3).

use crate::{
    Model, Shown,
    bcd::bcd,
    model::{LOGGED_MONTHS, SECOND_TARIFF, logged_total},
};

const MORE_FOLLOWS: u8 = 0x1F;

/// Writes numbers, or each data type's marker for "no value" in their place.
#[derive(Clone, Copy)]
pub(crate) struct Writer {
    pub sends_markers: bool,
}

impl Model {
    pub(crate) fn medium(self) -> u8 {
        match self {
            Self::Heat => 0x04,
            Self::Water => 0x07,
            _ => 0x02,
        }
    }

    /// How many telegrams one read takes.
    pub(crate) fn telegrams(self) -> u8 {
        match self {
            Self::Heat => 2,
            Self::Logger => LOGGED_MONTHS + 2,
            _ => 1,
        }
    }
}

impl Writer {
    /// The records of the telegram at `place`, counted from 0.
    pub(crate) fn records(self, model: Model, place: u8, shown: &Shown) -> Vec<u8> {
        let values = shown.values;
        let tariff_1 = || [self.counter(0x10, values.total), self.counter(0x11, values.partial)];
        let records = match (model, place) {
            (Model::Ald1 | Model::Ald1b5, _) => vec![tariff_1().concat(), self.phase(1, shown)],
            (Model::Ale3, _) => vec![
                tariff_1().concat(),
                self.counter(0x20, SECOND_TARIFF),
                self.counter(0x21, shown.second_partial),
                self.phase(1, shown),
                self.phase(2, shown),
                self.phase(3, shown),
                vec![0x02, 0xFF, 0x68, 0, 0],
                self.powers(0, 3, shown),
                vec![0x01, 0xFF, 0x13, if self.sends_markers { 0x80 } else { 0 }],
            ],
            // Energy, and a flow temperature of 65.5 °C.
            (Model::Heat, 0) => vec![
                self.bcd(&[0x0C, 0x04], values.total),
                self.short(&[0x02, 0x5A], 655),
                vec![MORE_FOLLOWS],
            ],
            // Volume in litres, and the stored date 2025-12-31.
            (Model::Heat, _) => {
                vec![self.bcd(&[0x0C, 0x13], values.partial), vec![0x42, 0x6C, 0x3F, 0x3C]]
            }
            (Model::Water, _) => vec![
                // Litres, and litres an hour.
                self.long(&[0x04, 0x13], values.total),
                self.short(&[0x02, 0x3B], values.active_power),
                // A due date of every 1 January, and two stored totals that were never filled.
                vec![0x42, 0xEC, 0x7E, 0xE1, 0xF1],
                vec![0x44, 0x13, 0xFF, 0xFF, 0xFF, 0xFF, 0x42, 0x6C, 0xFF, 0xFF],
                vec![0x84, 0x01, 0x13, 0x00, 0x00, 0x00, 0x80],
                // It has no thermometer, and sends nines as the value during an error.
                vec![0x3A, 0x5A, 0x99, 0x99],
            ],
            (Model::Logger, 0) => vec![
                self.long(&[0x84, 0x10, 0x04], values.total),
                self.short(&[0x02, 0x2C], values.active_power),
                vec![MORE_FOLLOWS],
            ],
            // A storage number has its lowest bit in the DIF, and the next four in the DIFE.
            (Model::Logger, month @ 1..=LOGGED_MONTHS) => vec![
                self.long(&[0x84 | (month & 1) << 6, month >> 1, 0x04], logged_total(month)),
                vec![MORE_FOLLOWS],
            ],
            (Model::Logger, _) => vec![self.long(&[0x84, 0x20, 0x04], SECOND_TARIFF)],
        };
        records.concat()
    }

    /// Type A signals an error with digits above 9.
    fn bcd(self, codes: &[u8], number: u32) -> Vec<u8> {
        [codes, &if self.sends_markers { [0xEE; 4] } else { bcd(number) }].concat()
    }

    /// Type B's marker is its lowest number.
    fn short(self, codes: &[u8], number: i16) -> Vec<u8> {
        [codes, &if self.sends_markers { i16::MIN } else { number }.to_le_bytes()].concat()
    }

    fn long(self, codes: &[u8], number: u32) -> Vec<u8> {
        [codes, &if self.sends_markers { i32::MIN } else { number as i32 }.to_le_bytes()].concat()
    }

    fn counter(self, dife: u8, count: u32) -> Vec<u8> {
        self.bcd(&[0x8C, dife, 0x04], count)
    }

    fn phase(self, number: u8, shown: &Shown) -> Vec<u8> {
        let volts = shown.values.voltage + u16::from(number) - 1;
        [
            self.short(&[0x02, 0xFD, 0xC9, 0xFF, number], volts as i16),
            self.short(&[0x02, 0xFD, 0xDB, 0xFF, number], shown.values.current as i16),
            self.powers(number, 1, shown),
        ]
        .concat()
    }

    /// Phase 0 is the sum of the phases.
    fn powers(self, phase: u8, times: i16, Shown { values, .. }: &Shown) -> Vec<u8> {
        [
            self.short(&[0x02, 0xAC, 0xFF, phase], values.active_power.saturating_mul(times)),
            self.short(
                &[0x82, 0x40, 0xAC, 0xFF, phase],
                values.reactive_power.saturating_mul(times),
            ),
        ]
        .concat()
    }
}
