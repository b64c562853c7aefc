#![allow(clippy::unwrap_used)]

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use scanloop_model::notice;
use scanloop_sdk::Timestamp;
use scanloop_store::Store;

use super::*;
use crate::mqtt::disk::SCHEMA;

const PATIENCE: Duration = Duration::from_secs(5);
const NOW: Instant = Instant::ZERO;

/// An outbox of numbered messages, and a broker that notes what it acknowledges.
struct Bench {
    outbox: Outbox,
    db: Database,
    pushed: i64,
    under_way: VecDeque<Message>,
    received: Vec<i64>,
    store: Store,
}

impl Bench {
    fn new(most_bytes: u64) -> Self {
        let store = Store::temporary().unwrap();
        let db = Database::new(&store, &SCHEMA, notice::channel().0);
        let (under_way, received) = Default::default();
        Self {
            outbox: Outbox::new(most_bytes, PATIENCE),
            db,
            pushed: 0,
            under_way,
            received,
            store,
        }
    }

    /// Each takes 1000 bytes.
    fn push(&mut self, count: i64) {
        for number in self.pushed..self.pushed + count {
            let now = Now { instant: NOW, wall: Timestamp::from_unix_millis(number) };
            self.outbox.push(Message::retained("ü".into(), format!("{number:0995}")), now);
        }
        self.pushed += count;
    }

    fn acknowledge(&mut self, count: i64) {
        for _ in 0..count {
            if self.under_way.is_empty() {
                self.under_way = self.outbox.batch(&mut self.db, NOW).into();
            }
            let Some(message) = self.under_way.pop_front() else { return };
            self.received.push(message.payload.parse().unwrap());
            self.outbox.acknowledge(NOW);
        }
    }

    fn save(&mut self) {
        self.outbox.save(&mut self.db, !self.under_way.is_empty(), NOW);
    }

    fn restart(&mut self) {
        self.under_way.clear();
        self.outbox = Outbox::new(self.outbox.most_bytes, PATIENCE);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..Default::default() })]

    #[test]
    fn each_message_comes_once_and_in_order_through_outages_and_restarts(
        steps in vec((0..7, 1..50i64), 1..40),
    ) {
        let mut bench = Bench::new(1 << 30);
        for (step, count) in steps {
            match step {
                0 | 1 => bench.push(count),
                2 | 3 => bench.acknowledge(count),
                4 => bench.under_way.clear(),
                5 => bench.save(),
                _ => {
                    bench.save();
                    bench.restart();
                }
            }
            let waiting = bench.pushed as u64 - bench.received.len() as u64;
            prop_assert_eq!(bench.outbox.count(&mut bench.db, NOW), waiting);
        }
        bench.acknowledge(i64::MAX);
        prop_assert_eq!(bench.received, Vec::from_iter(0..bench.pushed));
    }
}

#[test]
fn nothing_is_due_for_the_disk_while_the_broker_keeps_up() {
    let mut bench = Bench::new(1 << 30);
    bench.push(40);
    bench.acknowledge(39);
    assert_eq!(bench.outbox.save_due(), NOW + PATIENCE);
    bench.acknowledge(1);
    assert_eq!(bench.outbox.save_due(), Instant::NEVER);
}

#[test]
fn a_power_cut_loses_nothing_that_was_sent_but_not_acknowledged() {
    let mut bench = Bench::new(1 << 30);
    bench.push(5);
    bench.save();
    bench.acknowledge(2);
    bench.save();
    bench.restart();
    bench.acknowledge(9);
    assert_eq!(bench.received, [0, 1, 2, 3, 4]);
}

#[test]
fn a_full_queue_drops_its_oldest_and_says_which() {
    let mut bench = Bench::new(100_000);
    for _ in 0..15 {
        bench.push(10);
        bench.save();
        bench.outbox.count(&mut bench.db, NOW);
    }
    assert_eq!(bench.outbox.count(&mut bench.db, NOW), 100);
    bench.acknowledge(i64::MAX);
    assert_eq!(bench.received, Vec::from_iter(50..150));
    assert_eq!(bench.outbox.dropped, Some(Dropped { messages: 50, first: 0, last: 49 }));
}

#[test]
fn without_a_disk_the_newest_wait_in_bounded_memory() {
    let mut bench = Bench::new(1 << 30);
    std::fs::create_dir(bench.store.dir().join(SCHEMA.file)).unwrap();
    bench.push(5000);
    bench.save();
    bench.outbox.shed();
    bench.acknowledge(i64::MAX);
    let dropped = bench.outbox.dropped.unwrap().messages as i64;
    assert_eq!(bench.received, Vec::from_iter(dropped..5000));
    assert!((2000..3200).contains(&bench.received.len()));
}
