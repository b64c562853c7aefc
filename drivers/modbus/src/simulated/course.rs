//! Plausible values for the points of a simulated device, from their names and units.

use std::{collections::BTreeMap, f64::consts::TAU};

use scanloop_sdk::{Decimal, Instant, ValueKind};

use super::memory::{Memory, cells};
use crate::{
    map::Map,
    point::{Access, EXPONENTS, Point, Source},
};

/// A counter is slowed down until its registers last this long.
const HOURS_OF_ROOM: f64 = 20_000.0;
const SECONDS_OF_A_SWING: f64 = 600.0;
/// Under its own load, a device feeds back this much of what it draws.
const EXPORT_SHARE: f64 = 0.05;

/// How one point's value goes on.
#[derive(Clone)]
pub(super) struct Course {
    pub point: usize,
    level: f64,
    /// As a share of the level.
    swing: f64,
    per_hour: f64,
    rollover: Option<f64>,
    since: Instant,
    /// Its `level`, `swing` and `per_hour` under the device's own load.
    own: [f64; 3],
}

impl Course {
    pub(super) fn at(&self, now: Instant) -> f64 {
        let seconds = (now - self.since).as_secs_f64();
        let value = self.level * (1.0 + self.swing * (TAU * seconds / SECONDS_OF_A_SWING).sin())
            + self.per_hour * seconds / 3600.0;
        self.rollover.map_or(value, |rollover| value % rollover)
    }

    pub(super) fn reset(&mut self, now: Instant) {
        (self.level, self.since) = (0.0, now);
    }

    /// Goes on under a constant load of `kilowatts`, or under the device's own.
    pub(super) fn follow(&mut self, point: &Point, kilowatts: Option<f64>, now: Instant) {
        let [level, swing, per_hour] = self.own;
        let loaded = kilowatts.and_then(|kilowatts| under_load(point, kilowatts));
        if point.counter.is_some() {
            (self.level, self.since) = (self.at(now), now);
            self.per_hour = loaded.unwrap_or(per_hour);
        } else {
            (self.level, self.swing) = loaded.map_or((level, swing), |loaded| (loaded, 0.0));
        }
    }
}

/// The load of a device that nothing else is said of.
pub(super) fn own_kilowatts(seed: u64) -> f64 {
    1.5 + (seed % 40) as f64 / 10.0
}

/// What the point shows, or counts in an hour, at this load. `None` if it has nothing to do with that.
pub(super) fn under_load(point: &Point, kilowatts: f64) -> Option<f64> {
    let (drawn, fed_back) = (kilowatts.max(0.0), (-kilowatts).max(0.0));
    let flow = match (split_unit(point).1, point.counter.is_some()) {
        ("Wh" | "varh" | "VAh", true) if has_word(point, &["t3", "t4"]) => 0.0,
        ("Wh" | "varh" | "VAh", true) | ("W" | "var", false) if has_word(point, &["export"]) => {
            fed_back / EXPORT_SHARE
        }
        ("Wh" | "varh" | "VAh", true) => drawn,
        ("W" | "var", false) if has_word(point, &["import"]) => drawn,
        ("W" | "var", false) => kilowatts,
        ("VA" | "A", false) => kilowatts.abs(),
        _ => return None,
    };
    Some(typical(point, flow, 1))
}

pub(super) fn has_word(point: &Point, words: &[&str]) -> bool {
    point.name.split('_').any(|word| words.contains(&word))
}

/// The factor of the unit's prefix, and the rest of it.
fn split_unit(point: &Point) -> (f64, &str) {
    match point.unit.split_at_checked(1) {
        Some(("k", unit)) => (1e3, unit),
        Some(("M", unit)) => (1e6, unit),
        Some(("m", unit @ ("A" | "V"))) => (1e-3, unit),
        _ => (1.0, point.unit.as_str()),
    }
}

/// Sets the scale factors and the writable points, and gives every other point its course.
pub(super) fn plan(map: &Map, seed: u64, memory: &mut Memory) -> Vec<Course> {
    let kilowatts = own_kilowatts(seed);
    let typical = |index: usize| {
        let arbitrary = 1 + seed.wrapping_add(index as u64 * 37) % 99;
        typical(&map.points[index], kilowatts, arbitrary)
    };
    choose_exponents(map, typical, memory);
    let is_state = |point: &&Point| matches!(point.access, Access::Write | Access::WriteOnly);
    let states: Vec<_> = map.points.iter().filter(is_state).collect();
    for point in states.iter().filter(|point| point.access == Access::Write) {
        settle(point, 0.0, memory);
    }
    // A point that shows a writable register, or the fault register, leaves it as it is.
    let taken: Vec<_> =
        states.iter().flat_map(|point| point.blocks()).chain(map.fault.clone()).collect();
    let mut free: Vec<_> = (map.points.iter().enumerate())
        .filter(|(_, point)| !is_state(point))
        .filter_map(|(index, point)| Some((index, point, point.registers()?)))
        .filter(|(.., registers)| {
            !taken.iter().any(|block| block.overlaps(&registers.parts[0].block))
        })
        .collect();
    // Where points share registers, the later one has its way: a part over its total, bits over their word.
    free.sort_by_key(|(.., registers)| (registers.parts.len() == 1, registers.bits.is_some()));
    let course = |(index, point, _): (usize, &Point, _)| {
        let per_hour = point.counter.as_ref().map(|_| rate(map, index, kilowatts, memory));
        let rollover = point.counter.as_ref().and_then(|counter| counter.rollover);
        let rollover = rollover.map(Decimal::to_f64);
        let start = per_hour.map_or(typical(index), |per_hour| per_hour * 1500.0);
        let level = settle(point, start, memory);
        let (swing, per_hour) = per_hour.map_or((swing(point), 0.0), |per_hour| (0.0, per_hour));
        let (since, own) = (Instant::ZERO, [level, swing, per_hour]);
        Course { point: index, level, swing, per_hour, rollover, since, own }
    };
    free.into_iter().map(course).collect()
}

/// Gives each scale register the finest power of ten that leaves all of its points room to grow.
fn choose_exponents(map: &Map, typical: impl Fn(usize) -> f64, memory: &mut Memory) {
    let mut exponents = BTreeMap::new();
    for (index, point) in map.points.iter().enumerate() {
        let Some(registers) = point.registers() else { continue };
        let Some(register) = &registers.scale_register else { continue };
        let encoding = registers.parts[0].encoding.of_one_register();
        let contents = |exponent: i16| cells(register).zip(encoding.words(exponent as u64));
        let highest = typical(index) * if point.counter.is_some() { HOURS_OF_ROOM } else { 1.1 };
        let highest = point.max.map_or(highest, |max| highest.min(max.to_f64()));
        let finest = (-2..=*EXPONENTS.end()).find(|exponent| {
            let mut trial = Memory::default();
            trial.fix(contents(*exponent));
            trial.show(point, highest)
        });
        let exponent = exponents.entry((register.table, register.addresses.start)).or_insert(-2);
        *exponent = finest.unwrap_or(0).max(*exponent);
        memory.fix(contents(*exponent));
    }
}

/// Shows `wanted`, or else a number that the point can have. Returns what it shows.
fn settle(point: &Point, wanted: f64, memory: &mut Memory) -> f64 {
    let [min, max] = [point.min, point.max].map(|limit| limit.map(Decimal::to_f64));
    let middle = min.zip(max).map(|(min, max)| (min + max) / 2.0);
    let step = point.registers().map_or(1.0, |registers| registers.parts[0].scale.to_f64());
    let offset = point.offset.to_f64();
    let within = [middle, min.map(|min| min + step.abs()), max.map(|max| max - step.abs())];
    let others = [wanted / 10.0, wanted / 100.0, offset + step, offset + 2.0 * step, offset];
    let mut candidates = [wanted].into_iter().chain(within.into_iter().flatten()).chain(others);
    candidates.find(|number| memory.show(point, *number)).unwrap_or(wanted)
}

/// How much a counter counts in an hour: well within its own limit, and within those of its sums.
fn rate(map: &Map, index: usize, kilowatts: f64, memory: &mut Memory) -> f64 {
    let point = &map.points[index];
    let own = point.registers().map_or(Vec::new(), |registers| registers.reads.clone());
    let limits = map.points.iter().filter_map(|other| {
        let parts = match &other.source {
            Source::Sum { added, .. } => added.contains(&index).then_some(added.len())?,
            Source::Registers(registers) => {
                let is_shared = registers.parts.iter().any(|part| own.contains(&part.block));
                (is_shared || std::ptr::eq(other, point)).then_some(registers.parts.len())?
            }
        };
        Some(other.counter.as_ref()?.max_per_hour?.to_f64() / 2.0 / parts as f64)
    });
    let wanted = limits.fold(typical(point, kilowatts, 1), f64::min);
    let mut slower = (0..40).map(|halvings| wanted / 2f64.powi(halvings));
    slower.find(|rate| memory.show(point, rate * HOURS_OF_ROOM)).unwrap_or(wanted)
}

fn swing(point: &Point) -> f64 {
    match point.unit.as_str() {
        _ if point.registers().is_some_and(|registers| !registers.codes.is_empty()) => 0.0,
        "" => 0.0,
        "Hz" => 0.0005,
        _ => 0.01,
    }
}

/// A value that suits a device that takes `kilowatts`. For a counter, what it counts in an hour.
fn typical(point: &Point, kilowatts: f64, arbitrary: u64) -> f64 {
    if let Some((code, _)) = point.registers().and_then(|registers| registers.codes.first()) {
        return *code as f64;
    }
    if point.kind == ValueKind::Bool {
        return (arbitrary % 2) as f64;
    }
    let has = |words: &[&str]| has_word(point, words);
    let shares = [
        (has(&["l1", "l2", "l3"]), 1.0 / 3.0),
        (has(&["t1", "t2"]), 0.5),
        (has(&["t3", "t4"]), 0.1),
        (has(&["export"]), EXPORT_SHARE),
    ];
    let share: f64 =
        shares.iter().filter(|(applies, _)| *applies).map(|(_, share)| share).product();
    let (prefix, unit) = split_unit(point);
    let watts = 1000.0 * kilowatts * share;
    let in_base_unit = match unit {
        "W" | "Wh" => watts,
        "VA" | "VAh" => watts / 0.96,
        "var" | "varh" => watts * 0.29,
        "A" if has(&["n", "neutral"]) => 0.4,
        "A" => watts / 230.0 / 0.96,
        "V" if has(&["l12", "l23", "l31", "ll"]) || point.name.matches("_l").count() > 1 => 400.0,
        "V" => 230.0,
        "Hz" => 50.0,
        "°C" => 20.0 + (arbitrary % 30) as f64,
        "m^3" | "m^3/h" | "m³" | "m³/h" => kilowatts / 10.0,
        _ if has(&["cos", "pf", "factor"]) => 0.96,
        // That of a SunSpec inverter that produces.
        "" if has(&["state"]) => return 4.0,
        _ if has(&["tariff"]) || point.counter.is_some() => return 1.0,
        _ => return arbitrary as f64,
    };
    in_base_unit / prefix
}
