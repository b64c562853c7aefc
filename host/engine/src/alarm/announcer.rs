//! Hands each alarm change to the other consumers.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use scanloop_base::runner::Waker;
use scanloop_model::alarm::AlarmChange;

const QUEUE: usize = 4096;

#[derive(Default)]
pub struct Announcer(Vec<Listener>);

struct Listener {
    name: &'static str,
    queue: Sender<Arc<AlarmChange>>,
    waker: Waker,
    missed: u64,
}

impl Announcer {
    pub fn listen(&mut self, name: &'static str, waker: Waker) -> Receiver<Arc<AlarmChange>> {
        let (queue, receiver) = crossbeam_channel::bounded(QUEUE);
        self.0.push(Listener { name, queue, waker, missed: 0 });
        receiver
    }

    pub(super) fn announce(&mut self, change: AlarmChange) {
        let change = Arc::new(change);
        for Listener { name, queue, waker, missed } in &mut self.0 {
            let is_full = queue.try_send(change.clone()).is_err_and(|error| error.is_full());
            match (is_full, *missed) {
                (true, 0) => log::warn!("{name} is too slow, and is missing alarm changes"),
                (false, 1..) => log::warn!("{name} has missed {missed} alarm changes"),
                _ => {}
            }
            *missed = if is_full { *missed + 1 } else { 0 };
            waker.wake();
        }
    }
}
