//! scanloop's M-Bus driver.

mod ald1;
mod link;
mod wire;

use std::time::Duration;

use link::{Address, Link};
use scanloop_sdk::{
    Error, Result,
    driver::{
        BusConfig, DeviceConfig, DeviceInfo, Driver, DriverInfo, Line, LineState, Reading,
        Transceiver,
    },
};
use wire::{id::Id, telegram::Telegram};

/// The data sheet's longest response time.
const REPLY_DELAY: Duration = Duration::from_millis(60);

struct MBus {
    bus: Transceiver,
    line: LineState,
}

impl Driver for MBus {
    type Device = Link;

    fn describe() -> DriverInfo {
        let mut info = DriverInfo::new([2400, 9600, 300], 0..=250)
            .model("ald1", "Saia-Burgess ALD1, also sold by Finder and Eltako");
        info.addresses_by_id = true;
        info
    }

    fn new(bus: &BusConfig) -> Result<Self> {
        Ok(Self { bus: Transceiver::default(), line: bus.line_state() })
    }

    fn attach(&mut self, config: &DeviceConfig) -> Result<(Link, DeviceInfo)> {
        let id = config.id.as_deref().map(str::parse::<Id>).transpose();
        let id = id.map_err(|message| Error::invalid(message).at_key("id"))?;
        // A request and the gap before it are six bytes; a select and its acknowledgement nineteen.
        let read = self.line.wire_time(6 + ald1::TELEGRAM_BYTES) + REPLY_DELAY;
        let select = self.line.wire_time(19) + REPLY_DELAY;
        let (address, poll_time) = match (config.address.and_then(|it| it.try_into().ok()), id) {
            (Some(address), _) => (Address::Primary(address), read),
            (None, Some(id)) => (Address::Secondary(id), select + read),
            (None, None) => return Err(Error::invalid("give the meter's `address` or its `id`")),
        };
        let mut info = DeviceInfo::new(ald1::points());
        info.id = id.map(|id| id.to_string());
        info.poll_time = poll_time;
        info.refresh = Some(Duration::from_secs(5));
        Ok((Link::new(address), info))
    }

    fn poll(&mut self, line: &mut dyn Line, link: &mut Link, reading: &mut Reading) -> Result<()> {
        let reply = link.read(&mut self.bus, line)?;
        ald1::read(&Telegram::parse(reply.ci, &reply.data)?, reading)
    }
}

scanloop_sdk::export_driver!(MBus, name = "mbus");
