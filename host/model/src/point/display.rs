//! The units in which people see values. Files and other systems always get a point's own unit.

use scanloop_sdk::{
    Decimal, Value,
    driver::{Access, Medium, PointInfo},
};
use serde::{Deserialize, Serialize};

/// Each unit that is shown as another, and its divisor as digits and an exponent.
type Conversions = [(&'static str, &'static str, (i128, i32))];

/// Nobody reads a bill in joules.
const ALWAYS: &Conversions = &[
    ("J", "kWh", (36, 5)),
    ("kJ", "kWh", (36, 2)),
    ("MJ", "kWh", (36, -1)),
    ("GJ", "kWh", (36, -4)),
    ("J/h", "kW", (36, 5)),
    ("kJ/h", "kW", (36, 2)),
    ("MJ/h", "kW", (36, -1)),
    ("GJ/h", "kW", (36, -4)),
];
/// So that all meters of one medium can be compared. The times that they give are mostly of operation.
const OF_METERS: &Conversions = &[
    ("Wh", "kWh", (1, 3)),
    ("MWh", "kWh", (1, -3)),
    ("W", "kW", (1, 3)),
    ("MW", "kW", (1, -3)),
    ("s", "h", (36, 2)),
];
/// A time that counts up is one of operation on any device.
const OF_COUNTERS: &Conversions = &[("s", "h", (36, 2)), ("min", "h", (6, 1))];

/// How a point's values are shown on the page and in tables.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DisplayUnit {
    /// Such as `m³` or `kWh`.
    pub unit: String,
    /// A value is divided by it.
    pub divisor: Decimal,
}

impl DisplayUnit {
    /// `medium` is that of the point's device. A point that can be set keeps the unit in which it is set.
    pub fn of(point: &PointInfo, medium: Option<Medium>) -> Self {
        let tables =
            [(ALWAYS, true), (OF_METERS, medium.is_some()), (OF_COUNTERS, point.counter.is_some())];
        let converted = tables
            .into_iter()
            .filter(|(_, applies)| *applies && point.access != Access::State)
            .flat_map(|(table, _)| table)
            .find(|(from, ..)| *from == point.unit)
            .and_then(|(_, unit, (digits, exponent))| {
                Some(Self { unit: (*unit).into(), divisor: Decimal::scaled(*digits, *exponent)? })
            });
        converted.unwrap_or_else(|| Self {
            unit: point.unit.replace("^3", "³").replace("^2", "²"),
            divisor: Decimal::ONE,
        })
    }

    /// The value in this unit, without the unit. A quotient that has no end is marked with `≈`, and ends
    /// at the first place that a step of the value's last digit moves. `format.js` does the same for the page.
    pub fn text(&self, value: &Value) -> String {
        match value {
            Value::Decimal(_) | Value::Float(_) if self.divisor != Decimal::ONE => {
                // Through its text, a number has no trailing zeros and a float its shortest digits.
                let quotient =
                    value.to_string().parse().ok().and_then(|number| self.divide(number));
                let roughly = || value.as_f64().unwrap_or_default() / self.divisor.to_f64();
                quotient.unwrap_or_else(|| format!("≈{:.3e}", roughly()))
            }
            _ => value.to_string(),
        }
    }

    fn divide(&self, number: Decimal) -> Option<String> {
        let quotient = number.checked_div(self.divisor)?;
        let (digits, exponent) = significant(number);
        let (divisor, divisor_exponent) = significant(self.divisor);
        // The quotient ends if the divisor has no factor left but those of ten.
        if digits.checked_mul(100)? % divisor == 0 {
            return Some(quotient.to_string());
        }
        let places = (divisor_exponent + divisor.ilog10() as i32 + 1 - exponent).max(0);
        Some(format!("≈{}", quotient.round(places.unsigned_abs())))
    }
}

/// Its digits without trailing zeros, and their exponent.
fn significant(number: Decimal) -> (i128, i32) {
    let (mut digits, mut exponent) = number.parts();
    while digits != 0 && digits % 10 == 0 {
        (digits, exponent) = (digits / 10, exponent + 1);
    }
    (digits, exponent)
}

#[cfg(test)]
mod tests {
    use scanloop_sdk::driver::Counter;

    use super::*;

    fn shown(point: &PointInfo, medium: Option<Medium>, number: &str) -> String {
        let display = DisplayUnit::of(point, medium);
        format!("{} {}", display.text(&number.parse::<Decimal>().unwrap().into()), display.unit)
    }

    /// A kWh is 3.6 MJ.
    #[test]
    fn a_quotient_is_exact_or_marked_and_no_finer_than_the_meter() {
        for (number, unit, expected) in [
            ("2880000000", "J", "800 kWh"),
            ("9000000", "J", "2.5 kWh"),
            ("12345000000", "J", "≈3429.2 kWh"),
            ("12.35", "GJ", "≈3431 kWh"),
            ("5", "GJ", "≈1389 kWh"),
            ("-1000000", "J/h", "≈-0.3 kW"),
            ("0", "J", "0 kWh"),
            ("12.345", "MWh", "12345 kWh"),
            ("1234", "W", "1.234 kW"),
            ("0.007", "m^3", "0.007 m³"),
            ("1.5", "m^3/h", "1.5 m³/h"),
            ("31536000", "s", "8760 h"),
            ("3660", "s", "≈1.017 h"),
        ] {
            let counter = PointInfo::number("x", unit).with_counter(Counter::default());
            assert_eq!(shown(&counter, Some(Medium::Heat), number), expected);
        }
    }

    #[test]
    fn a_set_point_and_an_unmarked_devices_delays_and_watts_keep_their_units() {
        assert_eq!(shown(&PointInfo::number("delay", "s"), None, "15"), "15 s");
        let limit = PointInfo::number("limit", "W");
        assert_eq!(shown(&limit, None, "500"), "500 W");
        let limit = limit.with_access(Access::State);
        assert_eq!(shown(&limit, Some(Medium::Electricity), "500"), "500 W");
    }
}
