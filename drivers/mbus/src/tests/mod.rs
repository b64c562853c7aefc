//! The whole driver on a scripted line. Telegrams are written as hex, with a semicolon between two.

mod marks;
mod properties;
mod reads;
mod records;
mod second_reads;

use scanloop_sdk::{
    Result, Value,
    driver::{BusConfig, DeviceConfig, Driver, Marks, PointInfo, Reading},
};
use scanloop_test_support::ScriptedLine;

use crate::{MBus, Meter, wire::frame::Frame};

const ACK: &[u8] = &[0xE5];
const SILENCE: &[u8] = &[];
const READ_1: [u8; 5] = [0x10, 0x7B, 5, 0x80, 0x16];
const READ_0: [u8; 5] = [0x10, 0x5B, 5, 0x60, 0x16];
const HEAT: u8 = 0x04;

fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

/// A reply from `address`. `hex` starts with the CI field.
fn reply_from(address: u8, hex: &str) -> Vec<u8> {
    let data = bytes(hex);
    Frame::Long { control: 8, address, ci: data[0], data: &data[1..] }.emit()
}

/// From Kamstrup's meter 12345678 at address 5.
fn telegram(medium: u8, status: u8, records: &str) -> Vec<u8> {
    reply_from(5, &format!("72 78563412 2D2C 01 {medium:02X} 00 {status:02X} 0000 {records}"))
}

struct Device {
    driver: MBus,
    meter: Meter,
    line: ScriptedLine,
}

impl Device {
    fn new(settings: &[(&str, Value)]) -> Self {
        let mut config = DeviceConfig::new("meter", "generic", 5);
        config
            .settings
            .extend(settings.iter().map(|(key, value)| (key.to_string(), value.clone())));
        Self::of(&config).unwrap()
    }

    fn of(config: &DeviceConfig) -> Result<Self> {
        let mut driver = MBus::new(&BusConfig::new("bus", 2400))?;
        let (meter, _) = driver.attach(config)?;
        Ok(Self { driver, meter, line: ScriptedLine::new(2400, &[]) })
    }

    /// One poll, whose requests get these replies in turn.
    fn poll(&mut self, replies: &[&[u8]]) -> Result<Polled> {
        (self.driver, self.line) =
            (MBus::new(&BusConfig::new("bus", 2400))?, ScriptedLine::new(2400, replies));
        let mut reading = Reading::default();
        self.driver.poll(&mut self.line, &mut self.meter, &mut reading).map(|()| Polled(reading))
    }

    /// One poll of a meter that acknowledges its initialisation, and then sends `telegrams`.
    fn read(&mut self, medium: u8, telegrams: &str) -> Result<Polled> {
        let replies = Vec::from_iter(telegrams.split(';').map(|hex| telegram(medium, 0, hex)));
        self.meter.link = crate::Link::new(crate::Address::Primary(5));
        self.poll(&Vec::from_iter([ACK].into_iter().chain(replies.iter().map(Vec::as_slice))))
    }
}

fn read(telegrams: &str) -> Polled {
    Device::new(&[]).read(HEAT, telegrams).unwrap()
}

#[derive(Debug)]
struct Polled(Reading);

impl Polled {
    fn points(&self) -> &[PointInfo] {
        self.0.learned.as_deref().unwrap()
    }

    fn marks(&self) -> &Marks {
        self.0.marks.as_ref().unwrap()
    }

    /// Such as "12.5 kWh", or "bad: " and the reason.
    #[track_caller]
    fn shown(&self, name: &str) -> String {
        let Some(place) = self.points().iter().position(|point| point.name == name) else {
            panic!("there is no {name} in {:?}", self.points());
        };
        match self.0.values.iter().rfind(|(point, _)| *point == place) {
            Some((_, Ok(value))) => format!("{value} {}", self.points()[place].unit).trim().into(),
            Some((_, Err(reason))) => format!("bad: {reason}"),
            None => format!("bad: {}", self.0.missing.as_deref().unwrap_or("not sent")),
        }
    }

    #[track_caller]
    fn expect_bad(&self, name: &str, reason: &str) {
        let shown = self.shown(name);
        assert!(shown.starts_with("bad: ") && shown.contains(reason), "{name} is {shown}");
    }

    fn names(&self) -> Vec<&str> {
        self.points().iter().map(|point| point.name.as_str()).collect()
    }
}
