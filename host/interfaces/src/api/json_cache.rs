//! JSON that is made once for each version of the view, and shared by all clients.

use std::sync::Mutex;

use axum::body::Bytes;
use scanloop_base::runner::lock;
use scanloop_model::{alarm::AlarmChange, view::View};

use super::{description::describe, to_json};

/// Each answer with the version that it was made from.
#[derive(Default)]
pub(super) struct JsonCache {
    plant: Mutex<(u64, Bytes)>,
    alarms: Mutex<(u64, Bytes)>,
}

impl JsonCache {
    pub(super) fn plant(&self, view: &View) -> Bytes {
        cached(&self.plant, view.versions().layout, || to_json(&describe(view.layout())))
    }

    pub(super) fn alarms(&self, view: &View) -> Bytes {
        let make =
            || to_json(&Vec::from_iter(view.open_alarms().into_iter().map(AlarmChange::json)));
        cached(&self.alarms, view.versions().alarms, make)
    }
}

fn cached(slot: &Mutex<(u64, Bytes)>, version: u64, make: impl FnOnce() -> Bytes) -> Bytes {
    let mut slot = lock(slot);
    if slot.0 != version {
        *slot = (version, make());
    }
    slot.1.clone()
}
