//! Offers a running plant to people and to other systems.
//!
//! - An [`Interface`] is one folder: [`web`], [`mqtt`] or [`modbus_server`]. It reads its own table of the
//!   plant file, and the program lists it once.
//! - Each answers from the [`shared_view`] of the points and open alarms, and bounds its writes with
//!   a `write_limit`.
//! - [`api`] is the HTTP API, which the web page and the control socket both serve.

pub mod api;
pub mod modbus_server;
pub mod mqtt;
pub mod shared_view;
pub mod web;
mod write_limit;

use api::{Api, Reloader, Server, socket::ControlSocket};
use axum::Router;
use scanloop_base::failure::Result;
use scanloop_config::Section;
use scanloop_engine::controller::Setup;
use scanloop_store::{Store, database::Schema};
use shared_view::SharedView;

/// A way in which people or other systems reach a running plant. It is opened if the plant file has
/// its table.
pub trait Interface: Section {
    /// True if it feeds other systems, which must not get simulated values unasked.
    fn publishes(&self) -> bool {
        true
    }

    /// The database that it keeps in the store, if any.
    fn schema(&self) -> Option<&'static Schema> {
        None
    }

    /// Starts to serve. It gives the link that a person would open, if it has one.
    fn open(&self, setup: &mut Setup, context: &InterfaceContext<'_>) -> Result<Option<String>>;
}

/// What interfaces are opened with.
pub struct InterfaceContext<'a> {
    /// The present points and open alarms.
    pub view: &'a SharedView,
    /// The HTTP API's routes.
    pub api: &'a Router,
    /// Runs the interfaces' network code.
    pub server: &'a Server,
    /// The controller's store.
    pub store: &'a Store,
}

/// Who may see a run's values.
#[derive(Clone, Copy)]
pub struct Exposure {
    /// The meters are not real.
    pub is_simulated: bool,
    /// The interfaces that feed other systems are opened too.
    pub publishes: bool,
}

/// The open interfaces and the control socket. They close when this is dropped.
pub struct Interfaces {
    /// For a terminal, and never for a log, since a link may hold a token.
    pub links: Vec<String>,
    /// What they show.
    pub view: SharedView,
    _socket: Option<ControlSocket>,
    _server: Server,
}

impl Interfaces {
    /// Opens those of `known` that the plant has. The controller is started afterwards, so an
    /// interface that can't be opened leaves the plant untouched.
    pub fn open(
        known: &[&dyn Interface],
        setup: &mut Setup,
        store: &Store,
        exposure: Exposure,
        reloader: Reloader,
    ) -> Result<Self> {
        let view = SharedView::subscribe(setup);
        let api = Api::new(
            setup.handle.clone(),
            view.clone(),
            store.dir().into(),
            exposure.is_simulated,
            reloader,
        );
        let (api, server) = (api::router(api), Server::start(setup.handle.scan.clone())?);
        let context = InterfaceContext { view: &view, api: &api, server: &server, store };
        let (plant, mut links) = (setup.plant.clone(), Vec::new());
        for interface in known.iter().filter(|known| plant.sections.has_key(known.key())) {
            if interface.publishes() && !exposure.publishes {
                log::info!("[{}] is opened only with --publish", interface.key());
            } else {
                links.extend(interface.open(setup, &context)?);
            }
        }
        let socket = ControlSocket::open(store.dir(), api, &server)
            .inspect_err(|error| log::error!("commands can't reach this controller: {error}"));
        Ok(Self { links, view, _socket: socket.ok(), _server: server })
    }
}
