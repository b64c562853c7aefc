//! Chooses the points that stand for a meter, by its medium.

use scanloop_sdk::{
    Decimal, Value,
    driver::{Marks, Medium, Reading},
};

use super::{
    item::{Function, Item},
    points::Points,
};

const HEAT_AND_COOLING: u8 = 0x0D;
const PHASES: [&str; 3] = ["l1", "l2", "l3"];

/// What a VIFE may say of a main point, the best first. `x7c10` counts both directions.
const VARIANTS: [Option<&str>; 5] =
    [None, Some("forward"), Some("at_base_conditions"), Some("uncorrected"), Some("x7c10")];

/// A total's quantity, and that of its rate.
type Quantities = (&'static str, Option<&'static str>);
const ENERGY: Quantities = ("energy", Some("power"));
const VOLUME: Quantities = ("volume", Some("volume_flow"));
const MASS: Quantities = ("mass", Some("mass_flow"));
const HEAT_COST: Quantities = ("heat_cost_units", None);

/// What a meter for this medium may be billed by, the best first.
fn billed_by(medium: Option<Medium>) -> &'static [Quantities] {
    match medium {
        Some(Medium::Electricity | Medium::Heat | Medium::Cooling) => &[ENERGY],
        Some(Medium::Water | Medium::HotWater) => &[VOLUME],
        Some(Medium::Gas | Medium::Oil) => &[VOLUME, ENERGY, MASS],
        Some(Medium::Steam) => &[ENERGY, MASS, VOLUME],
        Some(Medium::HeatCost) => &[HEAT_COST],
        _ => &[ENERGY, VOLUME, MASS, HEAT_COST],
    }
}

pub(super) struct Chooser<'a> {
    pub points: &'a mut Points,
    /// It has the records' values already, and gets those of the sums.
    pub reading: &'a mut Reading,
    pub medium_code: Option<u8>,
    /// False while a cut may have hidden a tariff, a phase, or a better total.
    pub knows_all_parts: bool,
}

impl Chooser<'_> {
    pub(super) fn mark(mut self, marks: &mut Marks) {
        let choices = billed_by(marks.medium);
        // The tariffs of a meter for heat and cooling are the two, which don't add up.
        let adds_tariffs = self.medium_code != Some(HEAT_AND_COOLING);
        let is_sure = self.knows_all_parts && !self.lacks_a_total(choices);
        self.knows_all_parts = is_sure;
        let total = choices[..if is_sure { choices.len() } else { 1 }]
            .iter()
            .find_map(|quantities| Some((self.choose(quantities.0, adds_tariffs)?, quantities)));
        let (_, rate) = total.map_or(choices[0], |(_, quantities)| *quantities);
        let power = rate.and_then(|rate| self.choose(rate, false));
        marks.main_total = total.map(|(point, _)| self.points.name(point).into());
        marks.main_power = power.map(|point| self.points.name(point).into());
    }

    /// True if one of these totals has so far come only as a value during an error. What would be chosen
    /// without it is a part, or second best.
    fn lacks_a_total(&self, choices: &[Quantities]) -> bool {
        let present = |item: &Item| {
            (item.storage, item.subunit) == (0, 0)
                && item.meaning.is_cumulative
                && choices.iter().any(|(total, _)| *total == item.meaning.quantity)
        };
        let totals = Vec::from_iter(
            self.points.plainly_named().map(|(_, item)| item).filter(|item| present(item)),
        );
        let has_come_well = |failed: &Item| {
            totals.iter().any(|item| {
                item.is_present_number()
                    && (item.tariff, &item.meaning.quantity, &item.meaning.details)
                        == (failed.tariff, &failed.meaning.quantity, &failed.meaning.details)
            })
        };
        totals.iter().any(|item| item.function == Function::DuringError && !has_come_well(item))
    }

    /// The point for all of `quantity`: the meter's own, or else the sum of its tariffs, of its phases,
    /// or of each phase's tariffs.
    fn choose(&mut self, quantity: &str, adds_tariffs: bool) -> Option<usize> {
        let splits = [(false, false), (true, false), (false, true), (true, true)];
        let is_allowed = |&(by_tariff, by_phase): &(bool, bool)| {
            (adds_tariffs || !by_tariff) && (self.knows_all_parts || !by_tariff && !by_phase)
        };
        let variants = &VARIANTS[..if self.knows_all_parts { VARIANTS.len() } else { 1 }];
        let parts = variants.iter().find_map(|variant| {
            let parts_of = |split| self.parts(quantity, *variant, split);
            splits.into_iter().filter(is_allowed).map(parts_of).find(|parts| !parts.is_empty())
        })?;
        let unread = self.unread_tariff(quantity, &parts);
        if let ([only], None) = (&parts[..], unread) {
            return Some(*only);
        }
        let mut sum = self.points.infos[parts[0]].clone();
        sum.name = format!("{quantity}_total");
        let point = self.points.derive(sum);
        let mut names = Vec::from_iter(parts.iter().map(|part| self.points.name(*part)));
        names.sort_unstable();
        let source = names.join(" ");
        self.points.infos[point]
            .counter
            .iter_mut()
            .for_each(|counter| counter.source = Some(source.clone()));
        let value = match unread {
            Some(part) => Err(format!("its part {} has no value", self.points.name(part))),
            None => self.add_up(&parts, point),
        };
        self.reading.values.push((point, value));
        Some(point)
    }

    /// Where `parts` are tariffs: the point of another tariff, which has a code that we don't know.
    fn unread_tariff(&self, quantity: &str, parts: &[usize]) -> Option<usize> {
        let of_parts = self.points.plainly_named().filter(|(point, _)| parts.contains(point));
        let tariffs = Vec::from_iter(of_parts.map(|(_, item)| item.tariff));
        let is_unread = |item: &Item| {
            item.is_present_number()
                && item.meaning.unknown_code.is_some()
                && (item.meaning.quantity.as_str(), item.subunit) == (quantity, 0)
                && item.tariff > 0
                && !tariffs.contains(&item.tariff)
                && !tariffs.contains(&0)
        };
        self.points
            .plainly_named()
            .filter(|(_, item)| is_unread(item))
            .map(|(point, _)| point)
            .min()
    }

    fn parts(&self, quantity: &str, variant: Option<&str>, split: (bool, bool)) -> Vec<usize> {
        let is_part = |item: &Item| {
            let details = item.meaning.details.iter().map(String::as_str);
            let (phases, others): (Vec<_>, Vec<_>) =
                details.partition(|word| PHASES.contains(word));
            item.is_present_number()
                && (item.meaning.quantity.as_str(), item.subunit) == (quantity, 0)
                && item.meaning.is_measurement
                && others == variant.as_slice()
                && (item.tariff > 0, !phases.is_empty()) == split
        };
        let parts = self.points.plainly_named().filter(|(_, item)| is_part(item));
        let mut parts: Vec<_> = parts.map(|(point, _)| point).collect();
        parts.sort_unstable();
        parts
    }

    fn add_up(&self, parts: &[usize], sum: usize) -> Result<Value, String> {
        let add = |so_far: Decimal, part: &usize| {
            let name = self.points.name(*part);
            if self.points.infos[*part].unit != self.points.infos[sum].unit {
                return Err(format!("its part {name} is in another unit"));
            }
            let value = self.reading.get(*part).and_then(Value::as_decimal);
            value
                .and_then(|value| so_far.checked_add(value))
                .ok_or_else(|| format!("its part {name} has no value"))
        };
        parts.iter().try_fold(Decimal::ZERO, add).map(Value::from)
    }
}
