//! Finds points that a driver has given and gives no more, while it goes on reading their device.

use std::time::Duration;

use scanloop_base::input::Spoken;
use scanloop_sdk::Instant;
use scanloop_sim::Fault;

use super::{Reason, checker::Checker, episode::Episode};

/// A driver may well wait some minutes before it asks again for what a device has refused.
const LEAST_PATIENCE: Duration = Duration::from_secs(600);

impl Checker {
    /// A point has its patience `chances` times. Gives the buses that must be calm for a last chance.
    pub(super) fn review_lost_points(&mut self, chances: u32, now: Instant) -> Vec<usize> {
        let mut calm = Vec::new();
        let Some(layout) = self.mirror.shared_layout() else { return calm };
        for id in layout.devices().iter().flat_map(|device| &device.values) {
            let evidence = &mut self.evidence[id.index()];
            if !evidence.is_lacking {
                continue;
            }
            let Some((role, point)) = self.roles[id.index()].zip(layout.point(*id)) else {
                continue;
            };
            let device = &self.site.devices[role.device];
            let is_refusing =
                self.fault_injector.is_lasting(Episode::Line(device.bus, Fault::Refuse));
            if device.disturbances > 0 || is_refusing || !role.was_sent(&self.site) {
                evidence.lost_since = None;
                continue;
            }
            // A device that gives nothing is judged as a whole.
            let last_reading = device.waiting_since;
            let since = *evidence.lost_since.get_or_insert(now);
            let waited = self.site.downtime.uptime(since, last_reading.max(since));
            let patience = device.patience.max(LEAST_PATIENCE);
            if waited > chances * patience {
                let text = format!(
                    "it has had no value for {} on a sound line, although its device has sent one",
                    Spoken(patience)
                );
                self.find(Reason::NoRecovery, &point.name, Some(role.device), text, now);
            } else if waited > patience {
                calm.push(device.bus);
            }
        }
        calm
    }
}
