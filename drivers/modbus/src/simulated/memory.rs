//! The registers of a simulated device, and how a point's value gets into them.

use std::collections::BTreeMap;

use scanloop_sdk::{Decimal, ValueKind};

use crate::{
    block::{Block, Table},
    point::{Part, Point, Registers, field_mask},
};

type Cell = (Table, usize);

/// A register that was never set holds 0.
#[derive(Clone, Default)]
pub(super) struct Memory {
    cells: BTreeMap<Cell, u16>,
    /// Identities and scale factors. They go before any point that lies on the same registers.
    fixed: BTreeMap<Cell, u16>,
}

pub(super) fn cells(block: &Block) -> impl Iterator<Item = Cell> + use<> {
    let table = block.table;
    block.addresses.clone().map(move |address| (table, address))
}

impl Memory {
    pub(super) fn words(&self, block: &Block) -> Vec<u16> {
        let word = |cell| self.fixed.get(&cell).or_else(|| self.cells.get(&cell)).copied();
        cells(block).map(|cell| word(cell).unwrap_or(0)).collect()
    }

    pub(super) fn store(&mut self, block: &Block, words: &[u16]) {
        self.cells.extend(cells(block).zip(words.iter().copied()));
    }

    pub(super) fn fix(&mut self, contents: impl IntoIterator<Item = (Cell, u16)>) {
        self.fixed.extend(contents);
    }

    /// Makes the point read as `number`, or as near to it as its registers get. For a bit, that is 0 or
    /// 1, and for a point with codes it is the code. False if the point would not be good: it then keeps
    /// its value.
    pub(super) fn show(&mut self, point: &Point, number: f64) -> bool {
        let Some(registers) = point.registers() else { return false };
        let before: Vec<_> = registers.pieces().map(|block| (block, self.words(block))).collect();
        let is_shown = self.put(point, registers, number).is_some() && self.is_good(point);
        if !is_shown {
            before.iter().for_each(|(block, words)| self.store(block, words));
        }
        is_shown
    }

    fn is_good(&self, point: &Point) -> bool {
        let reads = point.registers().map_or(&[][..], |registers| &registers.reads);
        let replies: Vec<_> = reads.iter().map(|block| (block, self.words(block))).collect();
        let fetch = |wanted: &Block| {
            let reply = replies.iter().find(|(block, _)| *block == wanted);
            reply.map(|(_, words)| &words[..]).ok_or_else(String::new)
        };
        point.value(&fetch, |_| Err(String::new())).is_ok()
    }

    fn put(&mut self, point: &Point, registers: &Registers, number: f64) -> Option<()> {
        let first = &registers.parts[0];
        if point.kind == ValueKind::Text {
            self.store(&first.block, &first.encoding.words_of_text("SIMULATED"));
            return Some(());
        }
        if point.kind == ValueKind::Bool || !registers.codes.is_empty() {
            let code = Decimal::from(number as i64);
            return registers
                .parts
                .iter()
                .try_for_each(|part| self.put_part(registers, part, code));
        }
        let beside = first.encoding.of_one_register();
        let mut rest = Decimal::from_f64(number)?.round(6).checked_sub(point.offset)?;
        if let Some(register) = &registers.sign_register {
            self.store(register, &beside.words((rest < Decimal::ZERO).into()));
            rest = rest.abs();
        }
        if let Some(register) = &registers.scale_register {
            let exponent = beside.pattern(&self.words(register)) as i16;
            rest = rest.checked_div(Decimal::scaled(1, exponent.into())?)?;
        }
        let mut parts: Vec<_> = registers.parts.iter().collect();
        parts.sort_by_key(|part| -part.scale.abs());
        for (place, part) in parts.iter().enumerate() {
            let exact = rest.checked_div(part.scale)?;
            let steps = match part.encoding.kind.is_float() {
                true if place + 1 == parts.len() => exact.round(3),
                _ => Decimal::from(exact.to_f64().trunc() as i64),
            };
            self.put_part(registers, part, steps)?;
            rest = rest.checked_sub(steps.checked_mul(part.scale)?)?;
        }
        Some(())
    }

    fn put_part(&mut self, registers: &Registers, part: &Part, steps: Decimal) -> Option<()> {
        let as_pattern = u64::try_from(steps.to_integer().unwrap_or(-1)).ok();
        let pattern = match &registers.bits {
            Some(bits) => {
                let field = as_pattern.filter(|field| *field <= field_mask(bits))?;
                let others = part.encoding.pattern(&self.words(&part.block));
                others & !(field_mask(bits) << bits.start()) | field << bits.start()
            }
            None if registers.codes.is_empty() => part.encoding.pattern_of(steps)?,
            None => part.encoding.pattern_of(steps).or(as_pattern)?,
        };
        self.store(&part.block, &part.encoding.words(pattern));
        Some(())
    }
}
