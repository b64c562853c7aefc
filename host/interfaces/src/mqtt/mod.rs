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
mod settings;
mod topics;

use scanloop_base::{
    failure::{Failure, Result},
    runner::Waker,
};
use scanloop_config::{Section, SectionContext, Table};
use scanloop_engine::controller::Setup;
use scanloop_model::{plant::Plant, sections::Sections};
use scanloop_store::{Store, database::Schema};
use settings::MqttSettings;
use xxhash_rust::xxh3::xxh3_64;

use crate::{Interface, InterfaceContext};

/// The table `[mqtt]`.
pub struct Mqtt;

impl Section for Mqtt {
    fn key(&self) -> &'static str {
        "mqtt"
    }

    fn parse(&self, table: &Table<'_>, context: &SectionContext<'_>, sections: &mut Sections) {
        if let Some(settings) =
            context.layout.and_then(|layout| settings::parse(table, context.base, layout))
        {
            sections.insert(settings);
        }
    }

    fn restart_only_change(&self, running: &Plant, next: &Plant) -> Option<&'static str> {
        (running.sections.get::<MqttSettings>() != next.sections.get()).then_some("[mqtt]")
    }
}

impl Interface for Mqtt {
    fn schema(&self) -> Option<&'static Schema> {
        Some(&disk::SCHEMA)
    }

    fn open(&self, setup: &mut Setup, context: &InterfaceContext<'_>) -> Result<Option<String>> {
        let InterfaceContext { store, server, .. } = *context;
        let Some(settings) = setup.plant.sections.shared::<MqttSettings>() else { return Ok(None) };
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
        Ok(None)
    }
}

/// The id is the same at each start, so that the broker ends a dead connection before it takes the
/// new one, and the old last will can't follow our `online`. Every broker accepts 23 letters and digits.
fn client_id(prefix: &str, store: &Store) -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let dir = std::path::absolute(store.dir()).unwrap_or_default();
    format!("scanloop{:015x}", xxh3_64(format!("{host}{prefix}{}", dir.display()).as_bytes()) >> 4)
}
