//! Drivers: plugins that speak a field bus's protocol.
//!
//! The host owns the port and the clock. It opens and reopens the line, removes echoes, schedules
//! polls, retries, backs off and gives qualities. A driver gets a [`Line`] and speaks protocol.

mod bench;
mod commission;
mod config;
mod describe;
mod document;
mod line;
mod marks;
mod reading;
mod simulated_load;
mod transceiver;

pub use bench::Bench;
pub use commission::{Command, Found, Progress, Search, persist};
pub use config::{BusConfig, DeviceConfig, Parity, Settings};
pub use describe::{
    Access, CommandInfo, Counter, DeviceInfo, DriverInfo, ModelInfo, PointInfo, SettingInfo,
};
pub use document::{Document, Field};
pub use line::{Line, LineState};
pub use marks::{Marks, Medium};
pub use reading::Reading;
pub use simulated_load::SimulatedLoad;
pub use transceiver::{Timing, Transceiver};

use crate::{Error, Instant, Result, Value};

/// A protocol. The host makes one instance for each bus, and calls it from one thread at a time.
/// Export it with [`export_driver!`](crate::export_driver).
///
/// If a method panics, the host drops the instance with its devices and makes them anew.
pub trait Driver: Sized + Send + 'static {
    /// What the driver keeps for each device, such as its address and frame count.
    type Device: Send + 'static;

    /// The models, rates, addresses, settings and commands that the driver has.
    fn describe() -> DriverInfo;

    /// Makes the driver for one bus. No port is open yet: `scanloop check` calls this too.
    fn new(bus: &BusConfig) -> Result<Self>;

    /// Checks a device's settings, without talking to it, and says which points it has.
    fn attach(&mut self, config: &DeviceConfig) -> Result<(Self::Device, DeviceInfo)>;

    /// Makes one try at reading the device; the host does the retries. On an error the host ignores
    /// `reading`, so give `Ok` only for what is provably this device's answer to this request.
    fn poll(
        &mut self,
        line: &mut dyn Line,
        device: &mut Self::Device,
        reading: &mut Reading,
    ) -> Result<()>;

    /// Makes one try at writing `value` to the point with this index in the device's points.
    fn write(
        &mut self,
        line: &mut dyn Line,
        device: &mut Self::Device,
        point: usize,
        value: &Value,
    ) -> Result<()> {
        let _ = (line, device, point, value);
        Err(Error::unsupported("write points"))
    }

    /// Searches the bus, and tells `progress` of each device as it is found.
    fn discover(
        &mut self,
        line: &mut dyn Line,
        search: &Search,
        progress: &mut dyn Progress,
    ) -> Result<()> {
        let _ = (line, search, progress);
        Err(Error::unsupported("discover devices"))
    }

    /// Runs one of [`DriverInfo::commands`] to its end, with its own retries, and reports the result.
    fn command(
        &mut self,
        line: &mut dyn Line,
        command: &Command,
        progress: &mut dyn Progress,
    ) -> Result<Document> {
        let _ = (line, progress);
        Err(Error::unsupported(&format!("run `{}`", command.name)))
    }

    /// Explains the telegrams in `bytes` for `scanloop decode`, one result for each.
    fn decode(bytes: &[u8]) -> Vec<Result<Document>> {
        let _ = bytes;
        vec![Err(Error::unsupported("decode telegrams"))]
    }

    /// Says in a few words what these bytes mean, for a trace. `sent` is true for a request.
    fn explain(&self, bytes: &[u8], sent: bool) -> String {
        let _ = (bytes, sent);
        String::new()
    }

    /// A stand-in for the device, for `--sim` and `soak`. The same `seed` must give the same
    /// behaviour.
    fn simulate(&self, device: &Self::Device, seed: u64) -> Option<Box<dyn SimulatedDevice>> {
        let _ = (device, seed);
        None
    }
}

/// A device that exists only in software. The host adds wire time and line faults around it.
pub trait SimulatedDevice: Send {
    /// Shows and counts this load from `now` on, for a scenario's `load` step or a load that a relay
    /// switches. False, the default, if the device can't. Since SDK 1.1.
    fn set_load(&mut self, load: &SimulatedLoad, now: Instant) -> bool {
        let _ = (load, now);
        false
    }

    /// Hears one whole request, which may be meant for another device, and gives the reply if
    /// there is one.
    fn respond(&mut self, request: &[u8], now: Instant) -> Option<Vec<u8>>;

    /// Sets each point to the value that the device held when it last replied. A soak test compares
    /// what the driver read with these. Use [`Reading::set_bad`] for a point that the device gives no
    /// value for, and set [`Reading::doubt`] if it disowns them all.
    fn values(&self, reading: &mut Reading);

    /// Whether `frame` is one whole reply whose checksum is right, whatever it says. In a protocol
    /// without a checksum, that is any frame of the right form. `None` means that the device can't tell.
    ///
    /// A soak test excuses a wrong value only if this is `Some(true)` for the damaged reply that it
    /// came from. Since SDK 1.1.
    fn checksum_fits(&self, frame: &[u8]) -> Option<bool> {
        let _ = frame;
        None
    }
}
