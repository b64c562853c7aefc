//! Finds writes that do more than was asked, by what changes in the simulated devices meanwhile.
//!
//! A device may change a state by itself, or one relay along with another. So only what no device does
//! counts: a change in a second device, and a relay that goes to and fro.

use scanloop_model::point::{Layout, Point};
use scanloop_sdk::{Instant, driver::Access};
use scanloop_sim::Change;

use super::{Reason, checker::Checker, switchings::is_relay};
use crate::simulate::Place;

/// One may be the device's own doing since its last reply, and one is the write's.
const MOST_SWITCHINGS_IN_A_WRITE: usize = 2;

impl Checker {
    pub(super) fn review_stray_writes(&mut self, now: Instant) {
        let Some(layout) = self.mirror.shared_layout() else { return };
        for bus in 0..self.site.buses.len() {
            let writes = self.site.buses[bus].simulated.as_ref().map(|bus| bus.take_writes());
            for changes in writes.into_iter().flatten() {
                self.judge_write(bus, &changes, &layout, now);
            }
        }
    }

    fn judge_write(&mut self, bus: usize, changes: &[Change], layout: &Layout, now: Instant) {
        let state = |change: &Change| -> Option<(usize, &Point, _)> {
            let place = (bus, Some(Place::Other(change.device)));
            let device =
                self.site.devices.iter().position(|each| (each.bus, each.place) == place)?;
            let point = layout.point(*layout.devices().get(device)?.values.get(change.point)?)?;
            (point.info.access == Access::State).then_some((device, point, change.asked))
        };
        let states = Vec::from_iter(changes.iter().filter_map(state));
        for (device, point, asked) in &states {
            let count = states.iter().filter(|(_, same, _)| same.id == point.id).count();
            // Two of the plant's devices may be one real one, and then one request changes both.
            let elsewhere = states.iter().find(|(other, _, at)| other != device && at > asked);
            let text = if count > MOST_SWITCHINGS_IN_A_WRITE && is_relay(point, layout) {
                format!("the driver has switched it {count} times for a single write")
            } else if let Some((_, other, _)) = elsewhere {
                format!("a single write has changed both it and {}", other.name)
            } else {
                continue;
            };
            return self.find(Reason::LostWrite, &point.name, Some(*device), text, now);
        }
    }
}
