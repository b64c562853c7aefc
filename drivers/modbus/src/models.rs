//! The bundled models: every register map in `models`, each parsed when it is first used.

use std::sync::{Arc, OnceLock};

use scanloop_sdk::{Error, Result};

use crate::{identity::Identity, map::Map};

pub(crate) struct Model {
    pub name: &'static str,
    pub about: &'static str,
    pub text: &'static str,
    parsed: OnceLock<Result<Arc<Map>>>,
}

include!(concat!(env!("OUT_DIR"), "/models.rs"));

impl Model {
    const fn new(name: &'static str, about: &'static str, text: &'static str) -> Self {
        Self { name, about, text, parsed: OnceLock::new() }
    }

    pub(crate) fn map(&self) -> Result<&Arc<Map>> {
        let parsed = self.parsed.get_or_init(|| Map::parse(self.name, self.text).map(Arc::new));
        parsed.as_ref().map_err(Error::clone)
    }
}

pub(crate) fn named(name: &str) -> Option<&'static Model> {
    MODELS.iter().find(|model| model.name == name)
}

/// The registers in which the ALD1 and its relatives tell their type.
pub(crate) fn common_identity() -> Result<&'static Identity> {
    named("ald1")
        .and_then(|model| model.map().ok()?.identity.as_ref())
        .ok_or_else(|| Error::unsupported("recognise devices"))
}

/// The model whose type is this one, as read from the registers of [`common_identity`].
pub(crate) fn recognise(type_name: &str) -> Option<(&'static str, &'static Arc<Map>)> {
    let common = common_identity().ok()?.type_block();
    MODELS.iter().find_map(|model| {
        let map = model.map().ok()?;
        let identity = map.identity.as_ref()?;
        (identity.type_block() == common && identity.accepts(type_name))
            .then_some((model.name, map))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_bundled_model_has_its_description_and_earns_no_warning() {
        for model in &MODELS {
            let map = model.map().unwrap();
            assert_eq!(map.warnings, [""; 0]);
            let file: toml::Table = model.text.parse().unwrap();
            assert_eq!(file["about"].as_str(), Some(model.about));
        }
    }

    #[test]
    fn a_model_is_read_in_as_few_requests_as_its_limit_allows() {
        let requests = ["ald1", "ald1b5", "ale3", "relay8"].map(|name| {
            let blocks = &named(name).unwrap().map().unwrap().blocks;
            Vec::from_iter(
                blocks.iter().map(|block| (block.addresses.start, block.addresses.len())),
            )
        });
        assert_eq!(
            requests,
            [vec![(24, 16)], vec![(24, 16)], vec![(24, 20), (44, 8)], vec![(0, 8)]]
        );
    }

    #[test]
    fn a_type_is_recognised_by_its_start() {
        let types = ["ALD1D5FD00A", "7E2382300210", "ALD1B5FD00A3A00", "ALE3D5FD10C", "AWD3"];
        assert_eq!(
            types.map(|name| recognise(name).map_or("", |(model, _)| model)),
            ["ald1", "ald1", "ald1b5", "ale3", ""]
        );
    }

    proptest! {
        #![proptest_config(scanloop_test_support::seeded())]

        #[test]
        fn any_number_in_a_map_gives_a_mistake_or_reads_within_the_limit(
            model in 0..MODELS.len(),
            place: proptest::sample::Index,
            number in "-?[0-9]{1,6}(e[0-9]{1,2})?",
        ) {
            let mut parts: Vec<_> = MODELS[model].text.split(" = ").map(String::from).collect();
            let place = place.index(parts.len());
            parts[place] = parts[place].replacen(|sign: char| sign.is_ascii_digit(), &number, 1);
            for block in Map::parse("map", &parts.join(" = ")).iter().flat_map(|map| &map.blocks) {
                prop_assert!(block.addresses.len() <= 125 && block.addresses.end <= 1 << 16);
            }
        }
    }
}
