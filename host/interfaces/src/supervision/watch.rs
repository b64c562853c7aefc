//! Watches the interfaces' thread from outside, since one that hangs or has ended can't say so.

use std::{mem::replace, time::Duration};

use scanloop_base::{clock::Now, input::Spoken, runner::Task};
use scanloop_sdk::Instant;
use tokio::{
    runtime,
    sync::oneshot::{self, Receiver},
};

use super::Health;

const LOOK_EVERY: Duration = Duration::from_secs(1);
const ANSWER_WITHIN: Duration = Duration::from_secs(30);

/// It also clears the alarms of panics that are over.
pub(crate) struct Watch {
    runtime: runtime::Handle,
    interfaces: Vec<Health>,
    /// A task that the thread has yet to run, and when it was spawned.
    probe: Option<(Receiver<()>, Instant)>,
    is_overdue: bool,
}

impl Watch {
    pub(crate) fn new(runtime: runtime::Handle, interfaces: Vec<Health>) -> Self {
        Self { runtime, interfaces, probe: None, is_overdue: false }
    }
}

impl Task for Watch {
    fn step(&mut self, now: Now) -> Instant {
        self.probe.take_if(|(answer, _)| answer.try_recv().is_ok());
        let (_, since) = self.probe.get_or_insert_with(|| {
            let (reply, answer) = oneshot::channel();
            self.runtime.spawn(async move { reply.send(()) });
            (answer, now.instant)
        });
        let is_overdue = now.instant - *since > ANSWER_WITHIN;
        let was_overdue = replace(&mut self.is_overdue, is_overdue);
        for health in &self.interfaces {
            if is_overdue {
                let long = Spoken(ANSWER_WITHIN);
                health.begin_fault(format!(
                    "the interfaces' thread has not answered for {long}. Restart the controller"
                ));
            } else if was_overdue {
                health.end_fault();
            }
            health.forget_ended_fault(now.instant);
        }
        now.instant + LOOK_EVERY
    }
}

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use scanloop_model::notice;

    use super::*;
    use crate::supervision::State::{Down, Up};

    #[test]
    fn a_thread_that_hangs_or_has_ended_takes_its_interfaces_down() {
        let runtime = runtime::Builder::new_current_thread().build().unwrap();
        let health = Health::new("web", notice::channel().0);
        health.set_up();
        let (mut watch, start) =
            (Watch::new(runtime.handle().clone(), vec![health.clone()]), Now::real());
        let mut state_at = |second| {
            watch.step(start.at(start.instant + Duration::from_secs(second)));
            health.status().state
        };
        assert_eq!([0, 30, 3600].map(&mut state_at), [Up, Up, Down]);
        runtime.block_on(tokio::task::yield_now());
        assert_eq!(state_at(3601), Up);
        drop(runtime);
        assert_eq!([3602, 3640].map(&mut state_at), [Up, Down]);
    }
}
