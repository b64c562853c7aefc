//! The simulated devices that a driver brings. They run where the driver does.

use std::sync::{Arc, Mutex};

use scanloop_base::runner::lock;
use scanloop_sdk::{
    Instant, Result,
    driver::{Reading, SimulatedDevice, SimulatedLoad},
};

use super::{
    call::{Answer, Call},
    instance::{DeviceHandle, Instance},
};

/// For each device and seed, its stand-in if the driver has one. They share the instance's child.
/// The driver itself is dropped, since it may hold something that the bus's own instance needs.
pub fn simulate(
    mut instance: Instance,
    devices: &[(DeviceHandle, u64)],
) -> Result<Vec<Option<Box<dyn SimulatedDevice>>>> {
    let make = |&(DeviceHandle { number: device, .. }, seed): &(_, u64)| match instance
        .call(&Call::Simulate { device, seed }, None)?
    {
        Answer::CanSimulate(can_simulate) => Ok(can_simulate.then_some(device)),
        _ => Err(instance.wrong_answer()),
    };
    let made = devices.iter().map(make).collect::<Result<Vec<_>>>()?;
    instance.call(&Call::Retire, None)?;
    let instance = Arc::new(Mutex::new(Some(instance)));
    let stand_in = |device| {
        Box::new(StandIn { instance: instance.clone(), device, values: Reading::default() }) as _
    };
    Ok(made.into_iter().map(|device| device.map(stand_in)).collect())
}

struct StandIn {
    /// `None` once it has failed.
    instance: Arc<Mutex<Option<Instance>>>,
    device: u32,
    values: Reading,
}

impl SimulatedDevice for StandIn {
    fn set_load(&mut self, load: &SimulatedLoad, now: Instant) -> bool {
        let call = Call::SetLoad { device: self.device, load: *load, now };
        let answer = lock(&self.instance).as_mut().map(|instance| instance.call(&call, None));
        matches!(answer, Some(Ok(Answer::CanSimulate(true))))
    }

    fn respond(&mut self, request: &[u8], now: Instant) -> Option<Vec<u8>> {
        let (mut instance, mut values) = (lock(&self.instance), Reading::default());
        let call = Call::Respond { device: self.device, request: request.into(), now };
        match instance.as_mut()?.call(&call, Some(&mut values)) {
            Ok(Answer::Reply(Some(reply))) => {
                self.values = values;
                Some(reply)
            }
            Ok(_) => None,
            Err(error) => {
                log::error!("{error}. Its simulated devices are silent from now on");
                *instance = None;
                None
            }
        }
    }

    fn values(&self, reading: &mut Reading) {
        reading.clone_from(&self.values);
    }

    fn checksum_fits(&self, frame: &[u8]) -> Option<bool> {
        let call = Call::ChecksumFits { device: self.device, frame: frame.into() };
        match lock(&self.instance).as_mut()?.call(&call, None) {
            Ok(Answer::ChecksumFits(fits)) => fits,
            _ => None,
        }
    }
}
