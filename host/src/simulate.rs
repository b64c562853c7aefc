//! Puts simulated devices behind a bus, on either clock.

use std::{io, time::Duration};

use scanloop_sdk::{Instant, Value, driver::BusConfig};
use scanloop_sim::{Connection, Meter, Model, Protocol, Wire};

use crate::{
    bus::open_driver,
    clock::{monotonic, sleep_until},
    failure::{Failure, Result},
    line::Port,
    plant,
    runner::Runner,
};

/// The protocol that the simulator's own meters speak for this driver.
pub fn protocol(driver: &str, bus: &BusConfig) -> Protocol {
    match (driver, bus.network, bus.settings.get("framing").and_then(Value::as_text)) {
        ("mbus", ..) => Protocol::MBus,
        ("modbus", true, None | Some("tcp")) => Protocol::ModbusTcp,
        ("modbus", ..) => Protocol::ModbusRtu,
        _ => Protocol::Other,
    }
}

/// A stand-in for each of the bus's devices. Its load depends on its name, so it is the same in every
/// run and on either bus.
pub fn devices(bus: &plant::Bus) -> Result<scanloop_sim::Bus> {
    let protocol = protocol(&bus.driver.name, &bus.config);
    let simulated = scanloop_sim::Bus::new(protocol, bus.config.baud);
    let (mut driver, handles) = open_driver(bus)?;
    for (device, handle) in bus.devices.iter().zip(handles) {
        let name = &device.config.name;
        let seed =
            name.bytes().fold(0u64, |seed, byte| seed.wrapping_mul(257).wrapping_add(byte.into()));
        if let Some(model) =
            Model::named(device.config.model.as_deref().unwrap_or("ald1"), protocol)
        {
            // A meter that is known by its id alone still has the address that it was made with.
            let address = device.config.address.and_then(|it| it.try_into().ok()).unwrap_or(0);
            let radix = if protocol == Protocol::MBus { 16 } else { 10 };
            let id = device.info.id.as_ref().and_then(|id| u32::from_str_radix(id, radix).ok());
            let mut meter = Meter::new(address, id.unwrap_or(protocol.default_id(address)), seed);
            meter.model = model;
            simulated.meters().push(meter);
        } else {
            let unable = || {
                Failure::Input(format!(
                    "the driver `{}` can't simulate {name}. Run the plant without --sim",
                    bus.driver.name
                ))
            };
            simulated.add_other(driver.simulate(handle, seed)?.ok_or_else(unable)?);
        }
    }
    Ok(simulated)
}

pub fn port(devices: scanloop_sim::Bus, runner: &dyn Runner) -> Box<dyn Port> {
    let now = runner.now().instant;
    Box::new(SimulatedPort {
        wire: Wire::new(devices, now),
        baud: 0,
        own_clock: runner.is_virtual().then_some(now),
    })
}

struct SimulatedPort {
    wire: Wire,
    baud: u32,
    /// Only in virtual time.
    own_clock: Option<Instant>,
}

impl Port for SimulatedPort {
    fn now(&self) -> Instant {
        self.own_clock.unwrap_or_else(monotonic)
    }

    fn catch_up(&mut self, now: Instant) {
        self.own_clock = self.own_clock.map(|own| own.max(now));
    }

    fn latency(&self) -> Duration {
        Duration::ZERO
    }

    fn open(&mut self, baud: u32) -> io::Result<()> {
        self.baud = baud;
        self.wire.connection = Connection::Sound;
        Ok(())
    }

    fn close(&mut self) {}

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.wire.write(bytes, self.baud, self.now());
        if self.wire.connection == Connection::Lost {
            Err(io::Error::other("the simulated adapter was unplugged"))
        } else {
            Ok(())
        }
    }

    fn read(&mut self, buffer: &mut [u8], deadline: Instant) -> io::Result<usize> {
        let until = deadline.min(self.wire.next_byte_at());
        match self.own_clock {
            Some(_) => self.catch_up(until),
            None => sleep_until(until),
        }
        Ok(self.wire.read(buffer, self.now()))
    }

    fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        self.open(baud)
    }
}
