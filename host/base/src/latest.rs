//! A mailbox for messages of which only the newest matters.

use std::sync::{Arc, Mutex};

use crate::runner::lock;

/// Clones are the same mailbox. It locks, so it is not for the scan.
pub struct Latest<T>(Arc<Mutex<Option<T>>>);

impl<T> Default for Latest<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for Latest<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Latest<T> {
    /// Replaces a message that has not been taken.
    pub fn put(&self, message: T) {
        *lock(&self.0) = Some(message);
    }

    /// The newest message, once.
    pub fn take(&self) -> Option<T> {
        lock(&self.0).take()
    }
}
