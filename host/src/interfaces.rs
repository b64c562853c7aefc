//! Opens a controller's ways to the outside. Each is fed by a consumer, and none can slow the scan.

use crate::{
    api::{self, Api, Reloader, Server, socket::ControlSocket},
    controller::Setup,
    failure::Result,
    modbus_server, mqtt,
    store::Store,
    web::{self, Page},
};

#[derive(Clone, Copy)]
pub struct Exposure {
    pub is_simulated: bool,
    /// Other systems get the values, over MQTT and Modbus.
    pub publishes: bool,
}

/// They close when this is dropped.
pub struct Interfaces {
    pub page: Option<Page>,
    _socket: Option<ControlSocket>,
    _server: Server,
}

impl Interfaces {
    /// Before the controller starts, so that an interface which can't be opened leaves the plant untouched.
    pub fn open(
        setup: &mut Setup,
        store: &Store,
        exposure: Exposure,
        reloader: Reloader,
    ) -> Result<Self> {
        let api = Api::new(setup, store.dir().into(), exposure.is_simulated, reloader);
        let server = Server::start(setup.handle.scan.clone())?;
        if exposure.publishes {
            modbus_server::open(setup, &server)?;
            mqtt::open(setup, store, &server)?;
        } else if setup.plant.modbus_server.is_some() || setup.plant.mqtt.is_some() {
            log::info!("MQTT and the Modbus server get simulated values only with --publish");
        }
        let routes = api::router(api);
        let page = setup.plant.web.as_ref();
        let page =
            page.map(|it| web::open(&it.access, store, routes.clone(), &server)).transpose()?;
        let socket = ControlSocket::open(store.dir(), routes, &server)
            .inspect_err(|error| log::error!("commands can't reach this controller: {error}"));
        Ok(Self { page, _socket: socket.ok(), _server: server })
    }
}
