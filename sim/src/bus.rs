//! The simulated devices on one bus.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Faults, Meter, ModbusQuirks, Other, Protocol};

/// The devices on one bus. Clones share them.
#[derive(Clone)]
pub struct Bus {
    pub(crate) protocol: Protocol,
    /// The rate that the meters are set to.
    pub(crate) baud: u32,
    meters: Arc<Mutex<Vec<Meter>>>,
    others: Arc<Mutex<Vec<Other>>>,
    faults: Arc<Mutex<Faults>>,
    modbus_quirks: Arc<Mutex<ModbusQuirks>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Bus {
    /// A bus without devices or faults.
    pub fn new(protocol: Protocol, baud: u32) -> Self {
        Self {
            protocol,
            baud,
            meters: Arc::default(),
            others: Arc::default(),
            faults: Arc::default(),
            modbus_quirks: Arc::default(),
        }
    }

    /// A bus with a meter at each address, whose load depends on `seed` and on that address.
    pub fn with_meters(
        protocol: Protocol,
        baud: u32,
        addresses: impl IntoIterator<Item = u8>,
        seed: u64,
    ) -> Self {
        let bus = Self::new(protocol, baud);
        let meter = |address| {
            Meter::new(address, protocol.default_id(address), seed << 8 | u64::from(address))
        };
        bus.meters().extend(addresses.into_iter().map(meter));
        bus
    }

    /// The meters, which may be changed at any time.
    pub fn meters(&self) -> MutexGuard<'_, Vec<Meter>> {
        lock(&self.meters)
    }

    /// The devices that drivers simulate themselves.
    pub fn others(&self) -> MutexGuard<'_, Vec<Other>> {
        lock(&self.others)
    }

    /// The faults, which may be changed at any time.
    pub fn faults(&self) -> MutexGuard<'_, Faults> {
        lock(&self.faults)
    }

    /// How its Modbus devices are awkward, which may be changed at any time.
    pub fn modbus_quirks(&self) -> MutexGuard<'_, ModbusQuirks> {
        lock(&self.modbus_quirks)
    }
}
