//! The one API of a running controller: HTTP, on the control socket and for the web page.

pub mod client;
mod live;
mod routes;
mod server;
pub mod socket;

use std::{
    path::PathBuf,
    sync::{Arc, Mutex},
};

pub use live::Live;
pub use routes::router;
pub use server::Server;

use crate::{
    clock::Now,
    controller::{Handle, Setup},
    failure::Result,
    feed::Fed,
    runner::{Part, lock},
};

/// Reads the plant file again and applies it, for whoever is named. It gives the file's warnings.
pub type Reloader = Arc<dyn Fn(&str) -> Result<Vec<String>> + Send + Sync>;

/// Who sends a request, for the journal. Each listener adds it to its requests.
#[derive(Clone)]
pub struct Who(pub String);

#[derive(Clone)]
pub struct Api {
    pub handle: Handle,
    /// The folder of the store that is in use.
    pub store: PathBuf,
    pub is_simulated: bool,
    pub reloader: Reloader,
    live: Arc<Mutex<Fed<Live>>>,
}

impl Api {
    pub fn new(setup: &mut Setup, store: PathBuf, is_simulated: bool, reloader: Reloader) -> Self {
        let live = setup.feed("the API", Live::default());
        Self { handle: setup.handle.clone(), store, is_simulated, reloader, live }
    }

    /// Takes in first what the scan has published, so that an order's effect shows once it is confirmed.
    pub fn with_live<T>(&self, look: impl FnOnce(&Live) -> T) -> T {
        let mut fed = lock(&self.live);
        fed.step(Now::real());
        look(&fed.consumer)
    }
}
