//! What consumption costs.

use scanloop_model::point::DisplayUnit;
use scanloop_sdk::{
    Decimal,
    driver::{Counter, Medium, PointInfo},
};

/// A kWh for an energy and a m³ for a volume. Any other counter is priced in the unit that people see.
pub(crate) fn priced_unit(unit: &str) -> DisplayUnit {
    if matches!(unit, "l" | "L" | "dm^3" | "dm³" | "dm3") {
        return DisplayUnit { unit: "m³".into(), divisor: 1000.into() };
    }
    // With any medium, Wh and MWh are converted too.
    let counter = PointInfo::number("", unit).with_counter(Counter::default());
    DisplayUnit::of(&counter, Some(Medium::Other))
}

/// It divides last and rounds once, so that no kWh is rounded on the way. `None` if it is too large.
pub(crate) fn cost(
    consumption: Decimal,
    priced_in: &DisplayUnit,
    price: Decimal,
    places: u32,
) -> Option<Decimal> {
    Some(consumption.checked_mul(price)?.checked_div(priced_in.divisor)?.round(places))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A kWh is 3.6 MJ.
    #[test]
    fn every_energy_is_priced_by_the_kwh_and_every_volume_by_the_cubic_metre() {
        for (consumption, unit, price, expected) in [
            ("310", "kWh", "0.31", "96.1 per kWh"),
            ("310000", "Wh", "0.31", "96.1 per kWh"),
            ("0.31", "MWh", "0.31", "96.1 per kWh"),
            ("1116000000", "J", "0.31", "96.1 per kWh"),
            // 277.777… kWh, which would cost 2500.02 if that were rounded first.
            ("1", "GJ", "9", "2500 per kWh"),
            ("12.5", "m^3", "2.15", "26.88 per m³"),
            ("12500", "l", "2.15", "26.88 per m³"),
            // A float makes 1.005 into 1.00499….
            ("1.005", "kWh", "1", "1.01 per kWh"),
            ("1.005", "kWh", "-1", "-1.01 per kWh"),
            ("7", "kvarh", "0.05", "0.35 per kvarh"),
        ] {
            let priced_in = priced_unit(unit);
            let cost = cost(consumption.parse().unwrap(), &priced_in, price.parse().unwrap(), 2);
            assert_eq!(format!("{} per {}", cost.unwrap(), priced_in.unit), expected);
        }
    }
}
