//! Keeps a bus's driver alive: one that has panicked is dropped and made anew.

use scanloop_model::plant;
use scanloop_plugin::{activity, probe::Kind};
use scanloop_sdk::{
    Error, ErrorKind, Instant, Result,
    abi::{DeviceHandle, DriverInstance},
};

#[derive(Default)]
pub(super) struct SupervisedDriver(Option<(DriverInstance, Vec<DeviceHandle>)>);

/// A new instance of the bus's driver, with all its devices attached.
pub fn open_driver(bus: &plant::BusSettings) -> Result<(DriverInstance, Vec<DeviceHandle>)> {
    let mut instance = bus.driver.factory.open(&bus.config)?;
    let attached = bus.devices.iter().map(|device| Ok(instance.attach(&device.config)?.0));
    let handles = attached.collect::<Result<_>>()?;
    Ok((instance, handles))
}

impl SupervisedDriver {
    /// `old_places` has for each of the bus's devices its position so far, if it had one.
    pub(super) fn rearrange(&mut self, bus: &plant::BusSettings, old_places: &[Option<usize>]) {
        self.0 = self.0.take().and_then(|(mut instance, old)| {
            let mut old = Vec::from_iter(old.into_iter().map(Some));
            let kept = Vec::from_iter(old_places.iter().map(|place| old[(*place)?].take()));
            old.into_iter().flatten().try_for_each(|gone| instance.detach(gone)).ok()?;
            let handle = |(device, kept): (&plant::DeviceSettings, Option<_>)| {
                kept.or_else(|| Some(instance.attach(&device.config).ok()?.0))
            };
            let handles = bus.devices.iter().zip(kept).map(handle).collect::<Option<_>>()?;
            Some((instance, handles))
        });
    }

    pub(super) fn call(
        &mut self,
        bus: &plant::BusSettings,
        (device, now): (usize, Instant),
        call: impl FnOnce(&mut DriverInstance, DeviceHandle) -> Result<()>,
    ) -> Result<()> {
        let _inside = activity::enter(Kind::Driver, &bus.config.name, now);
        let (instance, handles) = match &mut self.0 {
            Some(running) => running,
            None => self.0.insert(open_driver(bus)?),
        };
        let result = call(instance, handles[device]);
        let has_panicked = |error: &Error| error.kind() == ErrorKind::Panicked;
        self.0.take_if(|_| result.as_ref().is_err_and(has_panicked));
        result
    }
}
