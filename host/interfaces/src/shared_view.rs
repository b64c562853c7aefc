//! The one view of the plant from which the interfaces answer.

use std::sync::{Arc, Mutex};

use scanloop_base::{
    clock::Now,
    runner::{Task, lock},
};
use scanloop_engine::controller::Setup;
use scanloop_model::{
    subscriber::{Consumer, Subscriber},
    view::View,
};

use crate::supervision::{Health, Renewing};

/// Clones show the same view.
#[derive(Clone)]
pub struct SharedView(Arc<Mutex<Subscriber<Renewing<View>>>>);

impl SharedView {
    pub(crate) fn subscribe(setup: &mut Setup, interfaces: Vec<Health>) -> Self {
        let view = View::new(setup.layout.clone());
        let view = Renewing::new(view, interfaces, |view, cause, now| _ = view.restart(cause, now));
        Self(setup.subscribe("the interfaces", view))
    }

    /// Takes in first what the scan has published, so that a command's effect shows once it is
    /// confirmed. Every interface waits while `look` runs, so it must not block.
    pub fn with<T>(&self, look: impl FnOnce(&View) -> T) -> T {
        let mut subscriber = lock(&self.0);
        subscriber.step(Now::real());
        look(&subscriber.consumer.consumer)
    }
}
