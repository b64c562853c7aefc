//! Counts the hours for which a point is true, and how often it has turned true.

use std::time::Duration;

use scanloop_sdk::{
    Decimal, Error, Instant, Result, Sample,
    logic::{Cycle, Input, Logic, Output, Setup},
};

const SECONDS_IN_A_HUNDREDTH: u64 = 36;
/// A shorter time without a good input is not worth a remark on a bill.
const LONGEST_GAP: Duration = Duration::from_secs(60);
/// The same for the time from one run to the next.
const LONGEST_OFF_MINUTES: u64 = 3;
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
    /// The same by the wall clock, in whole minutes so that the retained state seldom changes.
    last_good_minute: Option<i64>,
    is_in_gap: bool,
    /// Until when the outputs are an estimate, and why.
    doubt: Option<(Instant, &'static str)>,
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
            last_good_minute: None,
            is_in_gap: true,
            doubt: None,
        })
    }

    fn cycle(&mut self, cycle: &mut Cycle) -> Result<()> {
        let was_in_gap = std::mem::replace(&mut self.is_in_gap, true);
        let (is_running, now) = (cycle.read_good(&self.running)?, cycle.now());
        self.is_in_gap = false;
        let is_first = self.last_good.is_none();
        let elapsed = now - self.last_good.replace(now).unwrap_or(now);
        let minute = cycle.time().unix_millis().div_euclid(60_000);
        let minutes = minute.abs_diff(self.last_good_minute.replace(minute).unwrap_or(minute));
        if is_first && minutes > LONGEST_OFF_MINUTES {
            let reason = "the controller was off for a while, and that time is not counted";
            self.doubt = Some((now + ESTIMATE_FOR, reason));
        } else if was_in_gap && elapsed > LONGEST_GAP {
            let reason = "its input was not good for a while, and that time is not counted";
            self.doubt = Some((now + ESTIMATE_FOR, reason));
        } else if !was_in_gap && self.was_running == Some(true) {
            self.run_time += elapsed;
        }
        self.start_count += u64::from(self.was_running == Some(false) && is_running);
        self.was_running = Some(is_running);

        let hundredths = self.run_time.as_secs() / SECONDS_IN_A_HUNDREDTH;
        let hours = Decimal::scaled(hundredths.into(), -2)
            .ok_or_else(|| Error::other("the hours have more than 28 digits"))?;
        for (output, count) in [(&self.hours, hours), (&self.starts, self.start_count.into())] {
            if let Some((_, reason)) = self.doubt.filter(|(until, _)| now < *until) {
                cycle.set_sample(output, Sample::estimate(count, reason, cycle.time()));
            } else {
                cycle.set(output, count);
            }
        }
        Ok(())
    }

    scanloop_sdk::retain!(run_time, start_count, was_running, last_good_minute);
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
