//! The one thread on which all listeners are served.

use std::{
    io,
    sync::{Arc, atomic::Ordering::Relaxed},
    thread,
    time::Duration,
};

use axum::{Router, http::Request};
use futures_util::{Stream, StreamExt};
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use scanloop_base::failure::{Failure, Result};
use scanloop_engine::scan::ScanStatus;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    runtime,
    sync::{Semaphore, oneshot},
};
use tokio_io_timeout::TimeoutStream;

use super::Who;

/// How long a client may take over a request's head, or stay idle between two requests.
const HEAD_WITHIN: Duration = Duration::from_secs(10);
/// How long a client may leave its answer unread.
const READ_WITHIN: Duration = Duration::from_secs(30);
/// The limit on a request's head, and on what waits to be sent.
const BUFFER_BYTES: usize = 16 << 10;

/// It serves until it is dropped.
pub struct Server {
    /// Spawns tasks on that thread.
    pub runtime: runtime::Handle,
    _stop: oneshot::Sender<()>,
}

impl Server {
    /// Requests wait until the first cycle has published what there is to tell.
    pub(crate) fn start(scan: Arc<ScanStatus>) -> Result<Self> {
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

/// Serves at most `most` connections at once. The others wait in the listener's queue.
pub(crate) async fn serve<S: AsyncRead + AsyncWrite + Send + 'static>(
    mut connections: impl Stream<Item = io::Result<(S, Who)>> + Unpin,
    most: usize,
    routes: Router,
) {
    let places = Arc::new(Semaphore::new(most));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Some(Ok((stream, who))) = connections.next().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let mut stream = TimeoutStream::new(stream);
        stream.set_write_timeout(Some(READ_WITHIN));
        let routes = TowerToHyperService::new(routes.clone());
        let service = service_fn(move |mut request: Request<_>| {
            request.extensions_mut().insert(who.clone());
            routes.call(request)
        });
        tokio::spawn(async move {
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new())
                .header_read_timeout(HEAD_WITHIN)
                .max_buf_size(BUFFER_BYTES);
            let _ = http.serve_connection(TokioIo::new(Box::pin(stream)), service).await;
            drop(place);
        });
    }
}
