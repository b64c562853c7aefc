//! Keeps the mean power of each demand interval under a limit, by shedding loads from the highest
//! number down. A load comes back only when it could stay on for good, so steady use gives steady
//! outputs.

mod interval;
#[cfg(test)]
mod tests;

use std::time::Duration;

use interval::{Interval, Outlook};
use scanloop_sdk::{
    Error, Instant, Quality, Result, Sample,
    blocks::Ton,
    logic::{Cycle, Input, Logic, Output, Setup},
};

const MOST_LOADS: usize = 16;
/// A load is restored only if this share of the limit stays free.
const MARGIN: f64 = 0.05;
/// A share of the interval that is too short to matter.
const SLIVER: f64 = 0.05;

enum Limit {
    Param(f64),
    Input(Input<f64>),
}

struct Load {
    may_run: Output<bool>,
    rating: f64,
}

struct DemandLimiter {
    power: Input<f64>,
    limit: Limit,
    loads: Vec<Load>,
    forecast: Output<f64>,
    shed: Output<i64>,
    length: Duration,
    min_on: Duration,
    min_off: Duration,
    settle: Duration,
    ride_through: Duration,

    interval: Interval,
    /// How many loads may run, counted from the first.
    running: usize,
    since_switched: [Duration; MOST_LOADS],
    too_much: Ton,
    has_room: Ton,
    blind: Ton,
}

impl Logic for DemandLimiter {
    fn new(setup: &mut Setup) -> Result<Self> {
        let limit = match setup.optional_param("limit", "kW")? {
            Some(limit) => Limit::Param(positive("limit", limit)?),
            None => Limit::Input(setup.input("limit", "kW")),
        };
        let length = setup.duration("interval", "15m")?;
        if length < Duration::from_secs(1) || !3_600_000u128.is_multiple_of(length.as_millis()) {
            return Err(Error::param(
                "interval",
                "must be 1s or more and divide an hour, as 15m does",
            ));
        }
        let loads = loads(setup)?;
        Ok(Self {
            power: setup.input("power", "kW"),
            limit,
            running: loads.len(),
            loads,
            forecast: setup.output("forecast", "kW"),
            shed: setup.output("shed", ""),
            length,
            min_on: setup.duration("min_on", "5m")?,
            min_off: setup.duration("min_off", "5m")?,
            settle: setup.duration("settle", "20s")?,
            ride_through: setup.duration("ride_through", "2m")?,
            interval: Interval::default(),
            since_switched: [Duration::MAX; MOST_LOADS],
            too_much: Ton::default(),
            has_room: Ton::default(),
            blind: Ton::default(),
        })
    }

    fn cycle(&mut self, cycle: &mut Cycle) -> Result<()> {
        // The restored state may be from before `loads` was lowered.
        self.running = self.running.min(self.loads.len());
        for since in &mut self.since_switched {
            *since = since.saturating_add(cycle.elapsed());
        }
        let outcome = self.control(cycle);
        if outcome.is_err() {
            self.start_settling();
        }
        // A missed poll must not switch anything, so the loads' outputs stay good for a while. After
        // that the error makes them bad, as it does the forecast at once.
        if !self.blind.update(outcome.is_err(), self.ride_through, cycle.now()) {
            for (place, load) in self.loads.iter().enumerate() {
                cycle.set(&load.may_run, place < self.running);
            }
            cycle.set(&self.shed, (self.loads.len() - self.running) as i64);
        }
        outcome
    }

    scanloop_sdk::retain!(interval, running, since_switched, blind);
}

impl DemandLimiter {
    fn control(&mut self, cycle: &mut Cycle) -> Result<()> {
        let power = cycle.read_good(&self.power)?;
        self.interval.count(power, cycle.elapsed(), cycle.time(), self.length);
        let limit = match &self.limit {
            Limit::Param(limit) => *limit,
            Limit::Input(input) => cycle.read_good(input)?,
        };
        let outlook = self.interval.outlook(power, limit, cycle.time());
        self.switch(power, limit, &outlook, cycle.now());

        let mut forecast = Sample::good((outlook.forecast * 100.0).round() / 100.0, cycle.time());
        if outlook.unwatched > SLIVER {
            forecast =
                forecast.degraded(Quality::Uncertain, "part of this interval was not measured");
        }
        cycle.set_sample(&self.forecast, forecast);
        Ok(())
    }

    fn switch(&mut self, power: f64, limit: f64, outlook: &Outlook, now: Instant) {
        // Near its end, shedding hardly changes this interval's mean, so aim at the next one's limit.
        let mut excess = power - if outlook.remaining < SLIVER { limit } else { outlook.allowed };
        let room = outlook.allowed.min(limit) - MARGIN * limit - power;
        let next_fits = self.loads.get(self.running).is_some_and(|load| load.rating <= room);
        // Less than a watt is rounding.
        let must_shed = self.too_much.update(excess > 0.001, self.settle, now);
        let may_restore = self.has_room.update(next_fits, self.settle, now);

        if must_shed {
            while let Some(last) = self.running.checked_sub(1)
                && excess > 0.001
                && self.since_switched[last] >= self.min_on
            {
                excess -= self.loads[last].rating;
                (self.running, self.since_switched[last]) = (last, Duration::ZERO);
                self.start_settling();
            }
        } else if may_restore && self.since_switched[self.running] >= self.min_off {
            self.since_switched[self.running] = Duration::ZERO;
            self.running += 1;
            self.start_settling();
        }
    }

    /// Nothing is switched until the meter has had time to show how things stand.
    fn start_settling(&mut self) {
        (self.too_much, self.has_room) = Default::default();
    }
}

fn loads(setup: &mut Setup) -> Result<Vec<Load>> {
    let count: i64 = setup.required_param("loads", "")?;
    if !(1..=MOST_LOADS as i64).contains(&count) {
        return Err(Error::param("loads", format!("must be from 1 to {MOST_LOADS}")));
    }
    let usual = setup
        .optional_param("rating", "kW")?
        .map(|rating| positive("rating", rating))
        .transpose()?;
    let load = |number| {
        let key = format!("rating{number}");
        let rating = setup.optional_param(&key, "kW")?.or(usual).ok_or_else(|| {
            Error::param(
                &key,
                "is missing. Give that load's power in kW, or `rating` for all loads",
            )
        })?;
        let may_run = setup.output(&format!("load{number}"), "");
        Ok(Load { may_run, rating: positive(&key, rating)? })
    };
    (1..=count).map(load).collect()
}

fn positive(param: &str, kilowatts: f64) -> Result<f64> {
    if kilowatts > 0.0 { Ok(kilowatts) } else { Err(Error::param(param, "must be more than 0")) }
}

scanloop_sdk::export_logic!(DemandLimiter, name = "demand_limiter");
