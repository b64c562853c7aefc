//! Adds up points exactly. If one of them has no value, neither has the total: a part of the sum is
//! never passed off as the whole.

use scanloop_sdk::{
    Decimal, Error, Result,
    logic::{Cycle, Inputs, Logic, Output, Setup},
};

struct Sum {
    values: Inputs<Decimal>,
    total: Output<Decimal>,
}

impl Logic for Sum {
    fn new(setup: &mut Setup) -> Result<Self> {
        setup.only_on_change();
        Ok(Self {
            values: setup.inputs("values", ""),
            total: setup.output_in_unit_of("total", "values"),
        })
    }

    fn cycle(&mut self, cycle: &mut Cycle) -> Result<()> {
        let too_large = || Error::other("the sum has more than 28 digits");
        let mut total = Decimal::ZERO;
        for value in cycle.read_all(&self.values) {
            total = total.checked_add(value?).ok_or_else(too_large)?;
        }
        cycle.set(&self.total, total);
        Ok(())
    }
}

scanloop_sdk::export_logic!(Sum, name = "sum");

#[cfg(test)]
mod tests {
    use scanloop_sdk::logic::Bench;

    #[test]
    fn the_total_is_exact_and_as_good_as_its_worst_part() {
        Bench::<super::Sum>::new().table(
            "for | values         => total
             0s  | 0.1, 0.2       => 0.3
             0s  | 0.1, 0.2 stale => 0.3 stale
             0s  | 0.1, bad       => bad",
        );
    }
}
