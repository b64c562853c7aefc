//! The alarm task: watches points, takes in system alarms, keeps each alarm's state, and writes the journal.

mod builtin;
mod command;
mod entry;
mod late_states;
mod table;
mod watch;
mod watches;

use std::{
    collections::{BTreeMap, HashSet},
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use entry::Definition;
use scanloop_base::{
    clock::Now,
    failure::{Failure, Result},
    pattern::Pattern,
    runner::Vitals,
};
use scanloop_model::{
    announcer::Announcer,
    mirror::Mirror,
    notice::{Event, EventKind, Inbox, Notice, Notices, Reply},
    plant,
    point::{Layout, PointId},
    subscriber::Consumer,
    system_alarm::SystemAlarm,
};
use scanloop_sdk::{Instant, Sample};
use scanloop_store::{Store, journal::Journal};
use table::AlarmTable;
use watch::Watch;
use watches::Watches;

const EARLY_ALARMS_WAIT: Duration = Duration::from_secs(60);
const RETRY_WRITING_AFTER: Duration = Duration::from_secs(2);

/// The consumer that keeps every alarm and the journal.
pub struct Alarms {
    inbox: Inbox,
    vitals: Arc<Vitals>,
    /// Raised system alarms whose subject the layout lacks, each with its reason and expiry. A new bus
    /// may raise one before its layout has come here.
    early: BTreeMap<(SystemAlarm, Arc<str>), (String, Instant)>,
    /// For the watches that a reload adds.
    mirror: Mirror,
    watches: Watches,
    table: AlarmTable,
    /// Each with whether it is an error that the command is not on disk.
    replies: Vec<(Reply, Result<()>, bool)>,
    write_at: Instant,
}

fn definition(alarm: &plant::AlarmSettings) -> Definition {
    Definition { priority: alarm.priority, latch: alarm.latch, message: alarm.message.clone() }
}

fn turn(table: &mut AlarmTable, watch: &Watch, now: Now) {
    table.set_present(
        &watch.key(),
        definition(&watch.alarm),
        watch.is_active,
        watch.value.clone(),
        now,
    );
}

impl Alarms {
    /// Without a store, nothing is journalled.
    pub fn new(
        store: Option<&Store>,
        (notices, inbox): (&Notices, Inbox),
        announcer: Announcer,
        vitals: Arc<Vitals>,
        now: Now,
    ) -> Self {
        let (journal, was_clean) = store.map(|store| Journal::open(store, notices.clone())).unzip();
        let mut table = AlarmTable::new(journal, announcer, now);
        let mut text = format!("scanloop {} has started", env!("CARGO_PKG_VERSION"));
        if was_clean.flatten() == Some(false) {
            log::warn!("the last run did not stop cleanly");
            text += ". The last run did not stop cleanly";
        }
        table
            .journal
            .iter_mut()
            .for_each(|journal| journal.add(now.wall, Event::new(EventKind::Start, "", &text)));
        let forced = table.entries.iter().filter(|((name, _), entry)| {
            **name == *SystemAlarm::PointForced.name() && entry.is_present
        });
        for key in Vec::from_iter(forced.map(|(key, _)| key.clone())) {
            notices.event(Event::new(
                EventKind::Release,
                &key.1,
                "the restart has released its force",
            ));
            table.remove(&key, now);
        }
        let (mirror, watches, replies) = Default::default();
        Self {
            inbox,
            vitals,
            early: BTreeMap::new(),
            mirror,
            watches,
            table,
            replies,
            write_at: Instant::ZERO,
        }
    }

    fn set_system_alarm(
        &mut self,
        system_alarm: SystemAlarm,
        subject: Arc<str>,
        reason: Option<&str>,
        now: Now,
    ) {
        let exists =
            self.mirror.layout().is_some_and(|layout| system_alarm.can_strike(&subject, layout));
        self.early.remove(&(system_alarm, subject.clone()));
        if let Some(reason) = reason.filter(|_| !exists) {
            self.early
                .insert((system_alarm, subject), (reason.into(), now.instant + EARLY_ALARMS_WAIT));
        } else if exists {
            let key = (system_alarm.name().into(), subject);
            self.table.set_present(
                &key,
                Definition::of_system_alarm(system_alarm, reason),
                reason.is_some(),
                None,
                now,
            );
        }
    }

    fn take_in(&mut self, notice: Notice, now: Now) {
        match notice {
            Notice::Event(event) => self
                .table
                .journal
                .iter_mut()
                .for_each(|journal| journal.add(now.wall, event.clone())),
            Notice::SystemAlarm(system_alarm, subject, reason) => {
                self.set_system_alarm(system_alarm, subject, reason.as_deref(), now)
            }
            Notice::AlarmCommand(command, who, reply) => {
                let result = self.execute(&command, &who, now);
                self.replies.push((reply, result, true));
            }
            Notice::Answer(reply, result) => self.replies.push((reply, result, false)),
        }
    }

    /// A disk that fails holds no alarm back.
    fn write_and_announce(&mut self, now: Now) -> Instant {
        let mut written = Ok(());
        let lost = self.inbox.lost.swap(0, Relaxed);
        self.table.journal.iter_mut().for_each(|journal| journal.add_lost(lost));
        if self.table.journal.as_ref().is_some_and(Journal::has_unwritten)
            && (now.instant >= self.write_at || !self.replies.is_empty())
        {
            written = self.write_journal(now);
            self.write_at =
                if written.is_ok() { Instant::ZERO } else { now.instant + RETRY_WRITING_AFTER };
        }
        self.table.announce();
        for (reply, result, must_last) in self.replies.drain(..) {
            let unwritten = written.as_ref().err().filter(|_| must_last).map(|cause| {
                Failure::Plant(format!("it is done, but would not survive a restart: {cause}"))
            });
            let _ = reply.send(result.and(unwritten.map_or(Ok(()), Err)));
        }
        let has_unwritten = self.table.journal.as_ref().is_some_and(Journal::has_unwritten);
        if has_unwritten { self.write_at } else { Instant::NEVER }
    }
}

impl Consumer for Alarms {
    fn layout(&mut self, layout: &Arc<Layout>, now: Now) {
        self.mirror.set_layout(layout);
        let Self { table, watches, mirror, .. } = self;
        watches.rebuild(layout, |watch| {
            table.update(&watch.key(), None, now, |entry| {
                entry.definition = definition(&watch.alarm);
                (watch.is_active, watch.value) = (entry.is_present, entry.value.clone());
            });
        });
        let watched: HashSet<_> =
            watches.iter().map(|watch| (&watch.alarm.name, &watch.point)).collect();
        let exists =
            |(alarm, point): &(Arc<str>, Arc<str>)| {
                let is_awaited =
                    || {
                        layout.plant().alarms.iter().any(|settings| {
                            settings.name == *alarm && settings.point.matches(point)
                        }) && layout.awaits(&Pattern::new(point))
                    };
                watched.contains(&(alarm, point))
                    || SystemAlarm::named(alarm)
                        .is_some_and(|system_alarm| system_alarm.can_strike(point, layout))
                    || is_awaited()
            };
        for key in Vec::from_iter(table.entries.keys().filter(|key| !exists(key)).cloned()) {
            table.remove(&key, now);
        }
        for (point, sample) in mirror.points() {
            watches.observe(point.id, sample, now.instant, &mut |watch| turn(table, watch, now));
        }
        for (key, (reason, expiry)) in std::mem::take(&mut self.early) {
            if key.0.can_strike(&key.1, layout) {
                self.set_system_alarm(key.0, key.1, Some(&reason), now);
            } else if now.instant < expiry {
                self.early.insert(key, (reason, expiry));
            }
        }
    }

    fn point(&mut self, id: PointId, sample: Sample, now: Now) {
        self.watches
            .observe(id, &sample, now.instant, &mut |watch| turn(&mut self.table, watch, now));
        // A point that starts afresh has lost any force that its namesake had.
        if self.mirror.sample(id).is_none_or(|before| before.forced != sample.forced)
            && let Some(point) = self.mirror.layout().and_then(|layout| layout.point(id))
        {
            let reason =
                sample.forced.then_some("the point is forced. Release it when the work is done");
            self.set_system_alarm(SystemAlarm::PointForced, point.name.clone(), reason, now);
        }
        self.mirror.set(id, sample);
    }

    fn step(&mut self, now: Now) -> Instant {
        // Only a layout can tell what a system alarm or a command is about.
        if self.mirror.layout().is_none() {
            return Instant::NEVER;
        }
        self.inbox.take().into_iter().for_each(|notice| self.take_in(notice, now));
        self.watches.pass_time(now.instant, &mut |watch| turn(&mut self.table, watch, now));
        self.table.pass_time(now);
        // Writing may take in stored states, which bring their own timers.
        let write_at = self.write_and_announce(now);
        write_at.min(self.watches.next_timer()).min(self.table.next_change)
    }

    fn stop(&mut self, now: Now) {
        if let Some(journal) = &mut self.table.journal {
            let how =
                self.vitals.fatal().map_or(" cleanly".into(), |cause| format!(", because {cause}"));
            journal.add(
                now.wall,
                Event::new(EventKind::Stop, "", format!("scanloop has stopped{how}")),
            );
        }
        // The journal logs what it could not write.
        let _ = self.write_journal(now);
    }
}
