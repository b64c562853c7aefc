//! The one thread on which all listeners are served.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    thread,
    time::Duration,
};

use tokio::{runtime, sync::oneshot};

use crate::{
    failure::{Failure, Result},
    scan::ScanStatus,
};

/// It serves until it is dropped.
pub struct Server {
    pub runtime: runtime::Handle,
    _stop: oneshot::Sender<()>,
}

impl Server {
    /// Requests wait until the first cycle has published what there is to tell.
    pub fn start(scan: Arc<ScanStatus>) -> Result<Self> {
        let failed = |error| Failure::Plant(format!("can't start the API's thread: {error}"));
        let mut builder = runtime::Builder::new_current_thread();
        builder.enable_all().max_blocking_threads(4).thread_keep_alive(Duration::from_secs(1));
        let runtime = builder.thread_name("api work").build().map_err(failed)?;
        let ((_stop, mut stopped), handle) = (oneshot::channel(), runtime.handle().clone());
        let serve = move || {
            while scan.cycles.load(Relaxed) == 0 && !stopped.is_terminated() {
                thread::sleep(Duration::from_millis(1));
                let _ = stopped.try_recv();
            }
            if !stopped.is_terminated() {
                let _ = runtime.block_on(stopped);
            }
            runtime.shutdown_background();
        };
        thread::Builder::new().name("api".into()).spawn(serve).map_err(failed)?;
        Ok(Self { runtime: handle, _stop })
    }
}
