//! scanloop's Modbus driver.

mod block;
mod codec;
mod commission;
mod encoding;
mod identity;
mod link;
mod map;
mod models;
mod point;
mod simulated;
mod wire;

use std::{collections::HashMap, sync::Arc, time::Duration};

use identity::{Identity, parse_id};
use link::{ADDRESSES, Link, RATES};
use map::Map;
use models::MODELS;
use point::Point;
use scanloop_sdk::{
    Error, Instant, Result, Value, ValueKind,
    driver::{
        BusConfig, Command, DeviceConfig, DeviceInfo, Document, Driver, DriverInfo, Line,
        LineState, Progress, Reading, Search, SettingInfo, SimulatedDevice,
    },
};
use wire::Framing;

/// When two polls are this far apart, the meter may have been replaced between them unnoticed.
const LONG_ENOUGH_FOR_A_SWAP: Duration = Duration::from_secs(120);

struct Modbus {
    link: Link,
    line: LineState,
    /// Users' maps, by their text.
    maps: HashMap<String, Arc<Map>>,
}

struct Device {
    address: u8,
    /// `None` until the device has been recognised.
    map: Option<Arc<Map>>,
    learns_points: bool,
    wanted_id: Option<String>,
    known: Option<Known>,
}

/// A device whose identity has been read, and which has answered every request since.
struct Known {
    map: Arc<Map>,
    id: Option<String>,
    connection: u32,
    heard_at: Instant,
}

impl Modbus {
    fn map(&mut self, config: &DeviceConfig) -> Result<Option<Arc<Map>>> {
        let name = config.model.as_deref().unwrap_or_default();
        let Some(text) = &config.model_file else {
            return models::named(name).map(|model| model.map().cloned()).transpose();
        };
        if !self.maps.contains_key(text) {
            self.maps.insert(text.clone(), Arc::new(Map::parse(name, text)?));
        }
        Ok(self.maps.get(text).cloned())
    }

    /// Leaves `device.known` empty. Callers put it back on success, so that after any failure the
    /// identity is read again.
    fn identify(&mut self, line: &mut dyn Line, device: &mut Device) -> Result<Known> {
        let (connection, heard_at) = (line.state().connection, line.now());
        if let Some(known) = device.known.take().filter(|known| {
            known.connection == connection && heard_at - known.heard_at < LONG_ENOUGH_FOR_A_SWAP
        }) {
            return Ok(Known { heard_at, ..known });
        }
        let identity = match &device.map {
            Some(map) => match &map.identity {
                Some(identity) if !identity.is_hint || device.wanted_id.is_some() => identity,
                _ => return Ok(Known { map: map.clone(), id: None, connection, heard_at }),
            },
            None => models::common_identity()?,
        };
        let (name, id) = identity.read(|block| self.link.read(line, device.address, block))?;
        let recognised = models::recognise(&name);
        let map = match &device.map {
            Some(map) => (identity.is_hint || identity.accepts(&name)).then_some(map),
            None => recognised.map(|(_, map)| map),
        };
        let advice = recognised.map_or("It needs a register map".into(), |(model, _)| {
            format!("Try model = \"{model}\"")
        });
        let map = map
            .ok_or_else(|| {
                Error::wrong_device(format!(
                    "it is another model: its type registers read \"{name}\". {advice}"
                ))
            })?
            .clone();
        device.map = Some(map.clone());
        Ok(Known { map, id, connection, heard_at })
    }
}

impl Driver for Modbus {
    type Device = Device;

    fn describe() -> DriverInfo {
        let mut info = MODELS.iter().fold(DriverInfo::new(RATES, ADDRESSES), |info, model| {
            info.model(model.name, model.about)
        });
        let about = "Over tcp://: tcp for Modbus TCP (the default), rtu for a transparent gateway";
        let mut framing = SettingInfo::new("framing", ValueKind::Text, about);
        framing.choices = vec!["tcp".into(), "rtu".into()];
        info.bus_settings.push(framing);
        (info.repeater_after, info.takes_model_files, info.commands) =
            (Some(128), true, commission::describe());
        info
    }

    fn new(bus: &BusConfig) -> Result<Self> {
        let framing = match (bus.settings.get("framing").and_then(Value::as_text), bus.network) {
            (Some("tcp"), false) => {
                let message =
                    "a serial port always speaks RTU. Remove `framing`, or give a tcp:// port";
                return Err(Error::invalid(message).at_key("framing"));
            }
            (Some("rtu"), _) | (_, false) => Framing::Rtu,
            (_, true) => Framing::Tcp,
        };
        Ok(Self { link: Link::new(framing), line: bus.line_state(), maps: HashMap::new() })
    }

    fn attach(&mut self, config: &DeviceConfig) -> Result<(Device, DeviceInfo)> {
        let address = config.address.and_then(|address| address.try_into().ok());
        let address = address.ok_or_else(|| Error::invalid("give the meter's `address`"))?;
        let map = self.map(config)?;
        let mut info = DeviceInfo::default();
        let identity = map.as_ref().and_then(|map| map.identity.as_ref());
        info.id =
            identity.map_or_else(|| parse_id(config), |identity| identity.parse_id(config))?;
        info.learns_points = map.is_none();
        if let Some(map) = &map {
            if info.id.is_some() && !identity.is_some_and(Identity::has_serial) {
                return Err(Error::invalid(
                    "this model tells no serial number, so `id` can't be checked. Remove it",
                )
                .at_key("id"));
            }
            info.points = map.points.iter().map(Point::info).collect();
            (info.period, info.refresh, info.pause) = (map.period, map.refresh, map.pause);
            (info.marks, info.warnings) = (map.marks.clone(), map.warnings.clone());
            // The sheet's typical response time is five characters.
            info.poll_time = map
                .blocks
                .iter()
                .map(|block| link::wire_time(&self.line, link::data_bytes(block) + 5))
                .sum();
        }
        Ok((
            Device {
                address,
                map,
                learns_points: info.learns_points,
                wanted_id: info.id.clone(),
                known: None,
            },
            info,
        ))
    }

    fn poll(
        &mut self,
        line: &mut dyn Line,
        device: &mut Device,
        reading: &mut Reading,
    ) -> Result<()> {
        let known = self.identify(line, device)?;
        let words =
            known.map.blocks.iter().map(|block| self.link.read(line, device.address, block));
        known.map.read_points(&words.collect::<Result<Vec<_>>>()?, reading);
        reading.id.clone_from(&known.id);
        reading.learned =
            device.learns_points.then(|| known.map.points.iter().map(Point::info).collect());
        reading.marks = device.learns_points.then(|| known.map.marks.clone());
        device.known = Some(Known { connection: line.state().connection, ..known });
        Ok(())
    }

    fn write(
        &mut self,
        line: &mut dyn Line,
        device: &mut Device,
        point: usize,
        value: &Value,
    ) -> Result<()> {
        let known = self.identify(line, device)?;
        if device.wanted_id.is_some() && device.wanted_id != known.id {
            return Err(Error::wrong_device("it has another id"));
        }
        let point =
            known.map.points.get(point).ok_or_else(|| Error::unsupported("write this point"))?;
        let write = point.write(value)?;
        match write.words[..] {
            [word] if write.is_single => {
                self.link.write_single(line, device.address, write.address, word)?
            }
            _ => self.link.write(line, device.address, write.table, write.address, &write.words)?,
        }
        device.known = Some(known);
        Ok(())
    }

    fn discover(
        &mut self,
        line: &mut dyn Line,
        search: &Search,
        progress: &mut dyn Progress,
    ) -> Result<()> {
        commission::Session { link: &mut self.link, line }.discover(search, progress)
    }

    fn command(
        &mut self,
        line: &mut dyn Line,
        command: &Command,
        progress: &mut dyn Progress,
    ) -> Result<Document> {
        commission::Session { link: &mut self.link, line }.run(command, progress)
    }

    fn explain(&self, bytes: &[u8], sent: bool) -> String {
        self.link.framing.explain(bytes, sent)
    }

    fn simulate(&self, device: &Device, seed: u64) -> Option<Box<dyn SimulatedDevice>> {
        Some(Box::new(simulated::Simulated::new(
            device.map.clone()?,
            self.link.framing,
            device.address,
            device.wanted_id.as_deref(),
            seed,
        )))
    }
}

scanloop_sdk::export_driver!(Modbus, name = "modbus");

#[cfg(test)]
mod tests {
    use scanloop_test_support::ScriptedLine;

    use super::*;
    use crate::wire::rtu_frame;

    #[test]
    fn a_poll_is_one_request_and_the_identity_is_read_again_only_after_a_silence() {
        let identity = rtu_frame(
            &[&[1, 3, 24][..], b"ALD1D5FD00A     ", &[0, 11, 0, 1, 0xE2, 0x40, 0, 0]].concat(),
        );
        let values = rtu_frame(&[&[1, 3, 32][..], &[0; 32]].concat());
        let mut line =
            ScriptedLine::new(19200, &[&identity, &values, &values, &[], &identity, &values]);
        let mut driver = Modbus::new(&BusConfig::new("bus", 19200)).unwrap();
        let (mut meter, _) = driver.attach(&DeviceConfig::new("meter", "ald1", 1)).unwrap();
        let mut reading = Reading::default();
        let answered = [(); 4].map(|()| driver.poll(&mut line, &mut meter, &mut reading).is_ok());
        assert_eq!(answered, [true, true, false, true]);
        assert_eq!(reading.id.as_deref(), Some("00123456"));
        let start_and_count: Vec<_> =
            line.requests.iter().map(|request| (request[3], request[5])).collect();
        assert_eq!(start_and_count, [(6, 12), (24, 16), (24, 16), (24, 16), (6, 12), (24, 16)]);
    }
}
