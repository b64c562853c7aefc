//! scanloop's Modbus driver.

mod ald1;
mod codec;
mod link;
mod wire;

use std::time::Duration;

use ald1::{Block, IdentityBlock, ValueBlock};
use link::Link;
use scanloop_sdk::{
    Error, Instant, Result, Value, ValueKind,
    driver::{
        BusConfig, DeviceConfig, DeviceInfo, Driver, DriverInfo, Line, LineState, Reading,
        SettingInfo,
    },
};
use wire::Framing;

const REFRESH: Duration = Duration::from_secs(5);

/// In this time between two polls a meter could be swapped and start up, without missing either.
const LONG_ENOUGH_FOR_A_SWAP: Duration = Duration::from_secs(120);

struct Modbus {
    link: Link,
    line: LineState,
}

struct Meter {
    address: u8,
    known: Option<Known>,
}

/// A meter whose identity has been read, and which has answered every request since.
struct Known {
    id: String,
    connection: u32,
    heard_at: Instant,
}

fn format_id(serial: u64) -> String {
    format!("{serial:08}")
}

impl Driver for Modbus {
    type Device = Meter;

    fn describe() -> DriverInfo {
        let mut info =
            DriverInfo::new([19_200, 9600, 38_400, 57_600, 115_200, 4800, 2400], 1..=247)
                .model("ald1", "Saia-Burgess ALD1, also sold by Finder");
        let about = "Over tcp://: tcp for Modbus TCP (the default), rtu for a transparent gateway";
        let mut framing = SettingInfo::new("framing", ValueKind::Text, about);
        framing.choices = vec!["tcp".into(), "rtu".into()];
        info.bus_settings.push(framing);
        info.repeater_after = Some(128);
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
        Ok(Self { link: Link::new(framing), line: bus.line_state() })
    }

    fn attach(&mut self, config: &DeviceConfig) -> Result<(Meter, DeviceInfo)> {
        let address = config.address.and_then(|address| address.try_into().ok());
        let address = address.ok_or_else(|| Error::invalid("give the meter's `address`"))?;
        let mut info = DeviceInfo::new(ald1::points());
        if let Some(id) = &config.id {
            let invalid = |_| {
                Error::invalid(format!("`{id}` is not a serial number. Give its digits only"))
                    .at_key("id")
            };
            info.id = Some(format_id(id.trim().parse().map_err(invalid)?));
        }
        (info.period, info.refresh) = (REFRESH, Some(REFRESH));
        // The sheet's typical response time is five characters.
        info.poll_time =
            Link::wire_time(&self.line, ald1::VALUE_REGISTERS) + self.line.wire_time(5);
        Ok((Meter { address, known: None }, info))
    }

    fn poll(
        &mut self,
        line: &mut dyn Line,
        meter: &mut Meter,
        reading: &mut Reading,
    ) -> Result<()> {
        // Taken, so that after any failure the identity is read again.
        let known = meter.known.take().filter(|known| {
            known.connection == line.state().connection
                && line.now() - known.heard_at < LONG_ENOUGH_FOR_A_SWAP
        });
        let id = match known {
            Some(known) => known.id,
            None => format_id(ald1::identify(&Block(self.link.read(
                line,
                meter.address,
                IdentityBlock::START,
            )?))?),
        };
        ald1::read(&Block(self.link.read(line, meter.address, ValueBlock::START)?), reading);
        reading.id = Some(id.clone());
        meter.known = Some(Known { id, connection: line.state().connection, heard_at: line.now() });
        Ok(())
    }
}

scanloop_sdk::export_driver!(Modbus, name = "modbus");

#[cfg(test)]
mod tests {
    use scanloop_test_support::ScriptedLine;

    use super::*;
    use crate::wire::tests::rtu_frame;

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
        let start_and_count: Vec<_> = line.requests.iter().map(|it| (it[3], it[5])).collect();
        assert_eq!(start_and_count, [(6, 12), (24, 16), (24, 16), (24, 16), (6, 12), (24, 16)]);
    }
}
