//! SunSpec devices. Each lists its own blocks of registers, its "models", and gets a map made for it.

mod points;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use points::Layout;
use scanloop_sdk::{Error, ErrorKind, Result, driver::PointInfo};

use crate::{
    block::{Block, Table},
    encoding::{Encoding, RegisterType},
    map::Map,
    point::Point,
    simulated::Simulated,
    wire::Framing,
};

pub(crate) const NAME: &str = "sunspec";
pub(crate) const ABOUT: &str = "An inverter or a meter that follows SunSpec, of any maker";

/// "SunS", and the addresses at which a device may have it.
const MARKER: [u16; 2] = [0x5375, 0x6E53];
const BASES: [u16; 3] = [40_000, 0, 50_000];

/// Each model starts with its number and its length.
const HEADER: usize = 2;
const COMMON_MODEL: u16 = 1;
/// The common model up to the end of the serial number.
const COMMON_LENGTH: usize = 64;
const END_OF_CHAIN: u16 = 0xFFFF;
const MOST_MODELS: usize = 64;
/// Of the inverters and meters in one chain.
const MOST_SERVED: usize = 8;

/// Gives a block's words, or `None` if the device refuses it.
pub(crate) type Read<'a> = &'a mut dyn FnMut(&Block) -> Result<Option<Vec<u16>>>;

/// What is kept of a device from one look at its chain to the next.
#[derive(Default)]
pub(crate) struct Chain {
    /// The index in [`BASES`] to try first.
    base: usize,
    has_found_base: bool,
    /// The serial number of the device, if it has had an inverter.
    had_inverter: Option<Option<String>>,
    /// Each model's prefix, and what tells it from the others.
    sources: Vec<(String, String)>,
}

/// What a common model says of the models after it.
#[derive(Clone, Default)]
struct Nameplate {
    maker: Option<String>,
    serial: Option<String>,
}

/// An inverter or a meter in the chain.
struct Served {
    header: Block,
    header_words: Vec<u16>,
    layout: Layout,
    nameplate: Nameplate,
}

impl Served {
    fn kind(&self) -> &'static str {
        if self.layout.is_inverter() { "inverter" } else { "meter" }
    }

    /// True if only their order tells the two apart.
    fn is_like(&self, other: &Self) -> bool {
        (self.kind(), &self.nameplate.serial) == (other.kind(), &other.nameplate.serial)
    }
}

/// What a model's points begin with. One with a serial number of its own is named by that, so that it
/// keeps its name when another leaves.
fn prefix(served: &[Served], place: usize) -> String {
    let model = &served[place];
    let number = served[..=place].iter().filter(|other| other.is_like(model)).count();
    let own = model
        .nameplate
        .serial
        .as_ref()
        .filter(|_| model.nameplate.serial != served[0].nameplate.serial);
    let word = |serial: &String| {
        serial.replace(|sign: char| !sign.is_ascii_alphanumeric(), "_").to_lowercase()
    };
    match (own.map(word), number) {
        _ if place == 0 => String::new(),
        (Some(serial), 1) => format!("{}_{serial}_", model.kind()),
        (Some(serial), _) => format!("{}{number}_{serial}_", model.kind()),
        (None, _) => {
            let is_unnamed = |other: &&Served| {
                other.kind() == model.kind()
                    && [&None, &served[0].nameplate.serial].contains(&&other.nameplate.serial)
            };
            format!("{}{}_", model.kind(), served[..=place].iter().filter(is_unnamed).count())
        }
    }
}

impl Chain {
    /// Walks the chain, and gives the device's map and its serial number.
    pub(crate) fn survey(&mut self, read: Read<'_>) -> Result<(Arc<Map>, Option<String>)> {
        let base = self.find_base(read)?;
        let mut served = walk(usize::from(base) + MARKER.len(), read)?;
        // An inverter stands for the device, and the meters that it passes on are extras.
        served.sort_by_key(|model| !model.layout.is_inverter());
        let serial = served[0].nameplate.serial.clone();
        if served[0].layout.is_inverter() {
            self.had_inverter = Some(serial.clone());
        } else if self.had_inverter.as_ref() == Some(&serial) {
            return Err(Error::refused(
                "its inverter has left its SunSpec chain, and its meter must not pass for it",
            ));
        }
        let prefixes = Vec::from_iter((0..served.len()).map(|place| prefix(&served, place)));
        let source = |model: &Served| {
            let alike = served.iter().filter(|other| other.is_like(model)).count();
            format!(
                "{} {} {alike}",
                model.kind(),
                model.nameplate.serial.as_deref().unwrap_or_default()
            )
        };
        self.sources = prefixes.iter().cloned().zip(served.iter().map(source)).collect();
        Ok((Arc::new(map_of(&served, &prefixes)?), serial))
    }

    /// A model may move within the chain, so its counters' source is the model and not their address.
    pub(crate) fn name_sources(&self, points: &mut [PointInfo]) {
        for PointInfo { name, counter, .. } in points {
            let own = self.sources.iter().rfind(|(prefix, _)| name.starts_with(prefix));
            counter.iter_mut().for_each(|counter| counter.source = own.map(|own| own.1.clone()));
        }
    }

    fn find_base(&mut self, read: Read<'_>) -> Result<u16> {
        for _ in BASES {
            let base = BASES[self.base];
            let next = (self.base + 1) % BASES.len();
            match read(&Block::at(Table::Holding, base, MARKER.len())) {
                Ok(Some(words)) if words == MARKER => {
                    self.has_found_base = true;
                    return Ok(base);
                }
                Ok(_) => (self.base, self.has_found_base) = (next, false),
                // Some devices are silent at an address that they lack, so the next try asks another.
                Err(error) => {
                    let is_silent = error.kind() == ErrorKind::NoReply;
                    if is_silent && error.resume_time().is_none() && !self.has_found_base {
                        self.base = next;
                    }
                    return Err(error);
                }
            }
        }
        Err(Error::wrong_device(
            "it has no SunSpec marker at address 40000, 0 or 50000. Switch SunSpec on in the device, \
             and check its `address`",
        ))
    }
}

/// Gives at least one.
fn walk(mut address: usize, read: Read<'_>) -> Result<Vec<Served>> {
    let (mut served, mut numbers, mut nameplate) = (Vec::new(), Vec::new(), Nameplate::default());
    while numbers.len() < MOST_MODELS && served.len() < MOST_SERVED && address + HEADER <= 1 << 16 {
        let header = Block::holding(address..address + HEADER);
        // Not every device has the end marker: some refuse the address, and some give zeros.
        let Some(header_words) = read(&header)? else { break };
        let [number, length] = header_words[..] else { break };
        let (start, length) = (header.addresses.end, usize::from(length));
        address = start + length;
        if [0, END_OF_CHAIN].contains(&number) || address > 1 << 16 {
            break;
        }
        numbers.push(number);
        if number == COMMON_MODEL && length >= COMMON_LENGTH {
            let words = read(&Block::holding(start..start + COMMON_LENGTH))?;
            // Without the maker, the sign of a meter's power would be a guess.
            let words = words.ok_or_else(|| Error::refused("it refuses SunSpec's common model"))?;
            nameplate = Nameplate { maker: text(&words, 0), serial: text(&words, 48) };
        } else if let Some(layout) = Layout::of(number).filter(|layout| layout.length() == length) {
            served.push(Served { header, header_words, layout, nameplate: nameplate.clone() });
        }
    }
    if served.is_empty() {
        return Err(Error::wrong_device(format!(
            "its SunSpec models {numbers:?} include no inverter (101 to 103, 111 to 113) and no meter \
             (201 to 204, 211 to 214) of the standard's length. It needs a register map"
        )));
    }
    Ok(served)
}

/// The maker and the serial number have 16 registers each.
fn name_encoding() -> Encoding {
    Encoding { width: 16, ..Encoding::of(RegisterType::Text) }
}

fn text(common: &[u16], offset: usize) -> Option<String> {
    let encoding = name_encoding();
    encoding.text(common.get(offset..offset + encoding.width)?).filter(|text| !text.is_empty())
}

fn map_of(served: &[Served], prefixes: &[String]) -> Result<Map> {
    let maker = served[0].nameplate.maker.clone();
    // SunSpec doesn't say which way a meter's power counts. This maker's is reported to be positive
    // while it is fed back, also for the other makers' meters that its inverters pass on.
    let is_export_positive =
        maker.as_ref().is_some_and(|maker| maker.to_lowercase().starts_with("solaredge"));
    let mut text = String::from(points::DEVICE_KEYS);
    for (model, prefix) in served.iter().zip(prefixes) {
        text += &model.layout.points(model.header.addresses.end, prefix, is_export_positive);
    }
    let mut map = Map::parse(NAME, &text)?;
    map.marks.maker = maker;
    // One request for each model, so that values come with their scale factors, and with the header
    // that shows that the model is still there.
    let request = |model: &Served| {
        let Block { addresses: header, .. } = &model.header;
        let ends = map.points.iter().flat_map(Point::blocks).map(|block| block.addresses.end);
        let end = ends.filter(|end| *end <= header.end + model.layout.length()).max();
        Block::holding(header.start..end.unwrap_or(0).max(header.end))
    };
    map.blocks = served.iter().map(request).collect();
    map.landmarks =
        served.iter().map(|model| (model.header.clone(), model.header_words.clone())).collect();
    Ok(map)
}

/// A three-phase inverter with scale factors, and a meter behind it.
pub(crate) fn simulate(
    framing: Framing,
    address: u8,
    id: Option<&str>,
    seed: u64,
) -> Option<Simulated> {
    let mut words = Vec::from(MARKER);
    words.extend([COMMON_MODEL, 66]);
    for text in ["scanloop", "Simulated inverter", "", id.unwrap_or(&format!("{address:08}"))] {
        words.extend(name_encoding().words_of_text(text));
    }
    words.extend([address.into(), 0]);
    for number in [103, 203] {
        let length = Layout::of(number)?.length();
        words.extend([number, length as u16].into_iter().chain(vec![0; length]));
    }
    words.extend([END_OF_CHAIN, 0]);
    let all = Block::at(Table::Holding, BASES[0], words.len());
    let mut read = |block: &Block| Ok(all.words_of(block, &words).map(Vec::from));
    let (map, _) = Chain::default().survey(&mut read).ok()?;
    Some(Simulated::new(map, framing, address, None, seed).with_background(all, &words))
}
