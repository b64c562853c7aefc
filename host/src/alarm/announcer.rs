//! Hands each alarm change to the other consumers.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};

use super::Change;
use crate::runner::Bell;

const QUEUE: usize = 4096;

#[derive(Default)]
pub struct Announcer(Vec<Listener>);

struct Listener {
    name: &'static str,
    queue: Sender<Arc<Change>>,
    bell: Bell,
    missed: u64,
}

impl Announcer {
    pub fn listen(&mut self, name: &'static str, bell: Bell) -> Receiver<Arc<Change>> {
        let (queue, receiver) = crossbeam_channel::bounded(QUEUE);
        self.0.push(Listener { name, queue, bell, missed: 0 });
        receiver
    }

    pub(super) fn announce(&mut self, change: Change) {
        let change = Arc::new(change);
        for Listener { name, queue, bell, missed } in &mut self.0 {
            let is_full = queue.try_send(change.clone()).is_err_and(|error| error.is_full());
            match (is_full, *missed) {
                (true, 0) => log::warn!("{name} is too slow, and is missing alarm changes"),
                (false, 1..) => log::warn!("{name} has missed {missed} alarm changes"),
                _ => {}
            }
            *missed = if is_full { *missed + 1 } else { 0 };
            bell.ring();
        }
    }
}
