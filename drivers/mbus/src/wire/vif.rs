//! What a record's VIF and VIFEs mean (EN 13757-3, the primary, FB, FD and combinable tables).

/// How a record's number becomes a value in the meaning's unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scale {
    /// Times the factor, and times ten to the exponent.
    Number(i64, i32),
    /// Flags, versions and codes have no sign.
    Unsigned,
    Date,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Meaning {
    pub quantity: String,
    pub unit: String,
    pub scale: Scale,
    /// What the VIFEs add, each as a word.
    pub details: Vec<String>,
    /// The meter marks the value as wrong or missing.
    pub is_invalid: bool,
}

#[derive(Clone, Copy)]
enum Rule {
    /// The exponent of the row's first code. Each later code is ten times more.
    Ten(i32),
    Times(i64, i32),
    /// The place in `TIME_UNITS` of the row's first code.
    Time(usize),
    Plain,
    Date,
}
use Rule::{Date, Plain, Ten, Time, Times};

const TIME_UNITS: [(i64, &str); 6] =
    [(1, "s"), (60, "s"), (3600, "s"), (86_400, "s"), (1, "month"), (1, "year")];

/// The first code, the number of codes, the quantity, the unit and the rule.
type Row = (u8, u8, &'static str, &'static str, Rule);

const PRIMARY: &[Row] = &[
    (0x00, 8, "energy", "Wh", Ten(-3)),
    (0x08, 8, "energy", "J", Ten(0)),
    (0x10, 8, "volume", "m^3", Ten(-6)),
    (0x18, 8, "mass", "kg", Ten(-3)),
    (0x20, 4, "on_time", "", Time(0)),
    (0x24, 4, "operating_time", "", Time(0)),
    (0x28, 8, "power", "W", Ten(-3)),
    (0x30, 8, "power", "J/h", Ten(0)),
    (0x38, 8, "volume_flow", "m^3/h", Ten(-6)),
    (0x40, 8, "volume_flow", "m^3/h", Times(60, -7)),
    (0x48, 8, "volume_flow", "m^3/h", Times(3600, -9)),
    (0x50, 8, "mass_flow", "kg/h", Ten(-3)),
    (0x58, 4, "flow_temperature", "°C", Ten(-3)),
    (0x5C, 4, "return_temperature", "°C", Ten(-3)),
    (0x60, 4, "temperature_difference", "K", Ten(-3)),
    (0x64, 4, "external_temperature", "°C", Ten(-3)),
    (0x68, 4, "pressure", "bar", Ten(-3)),
    (0x6C, 1, "date", "", Date),
    (0x6D, 1, "date_time", "", Date),
    (0x6E, 1, "heat_cost_units", "", Ten(0)),
    (0x70, 4, "averaging_duration", "", Time(0)),
    (0x74, 4, "actuality_duration", "", Time(0)),
    (0x78, 1, "fabrication_number", "", Plain),
    (0x79, 1, "identification", "", Plain),
    (0x7A, 1, "bus_address", "", Plain),
];

const FB: &[Row] = &[
    (0x00, 2, "energy", "Wh", Ten(5)),
    (0x02, 2, "reactive_energy", "varh", Ten(3)),
    (0x04, 2, "apparent_energy", "VAh", Ten(3)),
    (0x08, 2, "energy", "J", Ten(8)),
    (0x0C, 4, "energy", "cal", Ten(5)),
    (0x10, 2, "volume", "m^3", Ten(2)),
    (0x14, 4, "reactive_power", "var", Ten(0)),
    (0x18, 2, "mass", "kg", Ten(5)),
    (0x1A, 2, "relative_humidity", "%", Ten(-1)),
    (0x20, 1, "volume", "ft^3", Ten(0)),
    (0x21, 1, "volume", "ft^3", Ten(-1)),
    (0x22, 2, "volume", "gal", Ten(-1)),
    (0x24, 1, "volume_flow", "gal/h", Times(60, -3)),
    (0x25, 1, "volume_flow", "gal/h", Times(60, 0)),
    (0x26, 1, "volume_flow", "gal/h", Ten(0)),
    (0x28, 2, "power", "W", Ten(5)),
    (0x2A, 1, "phase_voltage_voltage", "°", Ten(-1)),
    (0x2B, 1, "phase_voltage_current", "°", Ten(-1)),
    (0x2C, 4, "frequency", "Hz", Ten(-3)),
    (0x30, 2, "power", "J/h", Ten(8)),
    (0x34, 4, "apparent_power", "VA", Ten(0)),
    (0x58, 4, "flow_temperature", "°F", Ten(-3)),
    (0x5C, 4, "return_temperature", "°F", Ten(-3)),
    (0x60, 4, "temperature_difference", "°F", Ten(-3)),
    (0x64, 4, "external_temperature", "°F", Ten(-3)),
    (0x70, 4, "temperature_limit", "°F", Ten(-3)),
    (0x74, 4, "temperature_limit", "°C", Ten(-3)),
    (0x78, 8, "cumulated_maximum_power", "W", Ten(-3)),
];

const FD: &[Row] = &[
    (0x00, 4, "credit", "", Ten(-3)),
    (0x04, 4, "debit", "", Ten(-3)),
    (0x24, 6, "storage_interval", "", Time(0)),
    (0x2C, 4, "time_since_readout", "", Time(0)),
    (0x30, 1, "tariff_start", "", Date),
    (0x31, 3, "tariff_duration", "", Time(1)),
    (0x34, 6, "tariff_period", "", Time(0)),
    (0x3A, 1, "dimensionless", "", Ten(0)),
    (0x3C, 4, "transmission_period", "", Time(0)),
    (0x40, 16, "voltage", "V", Ten(-9)),
    (0x50, 16, "current", "A", Ten(-12)),
    (0x68, 4, "time_since_cumulation", "", Time(2)),
    (0x6C, 4, "battery_operating_time", "", Time(2)),
    (0x70, 1, "battery_change", "", Date),
    (0x71, 1, "radio_level", "dBm", Ten(0)),
    (0x74, 1, "battery_remaining", "", Time(3)),
];

/// The FD table's plain numbers, as runs of names from a first code.
const FD_NAMES: &[(u8, &str)] = &[
    (
        0x08,
        "access_number medium manufacturer parameter_set model_version hardware_version firmware_version software_version",
    ),
    (
        0x10,
        "customer_location customer user_code operator_code system_code developer_code password error_flags error_mask",
    ),
    (
        0x19,
        "security_key digital_output digital_input baud_rate response_delay retries remote_control first_storage",
    ),
    (0x21, "last_storage storage_block_size tariff_descriptor"),
    (0x2A, "operator_data second"),
    (0x3B, "wireless_container"),
    (
        0x60,
        "reset_counter cumulation_counter control_signal day_of_week week_number day_change parameter_state supplier_information",
    ),
    (0x72, "daylight_saving listening_window"),
    (0x75, "stop_counter manufacturer_container"),
];

/// What the combinable codes from 20 to 38 divide or multiply the unit by.
const UNIT_SUFFIXES: &str = "/s /min /h /d /week /month /year /measurement /input0 /input1 /output0 /output1 \
                             /l /m^3 /kg /K /kWh /GJ /kW /Kl /V /A *s *s/V *s/A";

pub(crate) fn hex(bytes: &[u8], between: &str) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(between)
}

/// Text is sent with its last character first, in ISO 8859-1.
pub(crate) fn text(bytes: &[u8]) -> String {
    bytes
        .iter()
        .rev()
        .map(|byte| char::from(*byte))
        .collect::<String>()
        .trim_matches(['\0', ' '])
        .into()
}

impl Meaning {
    pub(crate) fn new(quantity: &str, unit: &str, scale: Scale) -> Self {
        Self {
            quantity: quantity.into(),
            unit: unit.into(),
            scale,
            details: Vec::new(),
            is_invalid: false,
        }
    }

    pub(crate) fn of(vib: &[u8]) -> Self {
        let raw = |quantity| Self {
            details: vec![hex(vib, "").to_lowercase()],
            ..Self::new(quantity, "", Scale::Number(1, 0))
        };
        let (known, extensions) = match *vib {
            [0xFB, code, ref rest @ ..] => (Self::look_up(FB, code), rest),
            [0xFD, code, ref rest @ ..] => {
                (Self::look_up(FD, code).or_else(|| Self::plain_fd(code)), rest)
            }
            [0x7C | 0xFC, length, ref rest @ ..] => {
                let (name, rest) = rest.split_at_checked(length.into()).unwrap_or_default();
                (Some(Self::new(&text(name), "", Scale::Number(1, 0))), rest)
            }
            [0x7F | 0xFF, ..] | [] => return raw("manufacturer_specific"),
            [code, ref rest @ ..] => (Self::look_up(PRIMARY, code), rest),
        };
        known.map_or_else(|| raw("unknown"), |meaning| meaning.extended(extensions))
    }

    fn look_up(table: &[Row], code: u8) -> Option<Self> {
        let code = code & 0x7F;
        let &(first, _, quantity, unit, rule) =
            table.iter().find(|row| (row.0..row.0 + row.1).contains(&code))?;
        let step = code - first;
        let (unit, scale) = match rule {
            Ten(exponent) => (unit, Scale::Number(1, exponent + i32::from(step))),
            Times(factor, exponent) => (unit, Scale::Number(factor, exponent + i32::from(step))),
            Time(place) => TIME_UNITS
                .get(place + usize::from(step))
                .map(|(factor, unit)| (*unit, Scale::Number(*factor, 0)))?,
            Plain => (unit, Scale::Unsigned),
            Date => (unit, Scale::Date),
        };
        Some(Self::new(quantity, unit, scale))
    }

    fn plain_fd(code: u8) -> Option<Self> {
        let mut names = FD_NAMES.iter().flat_map(|(first, names)| (*first..).zip(names.split(' ')));
        names
            .find(|(known, _)| *known == code & 0x7F)
            .map(|(_, name)| Self::new(name, "", Scale::Unsigned))
    }

    fn extended(mut self, mut extensions: &[u8]) -> Self {
        while let Some(code) = extensions.split_off_first().map(|code| code & 0x7F) {
            let detail = match code {
                0x7C => match extensions.split_off_first().map_or(0, |code| code & 0x7F) {
                    phase @ 1..=3 => format!("l{phase}"),
                    other => format!("x7c{other:02x}"),
                },
                // The maker's own codes run to the end.
                0x7F => format!("m{}", hex(std::mem::take(&mut extensions), "").to_lowercase()),
                _ => self.combine(code),
            };
            self.details.extend(Some(detail).filter(|detail| !detail.is_empty()));
        }
        self
    }

    /// Applies a combinable VIFE, and gives its word, if it has one.
    fn combine(&mut self, code: u8) -> String {
        let bit = |place: u8, words: [&'static str; 2]| words[usize::from(code >> place & 1)];
        let (limit, which, edge) =
            (bit(3, ["lower", "upper"]), bit(2, ["first", "last"]), bit(0, ["begin", "end"]));
        let duration = ("s", Scale::Number(TIME_UNITS[usize::from(code & 3)].0, 0));
        let shifted = |by| {
            if let Scale::Number(factor, exponent) = self.scale {
                Scale::Number(factor, exponent + by)
            } else {
                self.scale
            }
        };
        let (word, (unit, scale)) = match code {
            0x00 => return String::new(),
            0x01..=0x0F | 0x15..=0x18 | 0x1C => {
                self.is_invalid = true;
                return String::new();
            }
            0x20..=0x38 => {
                let suffix = UNIT_SUFFIXES
                    .split_whitespace()
                    .nth(usize::from(code - 0x20))
                    .unwrap_or_default();
                self.unit += suffix;
                return suffix
                    .replace('*', "times_")
                    .replace('/', "per_")
                    .replace('^', "")
                    .to_lowercase();
            }
            0x39 => ("start".into(), ("", Scale::Date)),
            0x3A => return "uncorrected".into(),
            0x3B => return "forward".into(),
            0x3C => return "backward".into(),
            // The table of these units depends on the medium, so the number is left as it is.
            0x3D => ("non_metric".into(), ("", Scale::Number(1, 0))),
            0x3E => return "at_base_conditions".into(),
            0x40 | 0x48 => return format!("{limit}_limit"),
            0x41 | 0x49 => (format!("{limit}_limit_count"), ("", Scale::Unsigned)),
            0x42..=0x4F if code & 2 != 0 => {
                (format!("{limit}_limit_{which}_{edge}"), ("", Scale::Date))
            }
            0x50..=0x5F => (format!("{limit}_limit_{which}_duration"), duration),
            0x60..=0x67 => (format!("{which}_duration"), duration),
            0x6A..=0x6F if code & 2 != 0 => (format!("{which}_{edge}"), ("", Scale::Date)),
            0x70..=0x77 => (String::new(), (&*self.unit, shifted(i32::from(code & 7) - 6))),
            0x78..=0x7B => ("offset".into(), (&*self.unit, shifted(i32::from(code & 3) - 3))),
            0x7D => (String::new(), (&*self.unit, shifted(3))),
            0x7E => return "future".into(),
            _ => return format!("x{code:02x}"),
        };
        (self.unit, self.scale) = (unit.to_owned(), scale);
        word
    }
}
