//! A bounded queue from one thread to another, on which neither ever waits.
//!
//! A channel alone won't do for the scan. Its receiver spins on a slot that the sender has claimed and
//! not yet filled, and its sender on one that is being emptied. Under `SCHED_FIFO` on one core the
//! other thread then never runs again. So each end counts the slots that it has finished with, and
//! the other end touches no slot beyond that count.

use std::sync::{
    Arc,
    atomic::{
        AtomicUsize,
        Ordering::{Acquire, Relaxed, Release},
    },
};

/// Clones are the same queue. At any time only one thread may push, and only one may pop.
pub struct Queue<T>(Arc<Slots<T>>);

struct Slots<T> {
    sender: crossbeam_channel::Sender<T>,
    receiver: crossbeam_channel::Receiver<T>,
    capacity: usize,
    /// Both counts wrap around.
    pushed: AtomicUsize,
    popped: AtomicUsize,
}

impl<T> Clone for Queue<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Queue<T> {
    /// With room for `capacity` items, and at least for one.
    pub fn new(capacity: usize) -> Self {
        let capacity = capacity.max(1);
        let (sender, receiver) = crossbeam_channel::bounded(capacity);
        Self(Arc::new(Slots { sender, receiver, capacity, pushed: 0.into(), popped: 0.into() }))
    }

    /// The most that it holds.
    pub fn capacity(&self) -> usize {
        self.0.capacity
    }

    /// The items that can be popped now.
    pub fn len(&self) -> usize {
        let popped = self.0.popped.load(Acquire);
        self.0.pushed.load(Acquire).wrapping_sub(popped).min(self.0.capacity)
    }

    /// True if nothing can be popped now.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The items that can be pushed now.
    pub fn room(&self) -> usize {
        self.0.capacity - self.len()
    }

    /// Takes from `items` as many as there is room for, and says how many. The other end gets to see
    /// them all at once.
    pub fn push_from(&self, items: impl IntoIterator<Item = T>) -> usize {
        let mut count = 0;
        for item in items.into_iter().take(self.room()) {
            assert!(self.0.sender.try_send(item).is_ok(), "two threads push onto one queue");
            count += 1;
        }
        if count > 0 {
            self.0.pushed.store(self.0.pushed.load(Relaxed).wrapping_add(count), Release);
        }
        count
    }

    /// Gives the item back if there is no room.
    pub fn try_push(&self, item: T) -> Result<(), T> {
        let mut item = Some(item);
        self.push_from(std::iter::from_fn(|| item.take()));
        item.map_or(Ok(()), Err)
    }

    /// For a sender whose protocol keeps room for the item.
    ///
    /// # Panics
    ///
    /// If there is none, which is a bug and must not pass in silence.
    pub fn push_reserved(&self, item: T) {
        assert!(self.try_push(item).is_ok(), "a queue is full that never should be");
    }

    /// The oldest item.
    pub fn pop(&self) -> Option<T> {
        self.drain().next()
    }

    /// Pops, one by one, the items that are there at this call.
    pub fn drain(&self) -> impl Iterator<Item = T> {
        (0..self.len()).map_while(|_| {
            let item = self.0.receiver.try_recv().ok()?;
            self.0.popped.store(self.0.popped.load(Relaxed).wrapping_add(1), Release);
            Some(item)
        })
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn a_full_queue_gives_the_item_back_and_takes_no_more_of_a_batch() {
        let (queue, mut items) = (Queue::new(2), 1..6);
        assert_eq!((queue.push_from(&mut items), queue.try_push(9)), (2, Err(9)));
        assert_eq!((queue.pop(), queue.push_from(&mut items)), (Some(1), 1));
        assert_eq!((Vec::from_iter(queue.drain()), items), (vec![2, 3], 4..6));
    }

    /// The iterator runs where a thread of higher priority could interrupt the sender.
    #[test]
    fn the_receiver_touches_no_slot_before_the_sender_has_finished() {
        let queue = Queue::new(4);
        queue.push_from((0..3).inspect(|_| assert_eq!(queue.pop(), None)));
        assert_eq!(Vec::from_iter(queue.drain()), [0, 1, 2]);
    }

    #[test]
    fn nothing_is_lost_or_reordered_between_two_threads() {
        let (queue, mut sent, mut received) = (Queue::new(2), 0..2000, Vec::new());
        thread::scope(|scope| {
            scope.spawn(|| {
                while !sent.is_empty() {
                    queue.push_from(&mut sent);
                    thread::yield_now();
                }
            });
            while received.len() < 2000 {
                received.extend(queue.drain());
                thread::yield_now();
            }
        });
        assert_eq!(received, Vec::from_iter(0..2000));
    }
}
