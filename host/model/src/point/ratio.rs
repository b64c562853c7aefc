//! A current transformer's ratio: what it multiplies, and how.

use std::{fmt, str::FromStr};

use scanloop_sdk::{
    Decimal, Value, ValueKind,
    driver::{Counter, Medium, PointInfo},
};

/// The units of currents, powers and energies, without a prefix and in lower case.
const UNITS_BEHIND_A_TRANSFORMER: [&str; 10] =
    ["a", "ah", "w", "wh", "var", "varh", "va", "vah", "j", "j/h"];

/// What a device's currents, powers and energies are multiplied by. It is above 0, and by default 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ratio(Decimal);

impl Default for Ratio {
    fn default() -> Self {
        Self::ONE
    }
}

impl Ratio {
    /// That of a device without a transformer.
    pub const ONE: Self = Self(Decimal::ONE);

    /// `None` unless it is from 0.000001 to 1,000,000 with at most six decimal places.
    pub fn new(factor: Decimal) -> Option<Self> {
        // Without trailing zeros, which would pass for a finer step in each product.
        let factor: Decimal = factor.to_string().parse().ok()?;
        let is_sane =
            factor > Decimal::ZERO && factor <= 1_000_000.into() && factor.parts().1 >= -6;
        is_sane.then_some(Self(factor))
    }

    /// The number itself.
    pub fn factor(self) -> Decimal {
        self.0
    }

    /// Whether a ratio multiplies this point of a device with this medium. The driver's word counts.
    /// Without it, the point must be a current, a power or an energy, and the device no meter of
    /// something else than electricity.
    pub fn concerns(point: &PointInfo, medium: Option<Medium>) -> bool {
        let by_unit = || {
            let unit = point.unit.replace([' ', '·', '*', '.'], "").to_ascii_lowercase();
            let unit = unit.strip_prefix(['m', 'k', 'g']).unwrap_or(&unit);
            matches!(medium, None | Some(Medium::Electricity | Medium::Other))
                && UNITS_BEHIND_A_TRANSFORMER.contains(&unit)
        };
        point.kind == ValueKind::Number && point.follows_ratio.unwrap_or_else(by_unit)
    }

    /// The exact product, or `None` if it has too many digits.
    pub fn times(self, number: Decimal) -> Option<Decimal> {
        let ((digits, exponent), (own_digits, own_exponent)) = (number.parts(), self.0.parts());
        Decimal::scaled(digits.checked_mul(own_digits)?, exponent + own_exponent)
    }

    /// What flows in the installation when the device says `value`.
    pub fn to_primary(self, value: &Value) -> Option<Value> {
        match value {
            Value::Decimal(number) => self.times(*number).map(Value::from),
            // By way of its shortest digits, so that 0.1 × 3 is 0.3.
            Value::Float(number) => {
                let text = format!("{number:e}");
                let Some((digits, exponent)) = text.split_once('e') else {
                    return Some(value.clone());
                };
                let product = self.times(digits.parse().ok()?)?;
                format!("{product}e{exponent}").parse::<f64>().ok().map(Value::from)
            }
            other => Some(other.clone()),
        }
    }

    /// What the device must be told, for `value` in the installation.
    pub fn to_secondary(self, value: &Value) -> Option<Value> {
        match value {
            _ if self == Self::ONE => Some(value.clone()),
            Value::Decimal(number) => number.checked_div(self.0).map(Value::from),
            Value::Float(number) => Some((number / self.0.to_f64()).into()),
            other => Some(other.clone()),
        }
    }

    /// The limits of a counter whose values are multiplied. One that no longer fits is unknown.
    pub fn limits_to_primary(self, counter: &Counter) -> Counter {
        map_limits(counter, |limit| self.times(limit))
    }

    /// The device's own limits again.
    pub fn limits_to_secondary(self, counter: &Counter) -> Counter {
        map_limits(counter, |limit| limit.checked_div(self.0))
    }
}

fn map_limits(counter: &Counter, change: impl Fn(Decimal) -> Option<Decimal>) -> Counter {
    let mut changed = counter.clone();
    changed.rollover = counter.rollover.and_then(&change);
    changed.max_per_hour = counter.max_per_hour.and_then(&change);
    changed
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Reads `40`, or `200/5` and `200:5` as on a transformer's plate.
impl FromStr for Ratio {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (primary, secondary) = text.split_once(['/', ':']).unwrap_or((text, "1"));
        let number =
            |text: &str| text.trim().parse::<Decimal>().ok().filter(|n| *n > Decimal::ZERO);
        let factor = || number(primary)?.checked_div(number(secondary)?);
        factor().and_then(Self::new).ok_or(
            "`ratio` must be above 0 and at most 1000000, with up to six decimal places. For a \
             transformer of 200 A to 5 A, write 40 or \"200/5\"",
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ratio(text: &str) -> Ratio {
        text.parse().unwrap()
    }

    #[test]
    fn a_ratio_is_a_number_or_what_the_plate_says() {
        assert_eq!(["40.0", "200/5", " 200 : 5"].map(ratio), [ratio("40"); 3]);
        for wrong in ["0", "-40", "-200/-5", "200/0", "100/3", "1000001", "forty", ""] {
            assert!(wrong.parse::<Ratio>().is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_product_is_exact_or_absent() {
        let decimal = |text: &str| Value::from(text.parse::<Decimal>().unwrap());
        assert_eq!(ratio("2.5").to_primary(&decimal("9123.51")), Some(decimal("22808.775")));
        assert_eq!(ratio("3").to_primary(&0.1.into()), Some(0.3.into()));
        assert_eq!(ratio("2").to_primary(&1e300.into()), Some(2e300.into()));
        assert_eq!(ratio("2.5").to_primary(&decimal("0.0000000000000000000000000001")), None);
    }

    #[test]
    fn it_multiplies_currents_powers_and_energies_unless_the_driver_knows_better() {
        let concerns = |unit| Ratio::concerns(&PointInfo::number("x", unit), None);
        assert!(
            ["A", "mA", "kW", "MWh", "kvar", "kVArh", "VA", "kW·h", "kW h"]
                .into_iter()
                .all(concerns)
        );
        assert!(!["V", "kV", "Hz", "", "m^3", "m", "h", "kPa", "%"].into_iter().any(concerns));
        let energy = PointInfo::number("x", "kWh");
        assert!(!Ratio::concerns(&energy, Some(Medium::Heat)));
        assert!(!Ratio::concerns(&energy.with_follows_ratio(false), None));
        assert!(Ratio::concerns(&PointInfo::number("x", "%").with_follows_ratio(true), None));
    }
}
