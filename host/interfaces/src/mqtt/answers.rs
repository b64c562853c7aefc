//! The results of commands, on their way to the broker. A command is executed only if there is room
//! for its result. Those that find none are refused together, in one answer.

use std::sync::Mutex;

use scanloop_base::runner::lock;
use serde_json::json;
use tokio::sync::mpsc::{self, OwnedPermit, Receiver, Sender};

#[derive(Debug, PartialEq)]
pub(super) struct Answer {
    /// The point's name, as levels of a topic.
    pub levels: String,
    pub result: Result<(), String>,
}

impl Answer {
    pub(super) fn json(&self) -> String {
        let point = self.levels.replace('/', ".");
        match &self.result {
            Ok(()) => json!({"point": point, "ok": true}),
            Err(cause) => json!({"point": point, "ok": false, "error": cause}),
        }
        .to_string()
    }
}

pub(super) struct Answers {
    queue: Sender<Answer>,
    /// How many commands have found no room, and the levels of the last.
    overflow: Mutex<(u64, String)>,
}

impl Answers {
    pub(super) fn new(capacity: usize) -> (Self, Receiver<Answer>) {
        let (queue, ready) = mpsc::channel(capacity);
        (Self { queue, overflow: Mutex::default() }, ready)
    }

    /// Room for the answer to a command. Without any, the command counts as refused.
    pub(super) fn reserve(&self, levels: &str) -> Option<OwnedPermit<Answer>> {
        let room = self.queue.clone().try_reserve_owned().ok();
        if room.is_none() {
            let mut overflow = lock(&self.overflow);
            *overflow = (overflow.0 + 1, levels.into());
        }
        room
    }

    pub(super) async fn next(&self, ready: &mut Receiver<Answer>) -> Option<Answer> {
        let (count, levels) = std::mem::take(&mut *lock(&self.overflow));
        if count == 0 {
            return ready.recv().await;
        }
        let cause = format!("too many commands are waiting: {count} up to this one were refused");
        Some(Answer { levels, result: Err(cause) })
    }
}

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn commands_that_find_no_room_are_refused_in_one_answer() {
        let (answers, mut ready) = Answers::new(1);
        let room = answers.reserve("first").unwrap();
        assert!(answers.reserve("second").is_none() && answers.reserve("third").is_none());
        room.send(Answer { levels: "first".into(), result: Ok(()) });
        let [refusal, first] =
            [(); 2].map(|()| answers.next(&mut ready).now_or_never().flatten().unwrap());
        assert_eq!(first, Answer { levels: "first".into(), result: Ok(()) });
        assert_eq!(refusal.levels, "third");
        assert!(refusal.result.unwrap_err().contains("2 up to this one"));
        assert!(answers.next(&mut ready).now_or_never().is_none());
        assert!(answers.reserve("fourth").is_some());
    }
}
