//! Register maps: the bundled models and users' own, in one TOML format.

mod file;
mod point_keys;
mod remarks;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub(crate) use remarks::Remarks;
use scanloop_sdk::{
    Value,
    driver::{Marks, PointInfo, Reading},
};

use crate::{
    block::Block,
    identity::Identity,
    point::{Access, Fetch, Part, Point, Source},
};

pub(crate) struct Map {
    pub period: Duration,
    pub refresh: Option<Duration>,
    /// The silence that the device needs before each request.
    pub pause: Option<Duration>,
    pub marks: Marks,
    /// The register in which the device reports an error of its own.
    pub fault: Option<Block>,
    pub identity: Option<Identity>,
    pub points: Vec<Point>,
    /// The requests of one poll.
    pub blocks: Vec<Block>,
    /// Registers within `blocks`, and what they hold for as long as the map fits the device.
    pub landmarks: Vec<(Block, Vec<u16>)>,
    /// What is doubtful in the map, each with its line.
    pub warnings: Vec<String>,
}

impl Map {
    /// `words` holds the registers of each of the map's blocks.
    pub(crate) fn read_points(&self, words: &[Vec<u16>], reading: &mut Reading) {
        let fetch = |wanted: &Block| {
            let mut replies = self.blocks.iter().zip(words);
            let found = replies.find_map(|(block, words)| block.words_of(wanted, words));
            found.ok_or_else(|| "its registers were not read".to_owned())
        };
        self.read_points_from(&fetch, reading);
    }

    /// `fetch` is asked for the fault register, and for each of the points' [`Point::blocks`].
    pub(crate) fn read_points_from(&self, fetch: Fetch<'_, '_>, reading: &mut Reading) {
        match self.fault.as_ref().map(fetch) {
            Some(Ok([error @ 1..=u16::MAX])) => {
                reading.fault =
                    Some(format!("the device reports an error of its own (code {error})"));
                reading.doubt.clone_from(&reading.fault);
            }
            Some(Err(cause)) => {
                reading.doubt = Some(format!("its fault register can't be read: {cause}"));
            }
            _ => {}
        }
        let mut values: Vec<Option<Result<Value, String>>> = vec![None; self.points.len()];
        // Sums come last, since their parts may stand after them.
        for is_turn_of_sums in [false, true] {
            for (index, point) in self.points.iter().enumerate() {
                let is_sum = matches!(point.source, Source::Sum { .. });
                if is_sum != is_turn_of_sums || point.access == Access::WriteOnly {
                    continue;
                }
                let part = |index: usize| {
                    let name = &self.points[index].name;
                    let value = values[index].clone().unwrap_or(Err("it is not read".into()));
                    // A sum of sums passes its part's reason on, which keeps that short.
                    value.map_err(|cause| match self.points[index].source {
                        Source::Sum { .. } => cause,
                        Source::Registers(_) => format!("its part {name} is bad: {cause}"),
                    })
                };
                values[index] = Some(point.value(fetch, part));
            }
        }
        if values.contains(&None) {
            reading.missing = Some("it can only be written".into());
        }
        let found =
            values.into_iter().enumerate().filter_map(|(index, value)| Some((index, value?)));
        reading.values.extend(found);
    }

    /// Its points, for the device at `address`.
    pub(crate) fn infos(&self, address: u8) -> Vec<PointInfo> {
        let tells_serial = self.identity.as_ref().is_some_and(Identity::has_serial);
        let info = |point: &Point| {
            let mut info = point.info();
            if let Some(counter) = &mut info.counter {
                // Nothing else would show that another address is another meter.
                let is_anonymous = !tells_serial && counter.max_per_hour.is_none();
                let address = if is_anonymous { address } else { 0 };
                counter.source = Some(format!("{address} {}", self.source_of(point)));
            }
            info
        };
        self.points.iter().map(info).collect()
    }

    /// Histories hold hashes of these texts, so the form of one never changes.
    fn source_of(&self, point: &Point) -> String {
        let text = match &point.source {
            Source::Sum { added, subtracted, scale } => {
                let names = |parts: &[usize]| {
                    Vec::from_iter(parts.iter().map(|part| match &self.points[*part] {
                        part @ Point { source: Source::Registers(_), .. } => self.source_of(part),
                        sum => sum.name.clone(),
                    }))
                };
                format!(
                    "({} - {}) {scale}",
                    names(added).join(" + "),
                    names(subtracted).join(" - ")
                )
            }
            Source::Registers(registers) => {
                let part = |Part { block, encoding, scale, .. }: &Part| {
                    let orders =
                        [encoding.word_order, encoding.byte_order].map(|order| order as u8);
                    format!(
                        "{}:{} {} {orders:?} {scale}",
                        block.table as u8, block.addresses.start, encoding.kind
                    )
                };
                Vec::from_iter(registers.parts.iter().map(part)).join(" + ")
            }
        };
        format!("{text} {}", point.offset)
    }

    /// False if one of the landmarks has been read, and has changed.
    pub(crate) fn has_landmarks(&self, fetch: Fetch<'_, '_>) -> bool {
        self.landmarks.iter().all(|(block, words)| !fetch(block).is_ok_and(|found| found != words))
    }

    /// The indices of the points that can be reset.
    pub(crate) fn partial_counters(&self) -> impl Iterator<Item = usize> {
        (0..self.points.len()).filter(|index| self.points[*index].access == Access::Reset)
    }
}
