//! A device that a driver simulates itself.

use std::time::Duration;

use scanloop_sdk::{
    Instant, Value,
    driver::{Reading, SimulatedDevice, SimulatedLoad},
};

use crate::{Demand, Sent, Switch};

/// A driver's [`SimulatedDevice`] on a bus.
pub struct Other {
    device: Box<dyn SimulatedDevice>,
    /// On Modbus, the address at which it last answered.
    pub(crate) address: Option<u8>,
    /// What flows through it, if it is a meter.
    pub demand: Demand,
    /// What it was last told of that.
    told_load: SimulatedLoad,
    /// It hears and says nothing.
    pub is_dead: bool,
    /// The index of each point that switches a load, with its switch.
    pub switches: Vec<(usize, Switch)>,
    /// What its latest replies said.
    pub sent: Sent<Reading>,
}

impl Other {
    /// Wraps a device that is alive and switches nothing.
    pub fn new(device: Box<dyn SimulatedDevice>) -> Self {
        let (demand, told_load) = Default::default();
        Self {
            device,
            demand,
            told_load,
            address: None,
            is_dead: false,
            switches: Vec::new(),
            sent: Sent::default(),
        }
    }

    /// Tells the device of its [`demand`](Self::demand). False if it can't show that.
    pub fn show_demand(&mut self, age: Duration) -> bool {
        self.told_load = self.demand.load();
        self.device.set_load(&self.told_load, Instant::ZERO + age)
    }

    /// What the point with this index held when the device last replied.
    pub fn held(&self, point: usize) -> Option<Value> {
        let mut values = Reading::default();
        self.device.values(&mut values);
        values.get(point).cloned()
    }

    pub(crate) fn respond(
        &mut self,
        request: &[u8],
        address: Option<u8>,
        age: Duration,
    ) -> Option<Vec<u8>> {
        if self.demand.load() != self.told_load {
            self.show_demand(age);
        }
        let reply =
            (!self.is_dead).then(|| self.device.respond(request, Instant::ZERO + age))??;
        self.address = address;
        let mut values = Reading::default();
        self.device.values(&mut values);
        for (point, switch) in &self.switches {
            switch.set(values.get(*point) == Some(&Value::Bool(true)));
        }
        self.sent.add(age, values);
        Some(reply)
    }
}
