//! Hands each alarm change to the consumers.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use scanloop_base::runner::{Waker, lock};

use crate::alarm::{AlarmChange, AlarmKey, AlarmState};

/// The alarm task's end.
#[derive(Default)]
pub struct Announcer(Arc<Mutex<Announcements>>);

/// A consumer's end. The default hears nothing.
#[derive(Default)]
pub struct AlarmListener(Option<(Arc<Mutex<Announcements>>, usize)>);

type LatestChanges = BTreeMap<AlarmKey, Arc<AlarmChange>>;

#[derive(Default)]
struct Announcements {
    /// The alarms that are not normal, for a consumer that starts afresh.
    open: LatestChanges,
    mailboxes: Vec<Mailbox>,
}

struct Mailbox {
    consumer: &'static str,
    waker: Waker,
    capacity: usize,
    changes: Vec<Arc<AlarmChange>>,
    /// Past its capacity, a consumer gets only the latest change of each alarm.
    overflow: LatestChanges,
    passed_over: u64,
}

impl Announcer {
    /// For a consumer that is to hear every change while at most `capacity` of them wait.
    pub fn listen(&self, consumer: &'static str, waker: Waker, capacity: usize) -> AlarmListener {
        let mailboxes = &mut lock(&self.0).mailboxes;
        let (changes, overflow) = Default::default();
        mailboxes.push(Mailbox { consumer, waker, capacity, changes, overflow, passed_over: 0 });
        AlarmListener(Some((self.0.clone(), mailboxes.len() - 1)))
    }

    /// It never waits for a consumer.
    pub fn announce(&self, change: AlarmChange) {
        let (key, change) = (change.key(), Arc::new(change));
        let Announcements { open, mailboxes } = &mut *lock(&self.0);
        for mailbox in mailboxes {
            if mailbox.overflow.is_empty() && mailbox.changes.len() < mailbox.capacity {
                mailbox.changes.push(change.clone());
            } else if mailbox.overflow.insert(key.clone(), change.clone()).is_some() {
                mailbox.passed_over += 1;
            }
            mailbox.waker.wake();
        }
        match change.state {
            AlarmState::Normal => open.remove(&key),
            _ => open.insert(key, change),
        };
    }
}

impl AlarmListener {
    /// The changes since the last call, the oldest first.
    pub(crate) fn take(&self) -> Vec<Arc<AlarmChange>> {
        let Some((announcements, place)) = &self.0 else { return Vec::new() };
        let mailbox = &mut lock(announcements).mailboxes[*place];
        let mut changes = std::mem::take(&mut mailbox.changes);
        if !mailbox.overflow.is_empty() {
            changes.extend(std::mem::take(&mut mailbox.overflow).into_values());
            changes.sort_by_key(|change| change.number);
        }
        if let count @ 1.. = std::mem::take(&mut mailbox.passed_over) {
            log::warn!(
                "{} was too slow for {count} alarm changes, and has only the later ones",
                mailbox.consumer
            );
        }
        changes
    }

    /// Has the next [`take`](Self::take) give every open alarm.
    pub(crate) fn start_afresh(&self) {
        let Some((announcements, place)) = &self.0 else { return };
        let Announcements { open, mailboxes } = &mut *lock(announcements);
        let mailbox = &mut mailboxes[*place];
        let waiting = mailbox.changes.drain(..).map(|change| (change.key(), change));
        let mut latest: LatestChanges = waiting.collect();
        latest.append(&mut mailbox.overflow);
        latest.append(&mut open.clone());
        mailbox.overflow = latest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plant::Priority;

    fn announce(announcer: &Announcer, changes: &[(u64, &str, AlarmState)]) {
        for &(number, point, state) in changes {
            let (alarm, point, priority) = ("high".into(), point.into(), Priority::Low);
            let (time, value, message, is_chattering, shelved_until) = Default::default();
            announcer.announce(AlarmChange {
                number,
                time,
                alarm,
                point,
                state,
                priority,
                value,
                message,
                is_chattering,
                shelved_until,
            });
        }
    }

    fn numbers(listener: &AlarmListener) -> Vec<u64> {
        listener.take().iter().map(|change| change.number).collect()
    }

    #[test]
    fn a_consumer_that_is_behind_or_starts_afresh_still_gets_each_alarms_latest_state() {
        use AlarmState::{Acked, Active, Normal};
        let announcer = Announcer::default();
        let [slow, roomy] =
            [1, 9].map(|capacity| announcer.listen("test", Waker::default(), capacity));
        announce(
            &announcer,
            &[
                (1, "a", Active),
                (2, "c", Active),
                (3, "b", Active),
                (4, "c", Acked),
                (5, "a", Normal),
            ],
        );
        assert_eq!((numbers(&slow), numbers(&roomy)), (vec![1, 3, 4, 5], vec![1, 2, 3, 4, 5]));
        slow.start_afresh();
        assert_eq!((numbers(&slow), numbers(&roomy)), (vec![3, 4], vec![]));
    }
}
