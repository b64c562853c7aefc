//! A stand-in for the device of any register map.

use std::{collections::BTreeMap, sync::Arc};

use scanloop_sdk::{
    Instant,
    driver::{Reading, SimulatedDevice},
};

use crate::{
    block::{Block, Table},
    map::Map,
    point::Access,
    wire::{self, Framing},
};

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;

/// Writable points start at 0 and keep what is written. The others get a value from the seed.
pub(crate) struct Simulated {
    map: Arc<Map>,
    framing: Framing,
    address: u8,
    cells: BTreeMap<(Table, usize), u16>,
}

fn cells(block: &Block) -> impl Iterator<Item = (Table, usize)> {
    block.addresses.clone().map(|address| (block.table, address))
}

impl Simulated {
    pub(crate) fn new(
        map: Arc<Map>,
        framing: Framing,
        address: u8,
        serial: u64,
        seed: u64,
    ) -> Self {
        let identity_block = map.identity.as_ref().map(|identity| identity.block());
        let mut all: BTreeMap<_, _> = map
            .blocks
            .iter()
            .chain(&identity_block)
            .flat_map(cells)
            .map(|cell| (cell, 0))
            .collect();
        for (place, point) in
            (0u64..).zip(&map.points).filter(|(_, point)| point.access != Access::Write)
        {
            let number = 1 + seed.wrapping_add(place * 37) % 99;
            let code = point.codes.first().map(|(code, _)| vec![*code as u16]);
            let fitting = [number.into(), (1000 * number).into(), number.is_multiple_of(2).into()]
                .iter()
                .find_map(|value| point.encode(value));
            all.extend(
                point
                    .blocks()
                    .take(1)
                    .flat_map(|block| cells(&block).collect::<Vec<_>>())
                    .zip(code.or(fitting).unwrap_or_default()),
            );
        }
        if let Some(identity) = &map.identity {
            let name = identity.starts_with.first().map_or(&[][..], |start| start.as_bytes());
            let words = name
                .chunks(2)
                .map(|pair| u16::from_be_bytes([pair[0], *pair.get(1).unwrap_or(&0)]));
            all.extend(
                (identity.address.into()..).map(|address| (Table::Holding, address)).zip(words),
            );
            let serial = identity
                .serial
                .iter()
                .rev()
                .zip(0..)
                .map(|(address, place)| (*address, (serial >> (16 * place)) as u16));
            all.extend(serial.map(|(address, word)| ((Table::Holding, address.into()), word)));
        }
        Self { map, framing, address, cells: all }
    }

    fn words(&self, block: &Block) -> Option<Vec<u16>> {
        cells(block).map(|cell| self.cells.get(&cell).copied()).collect()
    }

    fn answer(&mut self, function: u8, data: &[u8]) -> Result<Vec<u8>, u8> {
        let words = |bytes: &[u8]| {
            Vec::from_iter(bytes.chunks_exact(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])))
        };
        let [start, count, ..] = words(data)[..] else { return Err(ILLEGAL_FUNCTION) };
        let block = |table, count: usize| Block {
            table,
            addresses: start.into()..usize::from(start) + count,
        };
        let (table, written) = match function {
            1..=4 => {
                let table = [Table::Coil, Table::DiscreteInput, Table::Holding, Table::Input]
                    [usize::from(function - 1)];
                let read = self.words(&block(table, count.into())).ok_or(ILLEGAL_ADDRESS)?;
                let bytes: Vec<_> = match table.has_bits() {
                    true => read
                        .chunks(8)
                        .map(|bits| bits.iter().rfold(0, |byte, bit| byte << 1 | *bit as u8))
                        .collect(),
                    false => read.iter().flat_map(|word| word.to_be_bytes()).collect(),
                };
                return Ok([vec![bytes.len() as u8], bytes].concat());
            }
            5 => (Table::Coil, vec![(count != 0).into()]),
            16 => (Table::Holding, words(data.get(5..).unwrap_or_default())),
            _ => return Err(ILLEGAL_FUNCTION),
        };
        let block = block(table, written.len());
        self.words(&block).ok_or(ILLEGAL_ADDRESS)?;
        self.cells.extend(cells(&block).zip(written));
        Ok(data[..4].into())
    }
}

impl SimulatedDevice for Simulated {
    fn respond(&mut self, request: &[u8], _: Instant) -> Option<Vec<u8>> {
        let (&[address, function], data) = self
            .framing
            .body(request)?
            .split_first_chunk()
            .filter(|(head, _)| head[0] == self.address)?;
        let body = match self.answer(function, data) {
            Ok(data) => [vec![address, function], data].concat(),
            Err(code) => vec![address, function | wire::EXCEPTION, code],
        };
        Some(match self.framing {
            Framing::Rtu => wire::rtu_frame(&body),
            Framing::Tcp => [&request[..4], &(body.len() as u16).to_be_bytes(), &body].concat(),
        })
    }

    fn values(&self, reading: &mut Reading) {
        let words: Vec<_> =
            self.map.blocks.iter().map(|block| self.words(block).unwrap_or_default()).collect();
        self.map.read_points(&words, reading);
    }
}
