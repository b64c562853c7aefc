//! All that the scan is connected to under one layout. It is built and dropped off the scan thread.

use crossbeam_channel::Sender;

use super::{Drive, Hold, Image, inlet::Inlet};
use crate::{clock::Now, runner::Bell};

pub struct Wiring {
    pub image: Image,
    pub inlets: Vec<Inlet>,
    pub drives: Vec<Drive>,
    /// By the bus's position in the plant.
    pub buses: Vec<(Sender<Hold>, Bell)>,
    /// Where driven variables go to be retained.
    pub keeper: (Sender<Hold>, Bell),
}

impl Wiring {
    /// A full queue loses no state: the drive still owes it in the next cycle. True if one does.
    pub(super) fn hand_on_outputs(&mut self, now: Now) -> bool {
        let mut is_owing = false;
        for drive in &mut self.drives {
            let Some(wanted) = drive.owed(&self.image.samples) else { continue };
            if let Some(hold) = drive.hold(wanted.clone()) {
                if let Some(value) = wanted.clone().filter(|_| drive.bus.is_none()) {
                    self.image.set_variable(drive.target, value, now.wall);
                }
                let (queue, bell) = drive.bus.map_or(&self.keeper, |bus| &self.buses[bus]);
                if queue.try_send(hold).is_err() {
                    is_owing = true;
                    continue;
                }
                bell.ring();
            }
            drive.sent = Some(wanted);
        }
        is_owing
    }
}
