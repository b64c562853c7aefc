//! Which meter a device is.

use std::sync::Arc;

use scanloop_base::text_pool::pooled;
use scanloop_model::point::{Layout, Ratio};
use scanloop_store::retained::{Retained, Sighting};

#[derive(Default)]
pub(super) struct Identity {
    /// The serial number that it has last answered with.
    pub id: Option<Arc<str>>,
    /// A new id that one reply has given.
    claimed_id: Option<String>,
    /// The ratio that the store was last told with this id, and whether that is settled.
    noted: Option<(Ratio, bool)>,
}

impl Identity {
    /// Another id than so far counts only when two replies in a row give it. Two meters that talk at
    /// once make up one, and M-Bus's checksum passes 1 in 256 of such replies.
    pub(super) fn believes(&mut self, id: Option<&str>) -> bool {
        let claimed = self.claimed_id.take();
        let is_new = self.id.as_deref().zip(id).is_some_and(|(old, new)| old != new);
        self.claimed_id =
            id.filter(|id| is_new && claimed.as_deref() != Some(id)).map(String::from);
        self.claimed_id.is_none()
    }

    /// Takes a reading's id. True once, if the meter was last read with another ratio.
    pub(super) fn note(
        &mut self,
        device: &str,
        id: Option<&str>,
        ratio: Ratio,
        layout: &Layout,
        retained: &Retained,
    ) -> bool {
        if let Some(id) = id.filter(|id| self.id.as_deref() != Some(id)) {
            (self.id, self.noted) = (Some(pooled(id)), None);
        }
        retained.note_poll(device, self.id.as_deref());
        if self.noted == Some((ratio, true)) {
            return false;
        }
        let seen =
            Sighting { device: device.into(), id: self.id.as_deref().map(String::from), ratio };
        let noted = retained.note_meter(&seen, |name| layout.find_device(name).is_some());
        let earlier = self.noted.replace((ratio, noted.is_settled));
        noted.has_new_ratio && earlier != Some((ratio, false))
    }
}
