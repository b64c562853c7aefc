//! Keeps an interface open, and makes its failures known. An interface only says how it opens.
//!
//! | What fails | What happens |
//! | --- | --- |
//! | Opening, or the [`Serving`] task | It is opened again, with back-off |
//! | A task from [`Health::spawn`], such as a connection | Only that task ends |
//! | A consumer | A new one takes over, and the interface is opened again |
//! | The thread or the view that all share | Every interface counts as down until that works again |

mod consumer;
mod health;
mod watch;

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    pin::Pin,
    sync::Arc,
    time::Duration,
};

pub(crate) use consumer::Renewing;
use futures_util::FutureExt;
pub use health::Health;
pub(crate) use health::{HealthTable, InterfaceStatus, State};
use scanloop_base::{back_off::BackOff, clock::monotonic, runner::cause_of};
use tokio::{runtime, task::spawn_blocking, time::sleep};
pub(crate) use watch::Watch;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
pub(crate) const LONGEST_PAUSE: Duration = Duration::from_secs(8);

/// An open interface's network task. It ends only if the interface fails, and gives the reason.
pub type Serving = Pin<Box<dyn Future<Output = String> + Send>>;

/// Makes one attempt to open an interface, or says why that fails and what to try. It may read files
/// and bind ports, but leaves all waiting for the network to the [`Serving`] task.
pub type Opener = Arc<dyn Fn() -> Result<Serving, String> + Send + Sync>;

/// The first attempt is made before this returns, so that a port is bound by the first cycle.
pub(crate) fn keep_open(open: Opener, health: Health, runtime: &runtime::Handle) {
    let _within = runtime.enter();
    let mut attempt = try_to(&open);
    if let Err(reason) = &attempt {
        health.set_down(reason);
    }
    runtime.spawn(async move {
        let mut back_off = BackOff::new(FIRST_PAUSE, LONGEST_PAUSE);
        loop {
            let start = monotonic();
            health.set_down(&match attempt {
                Ok(serving) => until_it_fails(serving, &health).await,
                Err(reason) => reason,
            });
            if monotonic() - start > back_off.longest() {
                back_off.reset();
            }
            sleep(back_off.after_failure()).await;
            let open = open.clone();
            let opened = spawn_blocking(move || try_to(&open)).await;
            attempt = opened.unwrap_or_else(|error| Err(error.to_string()));
        }
    });
}

fn try_to(open: &Opener) -> Result<Serving, String> {
    catch_unwind(AssertUnwindSafe(|| open()))
        .unwrap_or_else(|panic| Err(panicked("opening it", cause_of(&*panic))))
}

async fn until_it_fails(serving: Serving, health: &Health) -> String {
    tokio::select! {
        ended = AssertUnwindSafe(serving).catch_unwind() => {
            ended.unwrap_or_else(|panic| panicked("its network task", cause_of(&*panic)))
        }
        () = health.reopening_is_wanted() => "its consumer has been restarted".into(),
    }
}

/// The reason that is shown for a panic in `part`.
pub(crate) fn panicked(part: &str, cause: &str) -> String {
    format!("{part} has panicked: {cause}. This is a bug in scanloop")
}
