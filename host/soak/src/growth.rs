//! Notices memory, open files and threads that keep growing.

use std::time::Duration;

use scanloop_base::process;
use scanloop_engine::controller::Handle;
use scanloop_model::plant::Plant;
use scanloop_plugin::{Code, Origin};
use serde::{Deserialize, Serialize};

use super::{Finding, Mode, Options, Reason};

const CONTROLLER: &str = "the controller";

/// Past this, every other sample is dropped, and new ones are taken half as often.
const MOST_SAMPLES: usize = 240;
const FEWEST_TO_JUDGE: usize = 16;
const MEMORY_NOISE_KB: u64 = 1024;
const COUNT_NOISE: u64 = 4;

/// The samples of one process.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Series {
    /// The controller, or the child of a logic module or a driver.
    pub owner: String,
    pub memory_kb: Vec<u64>,
    open_files: Vec<u64>,
    threads: Vec<u64>,
}

/// Samples of each process's memory, open files and threads.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Growth {
    /// When each sample was taken, since the start.
    pub(crate) times: Vec<Duration>,
    /// One for each process.
    pub(crate) series: Vec<Series>,
    halvings: u32,
}

/// Watches the whole test, and the longest life of a controller in it: a restart frees what a leak
/// has taken.
pub(crate) struct GrowthWatch {
    pub whole_test: Growth,
    /// `None` while the first controller runs.
    present_life: Option<Growth>,
    longest_life: Growth,
    interval: Duration,
    /// What is added to a finding about the controller.
    suspects: String,
}

/// Names the plugins that share the controller's process, to end a finding about that. Empty without any.
pub(crate) fn plugins_in_controller(plant: &Plant, mode: Mode) -> String {
    let is_virtual = matches!(mode, Mode::Virtual { .. });
    let is_suspect = |code: &Code, is_isolated: bool| {
        !matches!(code.origin, Origin::Bundled(_)) && (is_virtual || !is_isolated)
    };
    let drivers = (plant.buses.iter())
        .filter(|bus| is_suspect(&bus.driver.code, bus.driver.is_isolated))
        .map(|bus| format!("the driver {} on bus {}", bus.driver.name, bus.config.name));
    let modules = (plant.logic.iter())
        .filter(|logic| is_suspect(&logic.launch.code, logic.launch.is_isolated))
        .map(|logic| format!("logic {} ({})", logic.name, logic.plugin));
    let names = Vec::from_iter(drivers.chain(modules)).join(", ");
    if names.is_empty() {
        return names;
    }
    format!(". The cause may be a plugin that ran in its process: {names}")
}

impl GrowthWatch {
    pub(crate) fn new(plant: &Plant, options: &Options) -> Self {
        let suspects = plugins_in_controller(plant, options.mode);
        let interval =
            (options.length / 200).clamp(Duration::from_millis(50), Duration::from_secs(1));
        let (whole_test, longest_life) = Default::default();
        Self { whole_test, present_life: None, longest_life, interval, suspects }
    }

    pub(crate) fn sample(&mut self, ran: Duration, handle: &Handle) {
        self.whole_test.sample(ran, self.interval, handle);
        self.present_life.iter_mut().for_each(|life| life.sample(ran, self.interval, handle));
    }

    pub(crate) fn controller_stopped(&mut self) {
        let ended = self.present_life.replace(Growth::default());
        let ended = ended.unwrap_or_else(|| self.whole_test.clone());
        if ended.length() > self.longest_life.length() {
            self.longest_life = ended;
        }
    }

    pub(crate) fn findings(&self) -> impl Iterator<Item = Finding> {
        let lives = self.present_life.iter().chain([&self.longest_life]);
        let longest = lives.max_by_key(|life| life.length());
        let findings = [&self.whole_test].into_iter().chain(longest).flat_map(Growth::findings);
        findings.map(|mut finding| {
            if finding.subject == CONTROLLER {
                finding.text += &self.suspects;
            }
            finding
        })
    }
}

impl Growth {
    /// False if it has too few samples to show a rise.
    pub(crate) fn can_be_judged(&self) -> bool {
        self.times.len() >= FEWEST_TO_JUDGE
    }

    fn length(&self) -> Duration {
        self.times
            .last()
            .zip(self.times.first())
            .map_or(Duration::ZERO, |(last, first)| *last - *first)
    }

    /// Takes a sample if one is due. At first that is every `interval`.
    fn sample(&mut self, ran: Duration, interval: Duration, handle: &Handle) {
        let interval = interval.saturating_mul(1 << self.halvings.min(31));
        if self.times.last().is_some_and(|last| ran < *last + interval) {
            return;
        }
        let roster = handle.roster();
        let modules = roster
            .modules
            .iter()
            .map(|module| (format!("logic {}", module.name), module.process()));
        let drivers = roster.buses.iter().map(|bus| {
            (format!("the driver {} on bus {}", bus.driver.name, bus.name), bus.driver.process())
        });
        let children =
            modules.chain(drivers).filter_map(|(owner, process)| Some((owner, process?)));
        for (owner, pid) in [(CONTROLLER.into(), std::process::id())].into_iter().chain(children) {
            if let Some(usage) = process::usage(pid) {
                self.add(owner, [usage.private_kb, usage.open_files, usage.threads]);
            }
        }
        self.times.push(ran);
        if self.times.len() > MOST_SAMPLES {
            self.halvings += 1;
            halve(&mut self.times);
            self.series.iter_mut().flat_map(Series::columns).for_each(halve);
        }
    }

    /// A process that missed some samples gets this one in their place.
    fn add(&mut self, owner: String, values: [u64; 3]) {
        let place =
            self.series.iter().position(|series| series.owner == owner).unwrap_or_else(|| {
                let [memory_kb, open_files, threads] = Default::default();
                self.series.push(Series { owner, memory_kb, open_files, threads });
                self.series.len() - 1
            });
        for (column, value) in self.series[place].columns().into_iter().zip(values) {
            column.resize(self.times.len() + 1, value);
        }
    }

    fn findings(&self) -> impl Iterator<Item = Finding> {
        let at = self.times.last().copied().unwrap_or_default();
        self.series.iter().flat_map(move |Series { owner, memory_kb, open_files, threads }| {
            let columns = [
                (memory_kb, MEMORY_NOISE_KB, "memory keeps", " kB"),
                (open_files, COUNT_NOISE, "open files keep", ""),
                (threads, COUNT_NOISE, "threads keep", ""),
            ];
            columns.into_iter().filter_map(move |(column, noise, what, unit)| {
                let (from, to) = rise(column, noise)?;
                let text = format!("its {what} growing, from {from} to {to}{unit}");
                Some(Finding::new(Reason::Growth, at, owner, text))
            })
        })
    }
}

impl Series {
    fn columns(&mut self) -> [&mut Vec<u64>; 3] {
        [&mut self.memory_kb, &mut self.open_files, &mut self.threads]
    }
}

fn halve<T: Copy>(column: &mut Vec<T>) {
    *column = column.iter().copied().step_by(2).collect();
}

/// The level before and after a steady rise. The first quarter is for warming up. A leak then lifts
/// the lowest value of each quarter by about the same amount, which a single step or a buffer that
/// fills and empties does not.
fn rise(samples: &[u64], noise: u64) -> Option<(u64, u64)> {
    let quarter = Some(samples.len() / 4).filter(|_| samples.len() >= FEWEST_TO_JUDGE)?;
    let lowest = |number: usize| samples[number * quarter..].iter().take(quarter).min().copied();
    let (second, third, fourth) = (lowest(1)?, lowest(2)?, lowest(3)?);
    let (earlier, later) = (third.checked_sub(second)?, fourth.checked_sub(third)?);
    let is_steady = earlier.min(later) * 4 >= earlier + later;
    (is_steady && earlier + later >= noise).then_some((second, *samples.last()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_steady_rise_is_growth() {
        let rises =
            |shape: fn(u64) -> u64| rise(&Vec::from_iter((0..100).map(shape)), 100).is_some();
        assert!(rises(|at| 500 + 3 * at));
        assert!(rises(|at| 3 * at + at % 10 * 200));
        assert!(!rises(|at| 500 + at));
        assert!(!rises(|at| 100 * at.min(30)));
        assert!(!rises(|at| at % 20 * 500));
        assert!(!rises(|at| if at < 60 { 500 } else { 5000 }));
    }
}
