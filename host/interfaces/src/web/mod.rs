//! The web interface: the page and the API on a TCP port, behind a guard.

mod files;
mod guard;
mod settings;
mod token;

use std::{
    io::{self, ErrorKind},
    net::{Ipv4Addr, SocketAddr, TcpListener},
    sync::Arc,
};

use axum::middleware::from_fn_with_state;
use futures_util::stream;
use guard::Guard;
use scanloop_base::failure::{Failure, Result};
use scanloop_config::{Section, SectionContext, Table};
use scanloop_engine::controller::Setup;
use scanloop_model::{plant::Plant, sections::Sections};
pub use settings::WebAccess;
use token::Token;

use crate::{
    Interface, InterfaceContext,
    api::{Who, serve},
};

const MOST_CONNECTIONS: usize = 192;
/// Left to itself the kernel holds megabytes for a client that doesn't read, all of it out of date.
const SEND_BUFFER_BYTES: usize = 64 << 10;
const NEXT_PORTS: u16 = 100;

/// The table `[web]`.
pub struct Web;

impl Section for Web {
    fn key(&self) -> &'static str {
        "web"
    }

    fn parse(&self, table: &Table<'_>, context: &SectionContext<'_>, sections: &mut Sections) {
        let (access, overview) = settings::parse(table, context.base, context.layout);
        sections.insert(access);
        sections.insert(overview);
    }

    fn restart_only_change(&self, running: &Plant, next: &Plant) -> Option<&'static str> {
        (running.sections.get::<WebAccess>() != next.sections.get())
            .then_some("access to the web page")
    }
}

impl Interface for Web {
    fn publishes(&self) -> bool {
        false
    }

    fn open(&self, setup: &mut Setup, context: &InterfaceContext<'_>) -> Result<Option<String>> {
        setup.plant.sections.get().map(|access| listen(access, context)).transpose()
    }
}

/// Gives the page's link. That holds the token only if it was made for a simulation, and ends with it.
fn listen(access: &WebAccess, context: &InterfaceContext<'_>) -> Result<String> {
    let InterfaceContext { store, server, api, .. } = *context;
    let (token, file) = match &access.token_file {
        Some(file) => (Token::read(file).map_err(Failure::Input)?, file.clone()),
        None => Token::of_store(store)?,
    };
    let _within = server.runtime.enter();
    let (listener, mut address) = bind(access).map_err(|error| {
        let advice = match error.kind() {
            ErrorKind::AddrInUse => "Stop the program that has the port, or listen on another",
            ErrorKind::PermissionDenied => "Listen on a port above 1023",
            _ => "Listen on an address of this machine",
        };
        Failure::Plant(format!("can't serve the web page on {}: {error}. {advice}", access.listen))
    })?;
    let is_passing = store.is_scratch() && access.token_file.is_none();
    let fragment = if is_passing { format!("#token={}", token.0) } else { String::new() };
    let guard = from_fn_with_state(Arc::new(Guard::new(access, token)), guard::admit);
    let connections = stream::poll_fn(move |context| {
        let accepted = listener.poll_accept(context).map_ok(|(stream, peer)| {
            let _ = stream.set_nodelay(true);
            let _ = rustix::net::sockopt::set_socket_send_buffer_size(&stream, SEND_BUFFER_BYTES);
            (stream, Who(format!("web {}", peer.ip().to_canonical())))
        });
        accepted.map(Some)
    });
    server.runtime.spawn(serve(
        connections,
        MOST_CONNECTIONS,
        files::add_to(api.clone()).layer(guard),
    ));

    let mut reach = "";
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
        reach = " and on every network";
    }
    let url = format!("http://{address}/");
    log::info!("the web page is at {url}{reach} with its token in {}", file.display());
    Ok(url + &fragment)
}

fn bind(access: &WebAccess) -> io::Result<(tokio::net::TcpListener, SocketAddr)> {
    let (ip, port) = (access.listen.ip(), access.listen.port());
    let listener = if access.takes_next_port {
        let ports = (port..port.saturating_add(NEXT_PORTS)).chain([0]);
        TcpListener::bind(&*Vec::from_iter(ports.map(|port| SocketAddr::new(ip, port))))
    } else {
        TcpListener::bind(access.listen)
    }?;
    listener.set_nonblocking(true)?;
    let address = listener.local_addr()?;
    Ok((tokio::net::TcpListener::from_std(listener)?, address))
}
