//! What the combinable VIFEs do to a record's meaning (EN 13757-3).

use super::{
    number::Domain,
    value::hex,
    vif::{Form, Meaning, TIME_UNITS},
};

/// What the codes from 20 to 38 divide or multiply the unit by.
const UNIT_SUFFIXES: &str = "/s /min /h /d /week /month /year /measurement /input0 /input1 /output0 /output1 \
                             /l /m^3 /kg /K /kWh /GJ /kW /Kl /V /A *s *s/V *s/A";

const SECOND_TABLE: u8 = 0x7C;
const MAKERS_OWN: u8 = 0x7F;

impl Meaning {
    /// Some codes appear in a point's name as hex although their meaning is known, because plant
    /// files refer to those names.
    pub(super) fn extended(mut self, mut extensions: &[u8]) -> Self {
        // A correction factor applies to the final value, wherever it stands among the VIFEs.
        let mut correction = 0;
        while let Some(code) = extensions.split_off_first().map(|code| code & 0x7F) {
            match code {
                0x70..=0x77 => correction += i32::from(code & 7) - 6,
                0x7D => correction += 3,
                SECOND_TABLE => {
                    self.combine_second(extensions.split_off_first().map_or(0, |code| code & 0x7F));
                }
                MAKERS_OWN => {
                    let codes = hex(std::mem::take(&mut extensions), "").to_lowercase();
                    self.details.push(format!("m{codes}"));
                }
                _ => self.combine(code),
            }
        }
        self.exponent += correction;
        self
    }

    fn combine(&mut self, code: u8) {
        let bit = |place: u8, words: [&'static str; 2]| words[usize::from(code >> place & 1)];
        let (limit, which, edge) =
            (bit(3, ["lower", "upper"]), bit(2, ["first", "last"]), bit(0, ["begin", "end"]));
        let in_hex = format!("x{code:02x}");
        match code {
            0x00 => {}
            0x01..=0x0F | 0x15..=0x1C => {
                let error = record_error(code);
                self.record_error = Some(format!("the meter reports {error} (VIFE {code:02X})"));
            }
            // An average; a value during a lower or an upper limit's excess; leakage; overflow.
            0x12 | 0x68 | 0x6C | 0x69 | 0x6D => self.derive(in_hex),
            // The data has the content that the standard gives it.
            0x1D => self.details.push(in_hex),
            0x13 => self.replace("inverse_profile", Form::Profile),
            0x1E => self.replace("register_profile", Form::Profile),
            0x1F => self.replace("profile", Form::Profile),
            0x20..=0x38 => self.extend_unit(usize::from(code - 0x20)),
            0x39 => self.replace("start", Form::Date),
            0x3A => self.details.push("uncorrected".into()),
            0x3B => self.details.push("forward".into()),
            0x3C => self.details.push("backward".into()),
            0x3D => {
                self.replace("non_metric", Form::Number(Domain::Signed));
                self.refuse("VIFE 3D (non-metric units)");
            }
            0x3E => self.details.push("at_base_conditions".into()),
            0x3F => self.replace("obis", Form::Obis),
            0x40 | 0x48 => self.derive(format!("{limit}_limit")),
            0x41 | 0x49 => {
                self.replace(format!("{limit}_limit_count"), Form::Number(Domain::Unsigned));
            }
            0x42..=0x4F if code & 2 != 0 => {
                self.replace(format!("{limit}_limit_{which}_{edge}"), Form::Date);
            }
            0x50..=0x5F => self.make_duration(format!("{limit}_limit_{which}_duration"), code),
            0x60..=0x67 => self.make_duration(format!("{which}_duration"), code),
            0x6A | 0x6B | 0x6E | 0x6F => self.replace(format!("{which}_{edge}"), Form::Date),
            0x78..=0x7B => {
                self.exponent += i32::from(code & 3) - 3;
                self.derive("offset");
            }
            0x7E => self.derive("future"),
            _ => {
                self.derive(in_hex);
                self.refuse(&format!("VIFE {code:02X}"));
            }
        }
    }

    /// A code of the table that VIFE FC leads to.
    fn combine_second(&mut self, code: u8) {
        let in_hex = format!("x7c{code:02x}");
        match code {
            0x01..=0x03 => self.details.push(format!("l{code}")),
            // The neutral; between two phases; a quadrant; the sum of both directions.
            0x04..=0x0B | 0x10 => self.details.push(in_hex),
            // Import less export, which may fall, and may well be -1.
            0x0C => {
                if self.form == Form::Number(Domain::Total) {
                    self.form = Form::Number(Domain::Signed);
                }
                self.derive(in_hex);
            }
            // A second sensor; a register of higher resolution; the direction of communication.
            0x0E | 0x0F | 0x14 | 0x15 => self.derive(in_hex),
            0x11 => {
                if let Form::Number(domain) = &mut self.form {
                    *domain = Domain::Unsigned;
                }
                self.details.push(in_hex);
            }
            0x12 => self.replace(in_hex, Form::Number(Domain::Bits)),
            _ => {
                self.derive(in_hex);
                self.refuse(&format!("VIFE FC {code:02X}"));
            }
        }
    }

    /// The value keeps its unit, but is no running total.
    fn derive(&mut self, detail: impl Into<String>) {
        self.details.push(detail.into());
        self.is_cumulative = false;
    }

    /// The value is something about the quantity, and has neither its unit nor its scale.
    fn replace(&mut self, detail: impl Into<String>, form: Form) {
        (self.unit, self.form, self.factor, self.exponent) = (String::new(), form, 1, 0);
        self.is_measurement = false;
        self.derive(detail);
    }

    fn make_duration(&mut self, detail: String, code: u8) {
        self.replace(detail, Form::Number(Domain::NotNegative));
        (self.unit, self.factor) = ("s".into(), TIME_UNITS[usize::from(code & 3)].0);
    }

    fn extend_unit(&mut self, place: usize) {
        let suffix = UNIT_SUFFIXES.split_whitespace().nth(place).unwrap_or_default();
        self.unit += suffix;
        let words = suffix.replace('*', "times_").replace('/', "per_").replace('^', "");
        self.derive(words.to_lowercase());
    }
}

fn record_error(code: u8) -> &'static str {
    match code {
        0x01 => "too many DIFEs",
        0x02 => "that it has no such storage number",
        0x03 => "that it has no such subunit",
        0x04 => "that it has no such tariff",
        0x05 => "that it has no such function",
        0x06 => "that it has no such class of data",
        0x07 => "that it has no such size of data",
        0x0B => "too many VIFEs",
        0x0C => "an illegal group of VIFs",
        0x0D => "an illegal exponent",
        0x0E => "that the VIF doesn't match the DIF",
        0x0F => "that it has no such action",
        0x15 => "that no data is available",
        0x16 => "an overflow",
        0x17 => "an underflow",
        0x18 => "a data error",
        0x1C => "that the record ends early",
        _ => "an error with a reserved code",
    }
}
