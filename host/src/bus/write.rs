//! Writes to a device's points. They go ahead of waiting polls.

use crossbeam_channel::Sender;
use scanloop_sdk::{
    Decimal, Value,
    driver::{Access, Line, persist},
};

use super::{Bus, Poll};
use crate::clock::Now;

pub struct Write {
    /// The bus's position in the plant, and the device's on it.
    pub bus: usize,
    pub device: usize,
    /// The name after the dot.
    pub point: String,
    pub value: Value,
    pub result: Sender<Result<(), String>>,
}

impl Bus {
    /// A write that can't be made now fails now: none is ever kept for later.
    pub(super) fn write(&mut self, write: Write, now: Now) {
        self.line.catch_up(now.instant);
        let result = self.try_write(&write, now);
        self.line.end_transaction();
        self.busy_until = self.line.now();
        let name = format!("{}.{}", self.devices[write.device].points.name, write.point);
        match &result {
            Ok(()) => log::info!("{name} was set to {}", write.value),
            Err(cause) => log::warn!("{name} was not set: {cause}"),
        }
        let _ = write.result.try_send(result.map_err(|cause| format!("{name}: {cause}")));
    }

    fn try_write(
        &mut self,
        Write { device: index, point, value, .. }: &Write,
        now: Now,
    ) -> Result<(), String> {
        let device = &mut self.devices[*index];
        let place = device
            .infos
            .iter()
            .position(|info| info.name == *point)
            .ok_or("there is no such point that can be written")?;
        let info = &device.infos[place];
        let tries = match info.access {
            _ if value.kind() != info.kind => return Err(format!("it takes {}", info.kind)),
            Access::State => 1 + self.settings.retries,
            // A reset whose confirmation was lost may have happened, and a second would lose energy.
            Access::Reset if value.as_decimal() == Some(Decimal::ZERO) => 1,
            Access::Reset => return Err("it can only be set to 0".into()),
            _ => return Err("it can't be written".into()),
        };
        if !device.gives_values {
            return Err("the device is offline, or not the right one".into());
        }
        let attempt = || {
            self.driver.call(&self.settings, *index, |driver, handle| {
                driver.write(&mut self.line, handle, place, value)
            })
        };
        persist(tries, attempt)
            .map_err(|error| format!("the device has not confirmed it: {error}"))?;
        device.expect_reset(place, now.instant);
        // So that the image shows the result at once. A poll that is being retried goes first.
        self.retry.get_or_insert(Poll {
            device: *index,
            due: None,
            tries: 0,
            took: Default::default(),
        });
        Ok(())
    }
}
