//! A year of four flats, with all that can go wrong in it, as the recorder hears of it.

use fastrand::Rng;
use scanloop_sdk::{Decimal, Timestamp};

use crate::recording::{MINUTE, Recording, UTC, hundredths, time};

pub(super) const START: &str = "2026-01-01T00:00:00Z";
/// Time goes in slots of a quarter of an hour, each with one poll.
pub(super) const SLOT: i64 = 900_000;
const SLOTS_A_DAY: usize = 96;
pub(super) const SLOTS: usize = 365 * SLOTS_A_DAY;
/// In hundredths of a kWh, as are all counts here.
const ROLLOVER: u64 = 100_000_000;

/// One flat's meters, as they really were.
pub(super) struct Flat {
    pub name: String,
    formerly: String,
    bus: usize,
    has_limits: bool,
    /// 0 for a meter that tells none.
    serial: u32,
    total: u64,
    /// The most that it uses in a slot, in this season.
    appetite: u64,
    /// What it shows in place of its total, and for how many more polls.
    glitch: (Glitch, usize),
    flagged_for: usize,
    silent_for: usize,
    pub truth: Vec<Truth>,
}

#[derive(Clone, Copy)]
enum Glitch {
    Fixed(&'static str),
    Offset(i64),
}

#[derive(Clone, Copy)]
pub(super) struct Truth {
    pub serial: u32,
    pub total: u64,
    /// By all the flat's meters so far.
    pub counted: u64,
    /// The controller got this total, and knew the time.
    pub is_known: bool,
}

pub(super) struct Year {
    pub plant: Recording,
    random: Rng,
    pub flats: Vec<Flat>,
    /// How far into a slot its poll comes.
    pub phase: i64,
    off_for: usize,
    /// By how much the clock is wrong, and for how many more slots.
    clock_error: (i64, usize),
    /// For how many more slots the first two flats' meters are wired to each other's names.
    swapped_for: usize,
    /// Nothing but glitches and flags begins before this slot, so that each mishap is over before the next.
    calm_until: usize,
}

impl Year {
    pub(super) fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let flats = (0..4).map(|number| Flat {
            name: format!("flat{number}"),
            formerly: String::new(),
            bus: 0,
            has_limits: number == 2 || number < 2 && seed.is_multiple_of(2),
            serial: if number == 3 { 0 } else { 1000 * (number + 1) },
            total: if number == 2 {
                ROLLOVER - random.u64(..90_000)
            } else {
                random.u64(200_000..900_000)
            },
            appetite: 30,
            glitch: (Glitch::Offset(0), 0),
            flagged_for: 0,
            silent_for: 0,
            truth: Vec::new(),
        });
        let (flats, plant) = (flats.collect(), Recording::new(UTC, START));
        for (map, limits) in [("true", "rollover = 1000000, max_per_hour = 17"), ("false", "")] {
            let point = "name = 'e', address = 0, type = 'u32', scale = 0.01, unit = 'kWh'";
            let text =
                format!("main_total = 'e'\npoint = [{{ {point}, counter = {{ {limits} }} }}]");
            plant.site.write(&format!("{map}.toml"), text);
        }
        let phase = random.i64(0..SLOT / 1000) * 1000;
        let mut year = Self {
            plant,
            random,
            flats,
            phase,
            off_for: 0,
            clock_error: (0, 0),
            swapped_for: 0,
            calm_until: 0,
        };
        year.reload();
        year.plant.wait(phase as u64 / 1000);
        year
    }

    fn reload(&mut self) {
        let buses = self.flats.iter().map(|Flat { name, formerly, bus, has_limits, .. }| {
            let map = self.plant.site.path(&format!("{has_limits}.toml"));
            format!(
                "[[bus]]\nname = '{name}-{bus}'\ndriver = 'modbus'\nport = '{name}-{bus}'\n\
                 [[bus.device]]\nname = '{name}'\nmodel = {map:?}\naddress = {}\n{formerly}\n",
                if formerly.is_empty() { 1 } else { bus + 1 }
            )
        });
        let store = "store = { flush = '1h', keep_raw = '0s', keep_quarters = '0s' }";
        self.plant.replace_plant(&format!("{UTC}\n{store}\n{}", String::from_iter(buses)));
    }

    fn every(&mut self, days: usize) -> bool {
        self.random.usize(..days * SLOTS_A_DAY) == 0
    }

    fn wall(&self, slot: usize) -> Timestamp {
        let true_time = time(START).unix_millis() + slot as i64 * SLOT + self.phase;
        Timestamp::from_unix_millis(true_time + self.clock_error.0)
    }

    fn begin_glitch(&mut self, flat: usize) {
        let glitch = match self.random.u8(..7) {
            0 => Glitch::Fixed("0"),
            1 => Glitch::Fixed("42949672.95"),
            2 => Glitch::Fixed("100000000000000000000"),
            3 => Glitch::Fixed("-21474836.48"),
            4 => Glitch::Offset(-100_000),
            5 => Glitch::Offset(4_600_000),
            _ => Glitch::Offset(self.random.i64(50_000..90_000)),
        };
        let polls = [1, 1, 1, 2, 3, 200][self.random.usize(..6)];
        if self.flats[flat].glitch.1 == 0 {
            self.flats[flat].glitch = (glitch, polls);
        }
    }

    fn mishap(&mut self, slot: usize) {
        let (flat, length) = (self.random.usize(..4), self.random.usize(1..3 * SLOTS_A_DAY));
        self.calm_until = slot + length + 8;
        match self.random.u8(..10) {
            0..=2 => {
                if self.random.bool() {
                    self.begin_glitch(flat);
                }
                self.off_for = length;
            }
            3 => self.flats[flat].silent_for = length,
            4 => {
                let errors = [-56 * 365 * 96, 10 * 365 * 96, -4, 4, -96, 96];
                self.clock_error = (errors[self.random.usize(..6)] * SLOT, length);
                self.plant.now.wall = self.wall(slot);
            }
            5 => {
                // The clock stands still while the controller is off, and is set some time after its start.
                (self.off_for, self.clock_error) = (length, (-(length as i64) * SLOT, 2 * length));
                self.calm_until += length;
            }
            6 if flat < 3 && self.flats[flat].glitch.1 == 0 => {
                let total = [0, 1, 300_000][self.random.usize(..3)];
                let flat = &mut self.flats[flat];
                (flat.serial, flat.total) = (flat.serial + 1, total);
            }
            7 => self.swapped_for = length,
            _ => {
                let flat = &mut self.flats[flat];
                if flat.serial == 0 {
                    flat.formerly = format!("formerly = '{}'", flat.name);
                }
                (flat.name, flat.bus) =
                    (format!("{}x", flat.name), flat.bus + usize::from(self.random.bool()));
                self.reload();
            }
        }
    }

    pub(super) fn live(&mut self, slot: usize) {
        let is_near_an_end = !(SLOTS_A_DAY..SLOTS - 8 * SLOTS_A_DAY).contains(&slot);
        if !is_near_an_end && slot >= self.calm_until && self.every(4) {
            self.mishap(slot);
        }
        for place in 0..self.flats.len() {
            if !is_near_an_end && self.every(12) {
                self.begin_glitch(place);
            }
            if self.every(90) {
                self.flats[place].flagged_for = self.random.usize(1..500);
            }
            if self.every(40) {
                self.flats[place].appetite = [0, 1, 30, 30, 200][self.random.usize(..5)];
            }
            self.poll(place, slot);
        }
        if self.off_for == 0 {
            self.plant.wait(15 * MINUTE);
        }
        self.swapped_for = self.swapped_for.saturating_sub(1);
        if count_down(&mut self.off_for) {
            if self.random.bool() {
                self.plant.stop();
            }
            let wall = jiff::Timestamp::from_millisecond(self.wall(slot + 1).unix_millis());
            self.plant.cut_power_until(&wall.unwrap().to_string());
        }
        if count_down(&mut self.clock_error.1) {
            self.clock_error.0 = 0;
            self.plant.now.wall = self.wall(slot + 1);
        }
    }

    fn poll(&mut self, place: usize, slot: usize) {
        let wired_to = if self.swapped_for > 0 && place < 2 { 1 - place } else { place };
        let counter = format!("{}.e", self.flats[wired_to].name);
        let flat = &mut self.flats[place];
        let used = self.random.u64(..=flat.appetite);
        flat.total = (flat.total + used) % ROLLOVER;
        let is_read = self.off_for == 0 && flat.silent_for == 0;
        // The month's last reading is wrong in the end, and nothing comes after it.
        if slot == SLOTS - 1 {
            flat.glitch = (Glitch::Offset(4_600_000), 1);
        }
        flat.truth.push(Truth {
            serial: flat.serial,
            total: flat.total,
            counted: flat.truth.last().map_or(0, |last| last.counted) + used,
            is_known: is_read && flat.glitch.1 == 0 && self.clock_error.0 == 0,
        });
        let shown = match flat.glitch {
            (_, 0) => hundredths(flat.total).to_string(),
            (Glitch::Fixed(text), _) => text.into(),
            (Glitch::Offset(offset), _) => {
                Decimal::scaled(i128::from(flat.total) + i128::from(offset), -2)
                    .unwrap()
                    .to_string()
            }
        };
        let id = if flat.serial == 0 { String::new() } else { flat.serial.to_string() };
        if is_read {
            let flag = if flat.flagged_for > 0 { " flagged" } else { "" };
            self.plant.read_from(&counter, &id, &format!("{shown}{flag}"));
            count_down(&mut flat.glitch.1);
        } else if self.off_for == 0 {
            self.plant.set(&counter, "0 stale");
        }
        count_down(&mut flat.flagged_for);
        count_down(&mut flat.silent_for);
    }
}

/// True when it has just run out.
fn count_down(count: &mut usize) -> bool {
    let was = std::mem::replace(count, count.saturating_sub(1));
    was == 1
}
