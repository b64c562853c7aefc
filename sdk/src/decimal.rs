//! Exact decimal numbers.

use std::{fmt, str::FromStr};

use rust_decimal::prelude::{FromPrimitive, ToPrimitive};
use serde::{Deserialize, Serialize};

use crate::Error;

/// An exact decimal number of up to 28 digits. Meters count in decimal steps and tenants are billed
/// from them, so `0.1 + 0.2` must be `0.3`.
///
/// ```
/// # use scanloop_sdk::Decimal;
/// let energy = Decimal::scaled(912_351, -2).unwrap();
/// assert_eq!(energy.to_string(), "9123.51");
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Decimal(rust_decimal::Decimal);

impl Decimal {
    /// Zero.
    pub const ZERO: Self = Self(rust_decimal::Decimal::ZERO);
    /// One.
    pub const ONE: Self = Self(rust_decimal::Decimal::ONE);

    /// `digits` × 10^`exponent`, or `None` where that doesn't fit exactly.
    pub fn scaled(digits: i128, exponent: i32) -> Option<Self> {
        let (digits, places) = match u32::try_from(exponent) {
            Ok(zeros) => (digits.checked_mul(10i128.checked_pow(zeros)?)?, 0),
            Err(_) => (digits, exponent.unsigned_abs()),
        };
        rust_decimal::Decimal::try_from_i128_with_scale(digits, places).ok().map(Self)
    }

    /// The digits and the exponent that [`Decimal::scaled`] turns into this number. The exponent is
    /// between -28 and 0.
    pub fn parts(self) -> (i128, i32) {
        (self.0.mantissa(), -(self.0.scale() as i32))
    }

    /// The short decimal that `value` stands for, or `None` if it is not finite or too large.
    pub fn from_f64(value: f64) -> Option<Self> {
        rust_decimal::Decimal::from_f64(value).map(Self)
    }

    /// The nearest float.
    pub fn to_f64(self) -> f64 {
        // Dividing two exact floats rounds once, so 0.3 gives the float that prints as 0.3.
        let (digits, places) = (self.0.mantissa(), self.0.scale());
        if digits.unsigned_abs() < 1 << f64::MANTISSA_DIGITS && places <= 18 {
            return digits as i64 as f64 / 10u64.pow(places) as f64;
        }
        self.0.to_f64().unwrap_or(f64::NAN)
    }

    /// The number as an integer, if it is whole.
    pub fn to_integer(self) -> Option<i128> {
        self.0.is_integer().then(|| self.0.to_i128()).flatten()
    }

    /// The sum, or `None` on overflow.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        self.0.checked_add(other.0).map(Self)
    }

    /// The difference, or `None` on overflow.
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        self.0.checked_sub(other.0).map(Self)
    }

    /// The product, or `None` on overflow.
    pub fn checked_mul(self, other: Self) -> Option<Self> {
        self.0.checked_mul(other.0).map(Self)
    }

    /// The quotient to 28 digits, or `None` on overflow or division by zero.
    pub fn checked_div(self, other: Self) -> Option<Self> {
        self.0.checked_div(other.0).map(Self)
    }

    /// The number rounded to `places` decimal places, halves away from zero.
    pub fn round(self, places: u32) -> Self {
        let halves = rust_decimal::RoundingStrategy::MidpointAwayFromZero;
        Self(self.0.round_dp_with_strategy(places, halves))
    }

    /// The number without its sign.
    pub fn abs(self) -> Self {
        Self(self.0.abs())
    }
}

macro_rules! from_integers {
    ($($integer:ty),*) => {$(
        impl From<$integer> for Decimal {
            fn from(value: $integer) -> Self {
                Self(value.into())
            }
        }
    )*};
}
from_integers!(i8, i16, i32, i64, u8, u16, u32, u64);

impl std::ops::Neg for Decimal {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

/// Prints without trailing zeros or an exponent, which is also valid JSON.
impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0.normalize(), f)
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        rust_decimal::Decimal::from_str_exact(text)
            .map(Self)
            .map_err(|_| Error::invalid(format!("`{text}` is not a number such as 12.5")))
    }
}

impl From<Decimal> for String {
    fn from(number: Decimal) -> Self {
        number.to_string()
    }
}

impl TryFrom<String> for Decimal {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tenths_add_up_exactly() {
        let sum = Decimal::scaled(1, -1).unwrap().checked_add(Decimal::scaled(20, -2).unwrap());
        assert_eq!(sum.unwrap().to_string(), "0.3");
        assert_eq!(sum.unwrap().to_f64(), 0.3);
    }

    #[test]
    fn a_positive_exponent_adds_zeros() {
        assert_eq!(Decimal::scaled(-172_868, 1).unwrap().to_string(), "-1728680");
    }

    #[test]
    fn what_does_not_fit_is_refused() {
        assert_eq!(Decimal::scaled(1, 29), None);
        assert_eq!(Decimal::scaled(1, -29), None);
        assert_eq!(Decimal::scaled(1, i32::MIN), None);
        assert_eq!(Decimal::from_f64(f64::NAN), None);
    }

    #[test]
    fn zero_has_no_sign() {
        assert_eq!((-Decimal::ZERO).to_string(), "0");
    }
}
