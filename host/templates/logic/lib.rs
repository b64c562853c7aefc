//! Flags a load that stays over a limit, and counts how often. Change it into what you need:
//! `cargo doc -p scanloop-sdk --open` describes the SDK.

use std::time::Duration;

use scanloop_sdk::{Result, blocks::*, logic::*};

struct Overload {
    power: Input<f64>,
    over: Output<bool>,
    count: Output<i64>,
    limit: f64,
    delay: Duration,
    timer: Ton,
    counter: Ctu,
}

impl Logic for Overload {
    // `scanloop check` holds the plant file to these names, types and units.
    fn new(setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            power: setup.input("power", "kW"),
            over: setup.output("over", ""),
            count: setup.output("count", ""),
            limit: setup.param_in("limit", "kW", 7.0)?,
            delay: setup.duration("delay", "10s")?,
            timer: Ton::default(),
            counter: Ctu::default(),
        })
    }

    // Runs in each scan cycle, so it must not wait for anything.
    fn cycle(&mut self, cycle: &mut Cycle) -> Result<()> {
        // With no value, `?` makes the outputs bad. With a stale one, they are stale too.
        let too_high = cycle.read(&self.power)? > self.limit;
        let over = self.timer.update(too_high, self.delay, cycle.now());
        self.counter.update(over, false, 0);
        cycle.set(&self.over, over);
        cycle.set(&self.count, self.counter.count());
        Ok(())
    }

    // These fields survive a restart and a reload.
    scanloop_sdk::retain!(timer, counter);
}

scanloop_sdk::export_logic!(Overload);

#[cfg(test)]
mod tests {
    use super::*;

    // Each row sets the inputs, lets its time pass, and expects the outputs.
    #[test]
    fn only_a_lasting_overload_counts() {
        Bench::<Overload>::new().param("limit", 5).table(
            "for | power   => over        | count
             1m  | 4       => false       | 0
             9s  | 6       => false       | 0
             1s  | 6       => true        | 1
             restart
             1s  | 6       => true        | 1
             1s  | 4 stale => false stale | 1 stale
             1s  | bad     => bad         | bad",
        );
    }
}
