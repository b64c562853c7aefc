//! From the text of a register map to a [`Map`]: the device's keys, and what concerns several points.

use std::{collections::HashMap, time::Duration};

use scanloop_sdk::{
    Result, ValueKind,
    driver::{Marks, Medium},
};
use serde::Deserialize;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{
    Map, Remarks,
    point_keys::{MarkerLists, PointKeys, Shared, marker_patterns},
};
use crate::{
    block::{Block, Table, merge_around},
    encoding::Encoding,
    identity::IdentityKeys,
    point::{Access, Point, Source},
};

const FORMAT: u32 = 1;
const MOST_POINTS: usize = 2000;
const LONGEST_PERIOD: Duration = Duration::from_secs((1 << 25) - 1);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: Option<Spanned<u32>>,
    about: Option<Spanned<String>>,
    maker: Option<String>,
    medium: Option<Spanned<String>>,
    main_total: Option<Spanned<String>>,
    main_power: Option<Spanned<String>>,
    period: Option<Spanned<String>>,
    refresh: Option<Spanned<String>>,
    pause: Option<Spanned<String>>,
    max_registers: Option<Spanned<u16>>,
    #[serde(default)]
    max_gap: u16,
    #[serde(default)]
    wire_addresses: bool,
    fault_register: Option<u16>,
    invalid: Option<Spanned<MarkerLists>>,
    identity: Option<Spanned<IdentityKeys>>,
    point: Vec<Spanned<PointKeys>>,
}

impl Map {
    pub(crate) fn parse(name: &str, text: &str) -> Result<Self> {
        Self::parse_with_counters(name, text, &[])
    }

    /// The points that `counters` names refuse a counter's markers too.
    pub(crate) fn parse_with_counters(name: &str, text: &str, counters: &[String]) -> Result<Self> {
        let remarks = &mut Remarks::new(name, text);
        let file = File::parse(text, remarks)?;
        let period = duration(&file.period, LONGEST_PERIOD, remarks);
        let refresh = duration(&file.refresh, LONGEST_PERIOD, remarks);
        let pause = duration(&file.pause, LONGEST_PAUSE, remarks);
        let limit = file.limit(remarks);
        let identity = file
            .identity
            .as_ref()
            .map(|keys| keys.get_ref().resolve(limit, remarks.at(keys.span().start)));
        let mut points = file.points(limit, remarks);
        let marks = file.marks(&points, remarks);
        remarks.verdict()?;

        refuse_extremes_in_counters(&mut points, counters);
        let fault = file.fault_register.map(|address| Block::at(Table::Holding, address, 1));
        let blocks = plan_requests(&mut points, fault.as_ref(), limit, file.max_gap.into());
        remarks.at(0).refuse_if(
            blocks.is_empty(),
            "add a point that can be read: without one, nothing shows that the device is there",
        );
        remarks.verdict()?;
        file.warn_of_overlaps(&points, remarks);
        file.warn_of_torn_values(&points, remarks);
        file.warn_of_register_numbers(&points, remarks);
        let period = period.unwrap_or(Duration::from_secs(10));
        let (landmarks, warnings) = (Vec::new(), remarks.take_warnings());
        Ok(Self {
            period,
            refresh,
            pause,
            marks,
            fault,
            identity,
            points,
            blocks,
            landmarks,
            warnings,
        })
    }
}

impl File {
    fn parse(text: &str, remarks: &mut Remarks<'_>) -> Result<Self> {
        let mut lowered = text.to_owned();
        if let Ok(table) = DeTable::parse(text) {
            lower_keys_and_choices(table.get_ref(), &mut lowered);
        }
        let file: Self = toml::from_str(&lowered).map_err(|error| {
            let number = remarks.at(error.span().unwrap_or_default().start).line();
            let advice = advice(text.lines().nth(number).unwrap_or_default(), error.message());
            remarks.mistake(format_args!("{}. {advice}", error.message()));
            remarks.error()
        })?;
        if let Some(format) = &file.format {
            remarks.at(format.span().start).refuse_if(
                *format.get_ref() != FORMAT,
                "this driver reads format 1. Upgrade scanloop",
            );
        }
        if let Some(about) = &file.about {
            remarks
                .at(about.span().start)
                .refuse_if(about.get_ref().contains('\n'), "`about` must be one line");
        }
        remarks.at(0).refuse_if(
            !(1..=MOST_POINTS).contains(&file.point.len()),
            "a map has from 1 to 2000 points",
        );
        if file.point.len() > MOST_POINTS { Err(remarks.error()) } else { Ok(file) }
    }

    /// The most registers in one request.
    fn limit(&self, remarks: &mut Remarks<'_>) -> usize {
        let Some(limit) = &self.max_registers else { return 125 };
        remarks.at(limit.span().start).refuse_if(
            !(1..=125).contains(limit.get_ref()),
            "`max_registers` must be from 1 to 125",
        );
        usize::from(*limit.get_ref())
    }

    fn points(&self, most_registers: usize, remarks: &mut Remarks<'_>) -> Vec<Point> {
        let all: Vec<_> = self.point.iter().map(Spanned::get_ref).collect();
        let mut markers = MarkerLists::new();
        for (kind, list) in self.invalid.iter().flat_map(Spanned::get_ref) {
            let remarks = remarks.at(self.invalid.as_ref().map_or(0, |lists| lists.span().start));
            remarks.warn_if(
                !all.iter().any(|keys| keys.has_type(*kind)),
                format_args!("`invalid` has no effect for {kind}, since no point has that type"),
            );
            // Checked here once, so that a wrong marker is not a mistake of every point.
            if marker_patterns(list, Encoding::of(*kind), remarks).len() >= list.len() {
                markers.insert(*kind, list.clone());
            }
        }
        let mut indices = HashMap::new();
        for (index, keys) in self.point.iter().enumerate() {
            remarks.at(keys.span().start).refuse_if(
                indices.insert(keys.get_ref().name.as_str(), index).is_some(),
                "this point's name is used twice. Choose another",
            );
        }
        let shared = Shared { most_registers, markers, indices, all };
        let mut points = Vec::new();
        for keys in &self.point {
            points.push(keys.get_ref().resolve(&shared, &points, remarks.at(keys.span().start)));
        }
        points
    }

    fn marks(&self, points: &[Point], remarks: &mut Remarks<'_>) -> Marks {
        let mut marks = Marks::new();
        marks.maker.clone_from(&self.maker);
        marks.medium = self.medium.as_ref().and_then(|word| {
            let medium = word.get_ref().parse::<Medium>();
            medium.map_err(|error| remarks.at(word.span().start).mistake(error.message())).ok()
        });
        let mut point_name = |key: &Option<Spanned<String>>, is_counter: bool, message: &str| {
            let name = key.as_ref()?;
            let fits = points.iter().any(|point| {
                point.name == *name.get_ref()
                    && point.kind == ValueKind::Number
                    && point.access != Access::WriteOnly
                    && point.counter.is_some() == is_counter
            });
            remarks.at(name.span().start).refuse_if(!fits, message);
            Some(name.get_ref().clone())
        };
        marks.main_total = point_name(
            &self.main_total,
            true,
            "`main_total` must name a point of this map that has `counter`",
        );
        marks.main_power = point_name(
            &self.main_power,
            false,
            "`main_power` must name a point of this map that is a number, and no counter",
        );
        marks
    }

    fn warn_of_torn_values(&self, points: &[Point], remarks: &mut Remarks<'_>) {
        for (point, keys) in points.iter().zip(&self.point) {
            let is_torn = point.registers().is_some_and(|registers| {
                // Parts of one weight are tariffs, which don't carry into each other.
                let depend_on_each_other = registers.pieces().count() > registers.parts.len()
                    || registers.parts.iter().any(|part| part.scale != registers.parts[0].scale);
                registers.reads.len() > 1 && depend_on_each_other
            });
            remarks.at(keys.span().start).warn_if(
                is_torn,
                "this point's registers are read in separate requests, so a change between them \
                 gives a wrong value. Raise `max_gap` if the device allows that",
            );
        }
    }

    /// Points may share registers on purpose: a word and its bits, a total and one of its parts, or a
    /// state and the command that sets it.
    fn warn_of_overlaps(&self, points: &[Point], remarks: &mut Remarks<'_>) {
        let mut placed: Vec<_> = points
            .iter()
            .zip(&self.point)
            .filter_map(|(point, keys)| Some((point, point.registers()?, keys.span().start)))
            .flat_map(|(point, registers, place)| {
                registers.parts.iter().map(move |part| (&part.block, point, registers, place))
            })
            .collect();
        placed.sort_by_key(|(block, ..)| (block.table, block.addresses.start));
        for (index, (block, point, registers, place)) in placed.iter().enumerate() {
            let later = placed[index + 1..].iter().take_while(|(other, ..)| block.overlaps(other));
            for (other_block, other, other_registers, other_place) in later {
                let is_meant = match (&registers.bits, &other_registers.bits) {
                    _ if (point.access == Access::WriteOnly)
                        != (other.access == Access::WriteOnly) =>
                    {
                        true
                    }
                    _ if block != other_block || place == other_place => false,
                    (Some(bits), Some(others)) => {
                        bits.end() < others.start() || others.end() < bits.start()
                    }
                    (None, None) => {
                        registers.parts.len() != other_registers.parts.len()
                            || registers.codes != other_registers.codes
                    }
                    _ => true,
                };
                remarks.at(*place.max(other_place)).warn_if(
                    !is_meant,
                    format_args!(
                        "{} and {} overlap at address {}. Check their addresses and types",
                        point.name, other.name, other_block.addresses.start
                    ),
                );
            }
        }
    }

    /// Data sheets often number registers from 1, and put a digit for the table in front.
    fn warn_of_register_numbers(&self, points: &[Point], remarks: &mut Remarks<'_>) {
        let first = points.iter().zip(&self.point).find_map(|(point, keys)| {
            let Block { table, addresses } = &point.registers()?.parts[0].block;
            let meant = match addresses.start {
                10_001..=19_999 if *table == Table::DiscreteInput => "discrete_input",
                30_001..=39_999 if !table.has_bits() => "input",
                40_001..=49_999 if !table.has_bits() => "holding",
                _ => return None,
            };
            Some((addresses.start, meant, keys.span().start))
        });
        if let Some((number, table, place)) = first {
            remarks.at(place).warn_if(
                !self.wire_addresses,
                format_args!(
                    "{number} looks like a data sheet's register number, which would be `address = {}` \
                     with `table = \"{table}\"`. If the device really has the address {number}, put \
                     `wire_addresses = true` at the top of the map",
                    number % 10_000 - 1
                ),
            );
        }
    }
}

fn duration(
    text: &Option<Spanned<String>>,
    longest: Duration,
    remarks: &mut Remarks<'_>,
) -> Option<Duration> {
    let text = text.as_ref()?;
    let remarks = remarks.at(text.span().start);
    let duration = humantime::parse_duration(&text.get_ref().to_lowercase()).ok();
    remarks.refuse_if(duration.is_none(), "write a duration with its unit, such as \"5s\"");
    remarks.refuse_if(
        duration? > longest,
        format_args!("this must be {} at most", humantime::format_duration(longest)),
    );
    duration
}

/// A counter that took a marker for a count would be billed, so it refuses the usual ones unasked. So do
/// the parts of a sum that is a counter.
fn refuse_extremes_in_counters(points: &mut [Point], more: &[String]) {
    let mut is_count: Vec<_> =
        points.iter().map(|point| point.counter.is_some() || more.contains(&point.name)).collect();
    for (index, point) in points.iter().enumerate().rev() {
        if let Source::Sum { added, subtracted, .. } = &point.source
            && is_count[index]
        {
            added.iter().chain(subtracted).for_each(|part| is_count[*part] = true);
        }
    }
    for (point, is_count) in points.iter_mut().zip(is_count) {
        if let Source::Registers(registers) = &mut point.source
            && is_count
        {
            registers
                .parts
                .iter_mut()
                .for_each(|part| part.markers.extend(part.encoding.extremes()));
        }
    }
}

/// Keeps the pieces of each point in one request where the device allows that, since they could change
/// between two.
fn plan_requests(
    points: &mut [Point],
    fault: Option<&Block>,
    limit: usize,
    gap: usize,
) -> Vec<Block> {
    let unreadable: Vec<_> = points
        .iter()
        .filter(|point| point.access == Access::WriteOnly)
        .filter_map(|point| Some(point.registers()?.parts[0].block.clone()))
        .collect();
    let merged = |points: &[Point], limit| {
        let wanted = points.iter().flat_map(Point::blocks).chain(fault.cloned());
        merge_around(wanted.collect(), limit, gap, &unreadable)
    };
    let runs = merged(points, usize::MAX);
    for point in points.iter_mut() {
        let Source::Registers(registers) = &mut point.source else { continue };
        if let [whole] = &merge_around(registers.reads.clone(), limit, limit, &[])[..]
            && runs.iter().any(|run| run.contains(whole))
        {
            registers.reads = vec![whole.clone()];
        }
    }
    merged(points, limit)
}

/// Advice for the parser's `message` about `line`.
fn advice(line: &str, message: &str) -> &'static str {
    let is_special =
        |sign: char| !sign.is_ascii() && (sign.is_whitespace() || "\u{200b}“”„‘’".contains(sign));
    match message {
        _ if line.contains(is_special) => "The line holds a special space or quote: type it anew",
        _ if line.starts_with("```") => "This line is Markdown's, from a copied example: remove it",
        "missing field `point`" => "Add a [[point]] with a `name` and an `address`",
        _ if message.starts_with("unknown") || message.starts_with("missing") => {
            "The manual's page on register maps lists the keys"
        }
        _ if message.starts_with("invalid value: integer") && message.ends_with("u16") => {
            "Addresses run from 0 to 65535: a data sheet's 400001 is `address = 0`"
        }
        _ => {
            "Numbers have a decimal point and no quotes; text and durations go in quotes, as in \"2s\""
        }
    }
}

/// Changes the letter case within `text`, so that an error still points at the right line.
fn lower_keys_and_choices(table: &DeTable<'_>, text: &mut str) {
    const CHOICES: [&str; 7] =
        ["table", "type", "word_order", "byte_order", "sign", "access", "medium"];
    for (key, value) in table {
        let is_choice = CHOICES.iter().any(|choice| choice.eq_ignore_ascii_case(key.get_ref()));
        for span in [key.span()].into_iter().chain(is_choice.then(|| value.span())) {
            text.get_mut(span).into_iter().for_each(str::make_ascii_lowercase);
        }
        let values = value.get_ref().as_array().map_or(std::slice::from_ref(value), |list| list);
        values
            .iter()
            .filter_map(|value| DeValue::as_table(value.get_ref()))
            .for_each(|table| lower_keys_and_choices(table, text));
    }
}
