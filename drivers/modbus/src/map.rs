//! Register maps: the bundled models and users' own, in one TOML format.

use std::{
    collections::HashSet,
    ops::Range,
    sync::{Arc, LazyLock},
    time::Duration,
};

use scanloop_sdk::{Error, Result, driver::Reading};
use serde::Deserialize;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use crate::{
    block::{Block, merge},
    identity::Identity,
    point::{Access, Point},
};

const FORMAT: u32 = 1;
const MOST_POINTS: usize = 2000;

const BUNDLED: [(&str, &str, &str); 4] = [
    ("ald1", "Saia-Burgess ALD1, also sold by Finder", include_str!("../models/ald1.toml")),
    ("ald1b5", "Saia-Burgess ALD1B5: both directions", include_str!("../models/ald1b5.toml")),
    ("ale3", "Saia-Burgess ALE3: three phases, two tariffs", include_str!("../models/ale3.toml")),
    ("relay8", "A plain board of eight relays", include_str!("../models/relay8.toml")),
];

/// The bundled models: each one's name, description and map.
pub(crate) static MODELS: LazyLock<Vec<(&str, &str, Arc<Map>)>> = LazyLock::new(|| {
    let parse = |(name, about, text)| Some((name, about, Arc::new(Map::parse(name, text).ok()?)));
    BUNDLED.into_iter().filter_map(parse).collect()
});

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: Option<Spanned<u32>>,
    period: Option<Spanned<String>>,
    refresh: Option<Spanned<String>>,
    max_registers: Option<Spanned<u16>>,
    #[serde(default)]
    max_gap: u16,
    fault_register: Option<u16>,
    identity: Option<Spanned<Identity>>,
    point: Vec<Spanned<Point>>,
}

pub(crate) struct Map {
    pub period: Duration,
    pub refresh: Option<Duration>,
    /// The register in which the device reports an error of its own.
    pub fault: Option<Block>,
    pub identity: Option<Identity>,
    pub points: Vec<Point>,
    pub blocks: Vec<Block>,
}

/// The bundled model of this type.
pub(crate) fn recognise(type_name: &str) -> Option<(&'static str, &'static Arc<Map>)> {
    let fits =
        |map: &Map| map.identity.as_ref().is_some_and(|identity| identity.accepts(type_name));
    MODELS.iter().find(|(.., map)| fits(map)).map(|(name, _, map)| (*name, map))
}

/// All bundled meters tell their type in the same registers.
pub(crate) fn common_identity() -> Result<&'static Identity> {
    MODELS
        .iter()
        .find_map(|(.., map)| map.identity.as_ref())
        .ok_or_else(|| Error::unsupported("recognise devices"))
}

/// Advice for the parser's `message` about the byte at `place` in `text`.
fn advice(text: &str, place: usize, message: &str) -> &'static str {
    let number = text.bytes().take(place).filter(|byte| *byte == b'\n').count();
    let line = text.lines().nth(number).unwrap_or_default();
    let is_special =
        |sign: char| !sign.is_ascii() && (sign.is_whitespace() || "\u{200b}“”„‘’".contains(sign));
    match message {
        _ if line.contains(is_special) => "The line holds a special space or quote: type it anew",
        "missing field `point`" => "Add a [[point]] with a `name` and an `address`",
        _ if message.starts_with("unknown") || message.starts_with("missing") => {
            "The manual's page on register maps lists the keys"
        }
        _ => {
            "Numbers have a decimal point and no quotes; text and durations go in quotes, as in \"2s\""
        }
    }
}

impl Map {
    pub(crate) fn parse(name: &str, text: &str) -> Result<Self> {
        let at = |span: Range<usize>, message: &str| {
            format!(
                "{name}:{}: {message}",
                1 + text.bytes().take(span.start).filter(|byte| *byte == b'\n').count()
            )
        };
        let invalid = |message: String| Error::invalid(message).at_key("model");
        let mut lowered = text.to_owned();
        if let Ok(table) = DeTable::parse(text) {
            lower_keys_and_choices(table.get_ref(), &mut lowered);
        }
        let file: File = toml::from_str(&lowered).map_err(|error| {
            let span = error.span().unwrap_or_default();
            invalid(at(
                span.clone(),
                &format!("{}. {}", error.message(), advice(text, span.start, error.message())),
            ))
        })?;
        let mut mistakes = Vec::new();
        let mut check = |is_right: bool, span, message: &str| {
            mistakes.extend((!is_right && mistakes.len() < 20).then(|| at(span, message)))
        };
        if let Some(format) = &file.format {
            check(
                *format.get_ref() == FORMAT,
                format.span(),
                "this driver reads format 1. Upgrade scanloop",
            );
        }
        let [period, refresh] = [&file.period, &file.refresh].map(|text| {
            let duration = humantime::parse_duration(&text.as_ref()?.get_ref().to_lowercase())
                .ok()
                .filter(|duration| duration.as_secs() < 1 << 25);
            check(
                duration.is_some(),
                text.as_ref()?.span(),
                "write a duration with its unit, such as \"5s\"",
            );
            duration
        });
        let limit = file.max_registers.as_ref().map_or(125, |limit| {
            check(
                (1..=125).contains(limit.get_ref()),
                limit.span(),
                "`max_registers` must be from 1 to 125",
            );
            usize::from(*limit.get_ref())
        });
        if let Some(identity) = &file.identity {
            let Range { start, end } = identity.get_ref().block().addresses;
            let fits = (1..=limit).contains(&(end - start))
                && end <= 1 << 16
                && identity.get_ref().serial.len() <= 4;
            check(
                fits,
                identity.span(),
                "the identity must fit one read, with at most four words of serial number",
            );
        }
        check(
            (1..=MOST_POINTS).contains(&file.point.len()),
            0..0,
            "a map has from 1 to 2000 points",
        );
        let mut names = HashSet::new();
        for point in &file.point {
            let name = point.get_ref().name.as_str();
            let is_odd = |sign: char| {
                sign.is_whitespace() || sign.is_ascii_punctuation() && !"_-".contains(sign)
            };
            check(
                !["", "online", "fault"].contains(&name) && !name.contains(is_odd),
                point.span(),
                "give this point a name of letters, digits, `_` and `-`, other than `online` and `fault`",
            );
            check(
                names.insert(&point.get_ref().name),
                point.span(),
                "this point's name is used twice. Choose another",
            );
            if let Some(mistake) = point.get_ref().mistake(limit) {
                check(false, point.span(), mistake);
            }
        }
        if !mistakes.is_empty() {
            return Err(invalid(mistakes.join("\n  ")));
        }
        let points: Vec<_> = file.point.into_iter().map(Spanned::into_inner).collect();
        let fault = file
            .fault_register
            .map(|address| Block::holding(address.into()..usize::from(address) + 1));
        let blocks = merge(
            points.iter().flat_map(Point::blocks).chain(fault.clone()).collect(),
            limit,
            file.max_gap.into(),
        );
        let (period, identity) =
            (period.unwrap_or(Duration::from_secs(10)), file.identity.map(Spanned::into_inner));
        Ok(Self { period, refresh, fault, identity, points, blocks })
    }

    /// `words` holds the registers of each of the map's blocks.
    pub(crate) fn read_points(&self, words: &[Vec<u16>], reading: &mut Reading) {
        let find = |wanted: &Block| {
            self.blocks.iter().zip(words).filter(|(block, _)| block.table == wanted.table).find_map(
                |(block, words)| {
                    words
                        .get(wanted.addresses.start.checked_sub(block.addresses.start)?..)?
                        .get(..wanted.addresses.len())
                },
            )
        };
        if let Some([error @ 1..=u16::MAX]) = self.fault.as_ref().and_then(find) {
            reading.fault = Some(format!("the device reports an error of its own (code {error})"));
            reading.doubt.clone_from(&reading.fault);
        }
        for (index, point) in self.points.iter().enumerate() {
            match point.value(find) {
                Some(value) => reading.set(index, value),
                None => reading
                    .set_bad(index, "the register holds a value that the map doesn't explain"),
            }
        }
    }

    /// The indices of the points that can be reset.
    pub(crate) fn partial_counters(&self) -> impl Iterator<Item = usize> {
        (0..self.points.len()).filter(|index| self.points[*index].access == Access::Reset)
    }
}

/// Changes the letter case within `text`, so that an error still points at the right line.
fn lower_keys_and_choices(table: &DeTable<'_>, text: &mut str) {
    const CHOICES: [&str; 5] = ["table", "type", "word_order", "byte_order", "access"];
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::block::Table;

    #[test]
    fn the_bundled_models_are_read_in_as_few_requests_as_their_limit_allows() {
        let blocks = |map: &Map| {
            Vec::from_iter(
                map.blocks.iter().map(|block| (block.addresses.start, block.addresses.len())),
            )
        };
        let all = Vec::from_iter(MODELS.iter().map(|(.., map)| blocks(map)));
        assert_eq!(all, [vec![(24, 16)], vec![(24, 16)], vec![(24, 20), (44, 8)], vec![(0, 8)]]);
    }

    #[test]
    fn a_type_is_recognised_by_its_start() {
        let types = ["ALD1D5FD00A", "7E2382300210", "ALD1B5FD00A3A00", "ALE3D5FD10C", "AWD3"];
        assert_eq!(
            types.map(|name| recognise(name).map_or("", |(model, _)| model)),
            ["ald1", "ald1", "ald1b5", "ale3", ""]
        );
    }

    #[test]
    fn letter_case_counts_in_names_and_units_only() {
        let map = Map::parse(
            "map",
            "[[Point]]\nName = 'Flow'\nADDRESS = 3\ntable = 'INPUT'\ntype = 'F32'\nunit = 'kW'",
        )
        .unwrap();
        assert_eq!(map.blocks, [Block { table: Table::Input, addresses: 3..5 }]);
        assert_eq!(map.points[0].info(), scanloop_sdk::driver::PointInfo::number("Flow", "kW"));
    }

    #[test]
    fn mistakes_are_named_with_their_lines() {
        let text = "[[point]]\nname = 'a'\naddress = 65535\ntype = 'u32'\n[[point]]\nname = 'b'\naddress = 1\ntable = 'input'\naccess = 'write'";
        let message = Map::parse("map", text).err().unwrap().to_string();
        assert!(message.starts_with("map:1: ") && message.contains("map:5: "), "{message}");
        let message = Map::parse("map", &text.replace("type", "typ")).err().unwrap().to_string();
        assert!(message.starts_with("map:4: ") && message.contains("`type`"), "{message}");
    }

    #[test]
    fn a_slip_of_the_keyboard_gets_its_line_and_its_cause() {
        for (line, cause) in [
            ("name = 'flow rate'", "map:1: give this point a name"),
            ("name =\u{a0}'flow'", "special space"),
            ("name = 'flow'\nscale = 0,01", "decimal point"),
        ] {
            let message = Map::parse("map", &format!("[[point]]\naddress = 0\n{line}"))
                .err()
                .unwrap()
                .to_string();
            assert!(message.starts_with("map:") && message.contains(cause), "{message}");
        }
    }

    proptest! {
        #![proptest_config(scanloop_test_support::seeded())]

        #[test]
        fn any_number_in_a_map_gives_a_mistake_or_reads_within_the_limit(place in 0..60usize, number in "-?[0-9]{1,6}(e[0-9]{1,2})?") {
            let mut parts: Vec<_> = BUNDLED[2].2.split(" = ").map(String::from).collect();
            parts[place] = parts[place].replacen(|sign: char| sign.is_ascii_digit(), &number, 1);
            for block in Map::parse("map", &parts.join(" = ")).iter().flat_map(|map| &map.blocks) {
                prop_assert!(block.addresses.len() <= 125 && block.addresses.end <= 1 << 16);
            }
        }
    }
}
