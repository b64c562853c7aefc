//! A main meter less its sub-meters, exactly: the use that nobody meters. If one of them has no value,
//! neither has the result, or that meter's use would show as unmetered.

use scanloop_sdk::{
    Decimal, Error, Result,
    logic::{Cycle, Input, Inputs, Logic, Output, Setup},
};

struct Balance {
    main: Input<Decimal>,
    subs: Inputs<Decimal>,
    unmetered: Output<Decimal>,
}

impl Logic for Balance {
    fn new(setup: &mut Setup) -> Result<Self> {
        setup.only_on_change();
        Ok(Self {
            main: setup.input("main", ""),
            subs: setup.inputs_in_unit_of("subs", "main"),
            unmetered: setup.output_in_unit_of("unmetered", "main"),
        })
    }

    fn cycle(&mut self, cycle: &mut Cycle) -> Result<()> {
        if cycle.samples(&self.subs).any(|(sub, _)| Some(sub) == cycle.name(&self.main)) {
            return Err(Error::other("`subs` matches the main meter too. Narrow its pattern"));
        }
        let too_large = || Error::other("the balance has more than 28 digits");
        let mut rest = cycle.read(&self.main)?;
        for sub in cycle.read_all(&self.subs) {
            rest = rest.checked_sub(sub?).ok_or_else(too_large)?;
        }
        cycle.set(&self.unmetered, rest);
        Ok(())
    }
}

scanloop_sdk::export_logic!(Balance, name = "balance");

#[cfg(test)]
mod tests {
    use scanloop_sdk::logic::Bench;

    #[test]
    fn the_rest_is_exact_and_needs_every_meter() {
        Bench::<super::Balance>::new().table(
            "for | main | subs           => unmetered
             0s  | 1    | 0.7, 0.2       => 0.1
             0s  | 0.89 |                => -0.01
             0s  | 1    | 0.7, 0.2 stale => 0.1 stale
             0s  |      | 0.7, bad       => bad
             0s  | bad  | 0.7, 0.2       => bad",
        );
    }
}
