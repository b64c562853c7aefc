//! MQTT. The `publisher` is the consumer, and does all that touches the disk. It hands batches to
//! the `link`, which keeps the connection on the API's thread and reports each acknowledgement.

mod access;
mod commands;
mod discovery;
mod disk;
mod link;
mod outbox;
mod publisher;
mod session;
mod topics;

pub use disk::SCHEMA;
use xxhash_rust::xxh3::xxh3_64;

use crate::{
    api::Server,
    controller::Setup,
    failure::{Failure, Result},
    runner::Waker,
    store::Store,
};

/// Publishes to the plant's broker, if it has one, for as long as `server` runs.
pub fn open(setup: &mut Setup, store: &Store, server: &Server) -> Result<()> {
    let Some(settings) = setup.plant.mqtt.clone() else { return Ok(()) };
    let client_id =
        settings.client_id.clone().unwrap_or_else(|| client_id(&settings.prefix, store));
    access::options(&settings, &client_id)
        .map_err(|cause| Failure::Input(format!("MQTT: {cause}")))?;
    let (waker, (reporter, reports)) = (Waker::default(), tokio::sync::mpsc::channel(256));
    let link = link::Link {
        commands: commands::Commands::new(settings.clone(), setup.handle.clone()),
        reporter: link::LinkReporter(reporter, waker.clone()),
        settings: settings.clone(),
        client_id,
    };
    let publisher = publisher::Publisher::new(settings, setup, store, reports);
    setup.subscribe_with_waker("MQTT", publisher, waker);
    server.runtime.spawn(link.run());
    Ok(())
}

/// The same at each start, so that the broker ends a dead connection before it takes the new one,
/// and that one's last will can't come later. Every broker takes 23 letters and digits.
fn client_id(prefix: &str, store: &Store) -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let dir = std::path::absolute(store.dir()).unwrap_or_default();
    format!("scanloop{:015x}", xxh3_64(format!("{host}{prefix}{}", dir.display()).as_bytes()) >> 4)
}
