//! All that the scan is connected to under one layout. It is built and dropped off the scan thread.

use crossbeam_channel::Sender;
use scanloop_base::{clock::Now, runner::Waker};

use super::{Image, OutputDemand, WiredOutput, input_queue::InputQueue};

pub struct Wiring {
    pub image: Image,
    pub input_queues: Vec<InputQueue>,
    pub outputs: Vec<WiredOutput>,
    /// By the bus's position in the plant.
    pub buses: Vec<(Sender<OutputDemand>, Waker)>,
    /// Where driven variables go to be retained.
    pub coordinator: (Sender<OutputDemand>, Waker),
}

impl Wiring {
    /// A full queue loses no state: the drive still owes it in the next cycle. True if one does.
    pub(super) fn hand_on_outputs(&mut self, now: Now) -> bool {
        let mut is_owing = false;
        for output in &mut self.outputs {
            let Some(wanted) = output.owed(&self.image.samples) else { continue };
            if let Some(demand) = output.demand(wanted.clone()) {
                if let Some(value) = wanted.clone().filter(|_| output.bus.is_none()) {
                    self.image.set_variable(output.target, value, now.wall);
                }
                let (queue, waker) = output.bus.map_or(&self.coordinator, |bus| &self.buses[bus]);
                if queue.try_send(demand).is_err() {
                    is_owing = true;
                    continue;
                }
                waker.wake();
            }
            output.sent = Some(wanted);
        }
        is_owing
    }
}
