//! Adds up points exactly. If one of them has no value, neither has the total: a part of the sum is
//! never passed off as the whole.

use scanloop_sdk::{
    Decimal, Error, ErrorKind, Result,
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
        let too_large = || Error::new(ErrorKind::Other, "the sum has more than 28 digits");
        let mut total = Decimal::ZERO;
        for value in cycle.read_all(&self.values) {
            total = total.checked_add(value?).ok_or_else(too_large)?;
        }
        cycle.set(&self.total, total);
        Ok(())
    }
}

scanloop_sdk::export_logic!(Sum, name = "sum");
