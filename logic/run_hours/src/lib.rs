//! Counts the hours for which a point is true, and how often it has turned true.

use std::time::Duration;

use scanloop_sdk::{
    Decimal, Error, Instant, Result, Sample,
    logic::{Cycle, Input, Logic, Output, Setup},
};

const SECONDS_IN_A_HUNDREDTH: u64 = 36;
/// A shorter time without a good input is not worth a remark on a bill.
const LONGEST_GAP: Duration = Duration::from_secs(60);
const ESTIMATE_FOR: Duration = Duration::from_secs(60);

struct RunHours {
    running: Input<bool>,
    hours: Output<Decimal>,
    starts: Output<Decimal>,
    run_time: Duration,
    start_count: u64,
    /// The input's last good value.
    was_running: Option<bool>,
    /// The time of the last cycle that had a good input.
    last_good: Option<Instant>,
    is_in_gap: bool,
    estimate_until: Instant,
}

impl Logic for RunHours {
    fn new(setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            running: setup.input("running", ""),
            hours: setup.counter("hours", "h"),
            starts: setup.counter("starts", ""),
            run_time: Duration::ZERO,
            start_count: 0,
            was_running: None,
            last_good: None,
            is_in_gap: true,
            estimate_until: Instant::ZERO,
        })
    }

    fn cycle(&mut self, cycle: &mut Cycle) -> Result<()> {
        let was_in_gap = std::mem::replace(&mut self.is_in_gap, true);
        let (is_running, now) = (cycle.read_good(&self.running)?, cycle.now());
        self.is_in_gap = false;
        let elapsed = now - self.last_good.replace(now).unwrap_or(now);
        if was_in_gap && elapsed > LONGEST_GAP {
            self.estimate_until = now + ESTIMATE_FOR;
        } else if !was_in_gap && self.was_running == Some(true) {
            self.run_time += elapsed;
        }
        self.start_count += u64::from(self.was_running == Some(false) && is_running);
        self.was_running = Some(is_running);

        let hundredths = self.run_time.as_secs() / SECONDS_IN_A_HUNDREDTH;
        let hours = Decimal::scaled(hundredths.into(), -2)
            .ok_or_else(|| Error::other("the hours have more than 28 digits"))?;
        for (output, count) in [(&self.hours, hours), (&self.starts, self.start_count.into())] {
            if now < self.estimate_until {
                let reason = "its input was not good for a while, and that time is not counted";
                cycle.set_sample(output, Sample::estimate(count, reason, cycle.time()));
            } else {
                cycle.set(output, count);
            }
        }
        Ok(())
    }

    scanloop_sdk::retain!(run_time, start_count, was_running);
}

scanloop_sdk::export_logic!(RunHours, name = "run_hours");

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use scanloop_sdk::logic::Bench;

    fn bench() -> Bench<super::RunHours> {
        Bench::new().cycle_time(Duration::from_secs(1))
    }

    #[test]
    fn it_counts_while_the_input_is_true_and_goes_on_after_a_restart() {
        let mut bench = bench();
        bench.table(
            "for | running => hours | starts
             90m | true    => 1.5   | 0
             2h  | false   => 1.5   | 0
             15m | true    => 1.75  | 1",
        );
        bench.restart();
        bench.table(
            "for | running => hours | starts
             15m | true    => 2     | 1",
        );
    }

    #[test]
    fn time_without_a_good_input_is_not_counted_and_makes_an_estimate() {
        bench().table(
            "for   | running    => hours
             1h    | true       => 1
             1h    | true stale => bad
             36s   | true       => 1.01 uncertain
             3564s | true       => 2",
        );
    }
}
