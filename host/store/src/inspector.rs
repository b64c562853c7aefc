//! Notices what others do to the store, even while nothing is being written.

use std::{sync::Arc, time::Duration};

use scanloop_base::{
    clock::Now,
    runner::{Task, lock},
};
use scanloop_model::notice::{Event, EventKind, Notices};
use scanloop_sdk::Instant;

use crate::{Store, retained::Retained};

const INSPECT_EVERY: Duration = Duration::from_secs(2);

/// The task that has deleted and emptied files made anew, and unreadable ones tried again.
pub struct Inspector {
    store: Arc<Store>,
    retained: Retained,
    notices: Notices,
}

impl Inspector {
    /// `retained` is that of `store`.
    pub fn new(store: Arc<Store>, retained: Retained, notices: Notices) -> Self {
        Self { store, retained, notices }
    }
}

impl Task for Inspector {
    fn step(&mut self, now: Now) -> Instant {
        // Each file raises its own alarm for a folder that fails.
        let _ = self.store.hold();
        if let Some(news) = self.store.folder.take_news() {
            self.notices.event(Event::new(EventKind::Store, "", news));
        }

        self.retained.inspect();
        let databases = lock(&self.store.databases).clone();
        for database in databases.iter().filter_map(|database| database.upgrade()) {
            lock(&database).inspect();
        }
        now.instant + INSPECT_EVERY
    }

    /// It keeps nothing from one step to the next.
    fn restart(&mut self, cause: &str, _: Now) -> bool {
        let text = format!("the store's inspection has failed, and is restarted: {cause}");
        self.notices.event(Event::new(EventKind::Store, "", text));
        true
    }
}
