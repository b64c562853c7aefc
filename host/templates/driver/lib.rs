//! A driver for a made-up meter. Change it into what you need: `cargo doc -p scanloop-sdk --open`
//! describes the SDK. The host owns the port, the retries and the qualities; a driver speaks protocol.
//!
//! Request: address, tag, CRC. Reply: address, tag, energy in Wh (4 bytes), power in W (2), CRC.

use std::time::Duration;

use scanloop_sdk::{Decimal, Error, Instant, Result, driver::*};

const REPLY_LENGTH: usize = 10;
// The points' places in the list that `attach` gives.
const ENERGY: usize = 0;
const POWER: usize = 1;

#[derive(Default)]
struct MeterBus {
    transceiver: Transceiver,
    tag: u8,
}

impl Driver for MeterBus {
    // What the driver keeps for each device: here, its address.
    type Device = u8;

    // `scanloop check` holds the plant file to these rates, addresses and models.
    fn describe() -> DriverInfo {
        DriverInfo::new([9600, 19200], 1..=250).model("meter", "A made-up energy meter")
    }

    fn new(_: &BusConfig) -> Result<Self> {
        Ok(Self::default())
    }

    fn attach(&mut self, config: &DeviceConfig) -> Result<(u8, DeviceInfo)> {
        let address = config.address.and_then(|address| address.try_into().ok());
        let address = address.ok_or_else(|| Error::invalid("the meter needs an `address`"))?;
        let info = DeviceInfo::new([
            PointInfo::number("energy_total", "kWh").with_counter(Counter::default()),
            PointInfo::number("active_power", "kW"),
        ]);
        // The page, bills and Home Assistant follow these marks.
        let marks = Marks::new()
            .with_medium(Medium::Electricity)
            .with_main_total("energy_total")
            .with_main_power("active_power");
        Ok((address, info.with_marks(marks)))
    }

    // One try. Accept only what is provably this device's answer to this request.
    fn poll(&mut self, line: &mut dyn Line, address: &mut u8, reading: &mut Reading) -> Result<()> {
        self.tag = self.tag.wrapping_add(1);
        let head = [*address, self.tag];
        let (gap, reply_within) = (Duration::from_millis(5), Duration::from_millis(200));
        let timing = Timing::new(gap, reply_within, REPLY_LENGTH);
        // Noise or a late reply may come first, so look at every place.
        let find = |bytes: &[u8]| bytes.windows(REPLY_LENGTH).find_map(|reply| parse(reply, head));
        let request = with_crc(&head);
        let (watt_hours, watts) = self.transceiver.exchange(line, &request, timing, find)?;
        set_values(reading, watt_hours, watts);
        Ok(())
    }

    // The stand-in for `--sim`, `soak` and the test.
    fn simulate(&self, address: &u8, _seed: u64) -> Option<Box<dyn SimulatedDevice>> {
        Some(Box::new(SimulatedMeter {
            address: *address,
            watt_hours: 0,
        }))
    }
}

fn parse(frame: &[u8], head: [u8; 2]) -> Option<(u32, u16)> {
    let (body, _crc) = frame.split_last_chunk::<2>()?;
    let data = body.strip_prefix(&head)?;
    let (energy, power) = (*data.first_chunk()?, *data.last_chunk()?);
    (with_crc(body) == frame).then(|| (u32::from_be_bytes(energy), u16::from_be_bytes(power)))
}

fn with_crc(body: &[u8]) -> Vec<u8> {
    let crc = body.iter().fold(0xFFFF, |crc, byte| {
        (0..8).fold(crc ^ u16::from(*byte), |crc, _| {
            (crc >> 1) ^ if crc & 1 == 1 { 0xA001 } else { 0 }
        })
    });
    [body, &crc.to_le_bytes()].concat()
}

// Decimals keep the meter's digits exactly, as floats would not.
fn set_values(reading: &mut Reading, watt_hours: u32, watts: u16) {
    for (point, thousandths) in [(ENERGY, watt_hours), (POWER, watts.into())] {
        if let Some(value) = Decimal::scaled(thousandths.into(), -3) {
            reading.set(point, value);
        }
    }
}

/// It draws 3.6 kW, which is a watt-hour each second. A total that counts, and differs from its
/// neighbour's, lets a soak test notice an old value or another meter's.
struct SimulatedMeter {
    address: u8,
    watt_hours: u32,
}

const SIMULATED_WATTS: u16 = 3600;

impl SimulatedDevice for SimulatedMeter {
    fn respond(&mut self, request: &[u8], now: Instant) -> Option<Vec<u8>> {
        let head = [self.address, *request.get(1)?];
        if request != with_crc(&head) {
            return None;
        }
        let seconds = (now - Instant::ZERO).as_secs() as u32;
        self.watt_hours = 534_500 + 100_000 * u32::from(self.address) + seconds;
        let (energy, power) = (self.watt_hours.to_be_bytes(), SIMULATED_WATTS.to_be_bytes());
        Some(with_crc(&[&head[..], &energy, &power].concat()))
    }

    // What a right reading of the last reply holds.
    fn values(&self, reading: &mut Reading) {
        set_values(reading, self.watt_hours, SIMULATED_WATTS);
    }

    // A soak test excuses a wrong value only after damage that this passes.
    fn checksum_fits(&self, frame: &[u8]) -> Option<bool> {
        Some(frame.len() == REPLY_LENGTH && with_crc(&frame[..REPLY_LENGTH - 2]) == frame)
    }
}

scanloop_sdk::export_driver!(MeterBus);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_the_meter_and_is_not_fooled_by_a_damaged_reply() -> Result<()> {
        let mut bench = Bench::<MeterBus>::new(&DeviceConfig::new("flat1", "meter", 7))?;
        bench.wait(Duration::from_secs(60));
        let values = bench.poll()?;
        assert_eq!(values["energy_total"].to_string(), "1234.56");
        assert_eq!(values["active_power"].to_string(), "3.6");
        bench.assert_survives_damage();
        Ok(())
    }
}
