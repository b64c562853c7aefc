//! A stand-in for the device of any register map.

mod course;
mod memory;

use std::sync::Arc;

use course::Course;
use memory::Memory;
use scanloop_sdk::{
    Instant,
    driver::{Reading, SimulatedDevice, SimulatedLoad},
};

use crate::{
    block::{Block, Table},
    map::Map,
    point::Access,
    wire::{self, Framing},
};

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;
const ILLEGAL_VALUE: u8 = 3;

/// Writable points start at 0 and keep what is written. The others follow a course made from the seed.
#[derive(Clone)]
pub(crate) struct Simulated {
    map: Arc<Map>,
    framing: Framing,
    address: u8,
    memory: Memory,
    courses: Vec<Course>,
    own_kilowatts: f64,
    /// The blocks within which the device can be read.
    readable: Vec<Block>,
}

impl Simulated {
    /// Without an `id`, the serial number is the address.
    pub(crate) fn new(
        map: Arc<Map>,
        framing: Framing,
        address: u8,
        id: Option<&str>,
        seed: u64,
    ) -> Self {
        let mut memory = Memory::default();
        let courses = course::plan(&map, seed, &mut memory);
        let mut readable = map.blocks.clone();
        if let Some(identity) = &map.identity {
            memory.fix(identity.contents(id.unwrap_or(&address.to_string())));
            readable.extend(identity.blocks.iter().cloned());
        }
        let own_kilowatts = course::own_kilowatts(seed);
        let mut device = Self { map, framing, address, memory, courses, own_kilowatts, readable };
        device.refresh(Instant::ZERO);
        device
    }

    /// Makes all of `block` readable, with these words wherever the map has none.
    pub(crate) fn with_background(mut self, block: Block, words: &[u16]) -> Self {
        self.memory.store(&block, words);
        self.readable.push(block);
        self.refresh(Instant::ZERO);
        self
    }

    fn refresh(&mut self, now: Instant) {
        for course in &self.courses {
            self.memory.show(&self.map.points[course.point], course.at(now));
        }
    }

    fn follow(&mut self, kilowatts: Option<f64>, now: Instant) {
        for course in &mut self.courses {
            course.follow(&self.map.points[course.point], kilowatts, now);
        }
    }

    /// Whether the main power would read as this load. Its registers may lack a sign, or the range.
    fn can_show(&self, kilowatts: f64, now: Instant) -> Option<bool> {
        let name = self.map.marks.main_power.as_ref()?;
        let index = self.map.points.iter().position(|point| point.name == *name)?;
        let in_its_unit = |kilowatts| course::under_load(&self.map.points[index], kilowatts);
        let (mut trial, mut reading) = (self.clone(), Reading::default());
        trial.follow(Some(kilowatts), now);
        trial.refresh(now);
        trial.values(&mut reading);
        let error = reading.get(index)?.as_f64()? - in_its_unit(kilowatts)?;
        Some(error.abs() <= in_its_unit(0.1 + 0.01 * kilowatts.abs())?)
    }

    fn read(&mut self, block: &Block, now: Instant) -> Result<Vec<u8>, u8> {
        if !(1..=if block.table.has_bits() { 2000 } else { 125 }).contains(&block.addresses.len()) {
            return Err(ILLEGAL_VALUE);
        }
        if !is_covered(block, self.readable.iter()) {
            return Err(ILLEGAL_ADDRESS);
        }
        // Only at a poll's first request, so that a sum over several requests is one that the device held.
        if self.map.blocks.first().is_some_and(|first| first.overlaps(block)) {
            self.refresh(now);
        }
        let words = self.memory.words(block);
        let bytes: Vec<_> = match block.table.has_bits() {
            true => words
                .chunks(8)
                .map(|bits| bits.iter().rfold(0, |byte, bit| byte << 1 | *bit as u8))
                .collect(),
            false => words.iter().flat_map(|word| word.to_be_bytes()).collect(),
        };
        Ok([vec![bytes.len() as u8], bytes].concat())
    }

    fn write(
        &mut self,
        block: &Block,
        words: &[u16],
        function: u8,
        now: Instant,
    ) -> Result<(), u8> {
        let writable = self.map.points.iter().filter(|point| point.access != Access::Read);
        let written: Vec<_> = writable
            .filter_map(|point| point.registers())
            .filter(|registers| registers.parts[0].block.overlaps(block))
            .collect();
        if !is_covered(block, written.iter().map(|registers| &registers.parts[0].block)) {
            return Err(ILLEGAL_ADDRESS);
        }
        if function == 16 && written.iter().all(|registers| registers.is_written_singly) {
            return Err(ILLEGAL_FUNCTION);
        }
        self.memory.store(block, words);
        for course in &mut self.courses {
            let point = &self.map.points[course.point];
            if point.access == Access::Reset && point.blocks().any(|own| own.overlaps(block)) {
                course.reset(now);
            }
        }
        Ok(())
    }

    fn answer(&mut self, function: u8, data: &[u8], now: Instant) -> Result<Vec<u8>, u8> {
        let words = |bytes: &[u8]| {
            Vec::from_iter(bytes.chunks_exact(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])))
        };
        let [start, second, ..] = words(data)[..] else { return Err(ILLEGAL_FUNCTION) };
        let (table, written) = match function {
            1..=4 => {
                let table = [Table::Coil, Table::DiscreteInput, Table::Holding, Table::Input]
                    [usize::from(function - 1)];
                return self.read(&Block::at(table, start, second.into()), now);
            }
            5 => (Table::Coil, vec![(second != 0).into()]),
            6 => (Table::Holding, vec![second]),
            16 => (Table::Holding, words(data.get(5..).unwrap_or_default())),
            _ => return Err(ILLEGAL_FUNCTION),
        };
        self.write(&Block::at(table, start, written.len()), &written, function, now)?;
        Ok(data[..4].into())
    }
}

/// Whether each address of `block` is in one of `known`.
fn is_covered<'a>(block: &Block, known: impl Iterator<Item = &'a Block>) -> bool {
    let near: Vec<_> = known.filter(|known| known.overlaps(block)).collect();
    let is_known = |address| near.iter().any(|known| known.addresses.contains(&address));
    block.addresses.clone().all(is_known)
}

impl SimulatedDevice for Simulated {
    fn set_load(&mut self, load: &SimulatedLoad, now: Instant) -> bool {
        let has_three = self.map.points.iter().any(|point| course::has_word(point, &["l2"]));
        let kilowatts = load.total(self.own_kilowatts, if has_three { 3 } else { 1 });
        let can_show = self.can_show(kilowatts, now) == Some(true);
        if can_show {
            self.follow(Some(kilowatts).filter(|_| *load != SimulatedLoad::default()), now);
        }
        can_show
    }

    fn respond(&mut self, request: &[u8], now: Instant) -> Option<Vec<u8>> {
        let (&[address, function], data) = self
            .framing
            .body(request)?
            .split_first_chunk()
            .filter(|(head, _)| head[0] == self.address)?;
        let body = match self.answer(function, data, now) {
            Ok(data) => [vec![address, function], data].concat(),
            Err(code) => vec![address, function | wire::EXCEPTION, code],
        };
        Some(match self.framing {
            Framing::Rtu => wire::rtu_frame(&body),
            Framing::Tcp => [&request[..4], &(body.len() as u16).to_be_bytes(), &body].concat(),
        })
    }

    fn values(&self, reading: &mut Reading) {
        let words: Vec<_> = self.map.blocks.iter().map(|block| self.memory.words(block)).collect();
        self.map.read_points(&words, reading);
    }

    fn checksum_fits(&self, frame: &[u8]) -> Option<bool> {
        Some(self.framing.body(frame).is_some())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use scanloop_sdk::{
        Value,
        driver::{Bench, DeviceConfig},
    };

    use crate::{Modbus, models::MODELS};

    const EVERY_FEATURE: &str = "
        fault_register = 50
        identity = { table = 'input', address = 9, codes = [7], serial = { address = 0, type = 'text', count = 4 } }
        point = [
            { name = 'energy_t1', address = 0, type = 'u32', plus = { address = 2, type = 'u16', scale = 0.001 }, unit = 'kWh', counter = {} },
            { name = 'energy_t2', address = 3, type = 'bcd32', scale = 0.01, unit = 'kWh', counter = { max_per_hour = 1 } },
            { name = 'energy_total', sum = ['energy_t1', 'energy_t2'], counter = {} },
            { name = 'voltage', address = 5, scale_register = 6, unit = 'V' },
            { name = 'active_power', address = 7, type = 'i48', sign = 'magnitude', scale = 0.001, unit = 'kW' },
            { name = 'current', address = 10, scale = 0.1, sign_register = 11, unit = 'A' },
            { name = 'chill', address = 12, scale = 0.1, offset = -40, min = -30, max = -10, unit = '°C' },
            { name = 'mode', address = 13, bits = [4, 7], codes = [[9, 2]] },
            { name = 'running', address = 13, bit = 0 },
            { name = 'version', address = 14, type = 'text', count = 2 },
            { name = 'setpoint', address = 16, access = 'write', write_function = 6, min = 5, max = 31 },
            { name = 'command', address = 17, access = 'write_only' },
            { name = 'trip', address = 18, type = 'f32', access = 'reset', unit = 'kWh', counter = {} },
        ]";

    fn number(value: &Value) -> f64 {
        value.as_f64().unwrap()
    }

    #[test]
    fn a_map_with_every_feature_has_plausible_values_and_counters_that_count() {
        let mut config = DeviceConfig::new("meter", "map.toml", 1);
        (config.model_file, config.id) = (Some(EVERY_FEATURE.into()), Some("KX-7".into()));
        let mut bench = Bench::<Modbus>::new(&config).unwrap();
        let first = bench.poll().unwrap();
        assert_eq!(first.len(), 12, "{first:?}");
        assert!((220.0..240.0).contains(&number(&first["voltage"])), "{first:?}");
        assert!((1.0..6.0).contains(&number(&first["active_power"])), "{first:?}");
        assert_eq!(first["mode"], 2.into());

        for (point, value) in [("setpoint", 21), ("command", 1), ("trip", 0)] {
            bench.write(point, value).unwrap();
        }
        bench.wait(Duration::from_secs(3600));
        let later = bench.poll().unwrap();
        let growth = |point: &str| number(&later[point]) - number(&first[point]);
        assert!((0.1..=1.0).contains(&growth("energy_t2")), "{later:?}");
        assert!((1.0..6.0).contains(&growth("energy_total")), "{later:?}");
        assert!((1.0..6.0).contains(&number(&later["trip"])), "{later:?}");
        assert_eq!(later["setpoint"], 21.into());
    }

    #[test]
    fn every_bundled_model_gives_all_its_points_and_counts_within_its_limits() {
        for model in &MODELS {
            let config = DeviceConfig::new("meter", model.name, 1);
            let mut bench = Bench::<Modbus>::new(&config).unwrap();
            let first = bench.poll().unwrap();
            bench.wait(Duration::from_secs(100 * 3600));
            let later = bench.poll().unwrap();
            for point in &model.map().unwrap().points {
                let name = format!("{}.{}", model.name, point.name);
                let values = first.get(&point.name).zip(later.get(&point.name));
                let (first, later) = values.unwrap_or_else(|| panic!("{name} has no value"));
                let Some(counter) = &point.counter else { continue };
                let limit = counter.max_per_hour.map_or(f64::MAX, |limit| limit.to_f64());
                let per_hour = (number(later) - number(first)) / 100.0;
                assert!(per_hour > 0.0 && per_hour <= limit, "{name}: {first} to {later}");
            }
        }
    }
}
