//! Runs a driver against its own simulated device in a test, in virtual time and without a host.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use super::{
    BusConfig, DeviceConfig, Driver, Line, LineState, PointInfo, Reading, SimulatedDevice,
};
use crate::{Error, Instant, Result, Value};

/// A test bench for a driver with one device, which [`Driver::simulate`] stands in for. Replies come a
/// byte at a time, at the line's rate.
pub struct Bench<D: Driver> {
    driver: D,
    device: D::Device,
    points: Vec<PointInfo>,
    line: BenchLine,
}

impl<D: Driver> Bench<D> {
    /// The device on a serial bus at the driver's first rate.
    pub fn new(device: &DeviceConfig) -> Result<Self> {
        let baud = D::describe().bauds.first().copied().unwrap_or(9600);
        Self::on_bus(&BusConfig::new("bus", baud), device)
    }

    /// The device on this bus.
    pub fn on_bus(bus: &BusConfig, device: &DeviceConfig) -> Result<Self> {
        let mut driver = D::new(bus)?;
        let (device, info) = driver.attach(device)?;
        let simulated = driver.simulate(&device, 0);
        let line = BenchLine {
            device: simulated.ok_or_else(|| Error::unsupported("simulate this device"))?,
            state: bus.line_state(),
            now: Instant::ZERO,
            on_wire: VecDeque::new(),
            damage: None,
            reply_length: 0,
        };
        Ok(Self { driver, device, points: info.points, line })
    }

    /// Polls once, and gives the values by their points' names. A value that the simulated device
    /// didn't hold panics.
    #[track_caller]
    pub fn poll(&mut self) -> Result<BTreeMap<String, Value>> {
        let (mut read, mut held) = (Reading::default(), Reading::default());
        while let Err(error) = self.driver.poll(&mut self.line, &mut self.device, &mut read) {
            self.line.now = self.line.now.max(error.resume_time().ok_or(error)?);
            read.clear();
        }
        self.line.device.values(&mut held);
        if let Some(learned) = read.learned.take() {
            self.points = learned;
        }
        let mut values = BTreeMap::new();
        for (index, PointInfo { name, .. }) in self.points.iter().enumerate() {
            let Some(value) = read.get(index) else { continue };
            if let Some(held) = held.get(index) {
                let damage =
                    self.line.damage.map(|damage| format!(", with {damage}")).unwrap_or_default();
                let is_same = value == held
                    || value.as_decimal().is_some_and(|number| Some(number) == held.as_decimal());
                assert!(is_same, "the driver read {name} = {value} for {held}{damage}");
            }
            values.insert(name.clone(), value.clone());
        }
        Ok(values)
    }

    /// Makes one try at writing a point.
    pub fn write(&mut self, point: &str, value: impl Into<Value>) -> Result<()> {
        let index = self.points.iter().position(|info| info.name == point);
        let index = index.ok_or_else(|| Error::invalid(format!("there is no point `{point}`")))?;
        self.driver.write(&mut self.line, &mut self.device, index, &value.into())
    }

    /// Lets time pass.
    pub fn wait(&mut self, duration: Duration) {
        self.line.now += duration;
    }

    /// Polls with each bit of the replies flipped in turn, and with the replies cut at each length.
    /// It panics if the driver gives a wrong value, or doesn't read the device again afterwards.
    #[track_caller]
    pub fn assert_survives_damage(&mut self) {
        self.assert_reads();
        let length = self.line.reply_length;
        for damage in (0..8 * length).map(Damage::Flip).chain((0..length).map(Damage::Cut)) {
            self.line.damage = Some(damage);
            // An error is a right answer to damage, and `poll` checks any values.
            let _ = self.poll();
            self.wait(Duration::from_secs(1));
        }
        self.line.damage = None;
        self.assert_reads();
    }

    #[track_caller]
    fn assert_reads(&mut self) {
        if let Err(error) = self.poll() {
            panic!("a poll on a sound line failed: {error}");
        }
    }
}

#[derive(Clone, Copy)]
enum Damage {
    Flip(usize),
    Cut(usize),
}

impl std::fmt::Display for Damage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Flip(bit) => write!(f, "bit {} of the reply's byte {} flipped", bit % 8, bit / 8),
            Self::Cut(length) => write!(f, "the reply cut after {length} bytes"),
        }
    }
}

struct BenchLine {
    device: Box<dyn SimulatedDevice>,
    state: LineState,
    now: Instant,
    on_wire: VecDeque<(Instant, u8)>,
    damage: Option<Damage>,
    /// Of the longest reply so far.
    reply_length: usize,
}

impl Line for BenchLine {
    fn now(&self) -> Instant {
        self.now
    }

    fn state(&self) -> LineState {
        self.state
    }

    fn send(&mut self, frame: &[u8]) -> Result<Instant> {
        let sent = self.now + self.state.wire_time(frame.len());
        let mut reply = self.device.respond(frame, sent).unwrap_or_default();
        self.reply_length = self.reply_length.max(reply.len());
        match self.damage {
            Some(Damage::Flip(bit)) if bit / 8 < reply.len() => reply[bit / 8] ^= 1 << (bit % 8),
            Some(Damage::Cut(length)) => reply.truncate(length),
            _ => {}
        }
        self.on_wire.extend((1..).map(|bytes| sent + self.state.wire_time(bytes)).zip(reply));
        Ok(sent)
    }

    fn receive(&mut self, buffer: &mut [u8], deadline: Instant) -> Result<usize> {
        let deadline = deadline.max(self.now);
        match (self.on_wire.front().copied(), buffer.first_mut()) {
            (Some((at, byte)), Some(slot)) if at <= deadline => {
                (self.now, *slot) = (self.now.max(at), byte);
                self.on_wire.pop_front();
                Ok(1)
            }
            _ => {
                self.now = deadline;
                Ok(0)
            }
        }
    }

    fn set_baud(&mut self, baud: u32) -> Result<()> {
        self.state.baud = baud;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::driver::{DeviceInfo, DriverInfo, Timing, Transceiver};

    /// Its device sends a level and that byte's complement.
    struct Gauge<const CHECKS: bool>;

    impl<const CHECKS: bool> Driver for Gauge<CHECKS> {
        type Device = ();

        fn describe() -> DriverInfo {
            DriverInfo::default()
        }

        fn new(_: &BusConfig) -> Result<Self> {
            Ok(Self)
        }

        fn attach(&mut self, _: &DeviceConfig) -> Result<((), DeviceInfo)> {
            Ok(((), DeviceInfo::new([PointInfo::number("level", "m")])))
        }

        fn poll(&mut self, line: &mut dyn Line, _: &mut (), reading: &mut Reading) -> Result<()> {
            let timing = Timing::new(Duration::ZERO, Duration::from_millis(50), 2);
            let level = Transceiver::default().exchange(line, &[1], timing, |reply| match *reply {
                [level, check] if !CHECKS || check == !level => Some(level),
                _ => None,
            });
            reading.set(0, level?);
            Ok(())
        }

        fn simulate(&self, _: &(), _: u64) -> Option<Box<dyn SimulatedDevice>> {
            Some(Box::new(Self))
        }
    }

    impl<const CHECKS: bool> SimulatedDevice for Gauge<CHECKS> {
        fn respond(&mut self, _: &[u8], _: Instant) -> Option<Vec<u8>> {
            Some(vec![42, !42])
        }

        fn values(&self, reading: &mut Reading) {
            reading.set(0, 42);
        }
    }

    #[test]
    fn a_driver_that_checks_its_replies_survives_damage() {
        let mut bench = Bench::<Gauge<true>>::new(&DeviceConfig::default()).unwrap();
        assert_eq!(bench.poll().unwrap()["level"], 42.into());
        bench.assert_survives_damage();
    }

    #[test]
    #[should_panic(expected = "level = 43 for 42, with bit 0 of the reply's byte 0 flipped")]
    fn a_driver_that_trusts_its_replies_is_caught() {
        Bench::<Gauge<false>>::new(&DeviceConfig::default()).unwrap().assert_survives_damage();
    }
}
