//! One connection, as the publisher sees it. Besides the queue, the broker is owed the present
//! state. That is made up a little at a time, after the queue, and never goes to the disk.

use std::collections::{BTreeSet, HashMap};

use scanloop_model::{point::PointId, view::View};
use tokio::sync::mpsc::Sender;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    discovery::describe,
    settings::MqttSettings,
    topics::{self, Message},
};

pub(super) const MOST_AT_ONCE: usize = 64;

pub(super) struct Session {
    batches: Sender<Vec<Message>>,
    /// The messages under way: from the queue, and the others after them.
    queued: usize,
    others: usize,
    /// The retained topics that the messages under way clear.
    pub clearing: Vec<String>,
    pub to_repeat: BTreeSet<PointId>,
    pub to_describe: BTreeSet<PointId>,
    /// The hashes of the descriptions that have been sent.
    described: HashMap<PointId, u64>,
    is_online: bool,
}

impl Session {
    pub(super) fn new(batches: Sender<Vec<Message>>) -> Self {
        let (queued, others, clearing, to_repeat, to_describe, described, is_online) =
            Default::default();
        Self { batches, queued, others, clearing, to_repeat, to_describe, described, is_online }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.queued + self.others == 0
    }

    pub(super) fn send(&mut self, mut queued: Vec<Message>, others: Vec<Message>) {
        self.queued += queued.len();
        self.others += others.len();
        queued.extend(others);
        if !queued.is_empty() {
            // It fails only if the connection has ended, which is reported.
            let _ = self.batches.try_send(queued);
        }
    }

    /// True if the message was from the queue.
    pub(super) fn acknowledge(&mut self) -> bool {
        let was_queued = self.queued > 0;
        let count = if was_queued { &mut self.queued } else { &mut self.others };
        *count = count.saturating_sub(1);
        was_queued
    }

    /// Fills `messages` up. `online` follows the present value of every point, so that it never
    /// vouches for an old one.
    pub(super) fn add_present(
        &mut self,
        settings: &MqttSettings,
        view: &View,
        messages: &mut Vec<Message>,
    ) {
        let layout = view.layout();
        while messages.len() < MOST_AT_ONCE {
            if let Some(id) = self.to_repeat.pop_first() {
                let present = layout.point(id).zip(view.sample(id));
                messages
                    .extend(present.map(|(point, sample)| Message::point(settings, point, sample)));
            } else if !self.is_online && view.points().count() == layout.points().len() {
                self.is_online = true;
                messages.push(Message::retained(topics::status(settings), "online"));
            } else if let Some(id) = self.to_describe.pop_first() {
                messages.extend(describe(settings, view, id).filter(|description| {
                    let hash = xxh3_64(description.payload.as_bytes());
                    self.described.insert(id, hash) != Some(hash)
                }));
            } else {
                break;
            }
        }
    }

    /// For a new layout. A point that has gone may come back, and must then be described again.
    pub(super) fn describe_anew(&mut self, points: BTreeSet<PointId>) {
        self.described.retain(|id, _| points.contains(id));
        self.to_describe = points;
    }
}
