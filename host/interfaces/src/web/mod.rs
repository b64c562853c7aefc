//! The web interface: the page and the API on a TCP port, behind a guard.

mod files;
mod guard;
mod settings;
mod token;

use std::{
    io::ErrorKind,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    sync::Arc,
    time::Duration,
};

use axum::{Router, middleware::from_fn_with_state};
use futures_util::stream;
use guard::Guard;

use scanloop_config::{Section, SectionContext, Table};
use scanloop_engine::controller::Setup;
use scanloop_model::{plant::Plant, sections::Sections};
use scanloop_store::Store;
pub use settings::WebAccess;
use token::Token;
use tokio::{task::spawn_blocking, time::sleep};

use crate::{
    Interface, InterfaceContext,
    api::{Overview, Who, serve},
    supervision::{Health, Opener, Serving},
};

const MOST_CONNECTIONS: usize = 192;
/// Left to itself the kernel holds megabytes for a client that doesn't read, all of it out of date.
const SEND_BUFFER_BYTES: usize = 64 << 10;
const NEXT_PORTS: u16 = 100;
const TOKEN_LOOKED_AT_EVERY: Duration = Duration::from_secs(1);

/// The plant's name for people, if `[web]` gives one.
pub fn title_of(plant: &Plant) -> Option<String> {
    plant.sections.get::<Overview>()?.title.clone()
}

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

    fn prepare(&self, setup: &mut Setup, context: &InterfaceContext<'_>) -> Option<Opener> {
        let site = Arc::new(Site {
            access: setup.plant.sections.shared()?,
            api: context.api.clone(),
            store: context.store.clone(),
            health: context.health.clone(),
        });
        Some(Arc::new(move || site.clone().open()))
    }
}

struct Site {
    access: Arc<WebAccess>,
    api: Router,
    store: Arc<Store>,
    health: Health,
}

impl Site {
    /// Without the token that `token_file` names, the port stays closed.
    fn open(self: Arc<Self>) -> Result<Serving, String> {
        let chosen = self.access.token_file.as_deref().map(Token::read).transpose()?;
        let listener = self.access.bind()?;
        let mut address = listener.local_addr().map_err(|error| error.to_string())?;
        let listener =
            tokio::net::TcpListener::from_std(listener).map_err(|error| error.to_string())?;
        let mut reach = "";
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
            reach = " and on every network";
        }
        let (url, guard) = (format!("http://{address}/"), Arc::new(Guard::new(&self.access)));
        self.use_token(chosen.map_or_else(|| Token::of_store(&self.store), Ok), &guard, &url);
        let file = self.access.token_file.clone().unwrap_or_else(|| token::file_in(&self.store));
        log::info!("the web page is at {url}{reach} with its token in {}", file.display());

        let connections = stream::poll_fn(move |context| {
            let accepted = listener.poll_accept(context).map_ok(|(stream, peer)| {
                let _ = stream.set_nodelay(true);
                let _ =
                    rustix::net::sockopt::set_socket_send_buffer_size(&stream, SEND_BUFFER_BYTES);
                (stream, Who(format!("web {}", peer.ip().to_canonical())))
            });
            accepted.map(Some)
        });
        let routes = files::add_to(self.api.clone());
        let routes = routes.layer(from_fn_with_state(guard.clone(), guard::admit));
        Ok(Box::pin(async move {
            tokio::select! {
                reason = serve(connections, MOST_CONNECTIONS, routes, &self.health) => reason,
                reason = self.keep_stores_token(&guard, &url), if self.access.token_file.is_none() => reason,
            }
        }))
    }

    /// A store that fails leaves what needs no token readable, so that people can see its alarm. The
    /// link holds the token only if that was made for a simulation, and ends with it.
    fn use_token(&self, token: Result<Token, String>, guard: &Guard, url: &str) {
        let is_passing = self.store.is_scratch() && self.access.token_file.is_none();
        self.health.set_link(match &token {
            Ok(token) if is_passing => format!("{url}#token={}", token.0),
            _ => url.into(),
        });
        match &token {
            Ok(_) => self.health.set_up(),
            Err(cause) => self.health.set_down(&format!("no token is accepted: {cause}")),
        }
        guard.set_token(token.ok());
    }

    /// Tries again while there is no token, and makes a new one if its file is deleted.
    async fn keep_stores_token(&self, guard: &Guard, url: &str) -> String {
        loop {
            sleep(TOKEN_LOOKED_AT_EVERY).await;
            if !guard.has_token() || !token::file_in(&self.store).exists() {
                let store = self.store.clone();
                match spawn_blocking(move || Token::of_store(&store)).await {
                    Ok(token) => self.use_token(token, guard, url),
                    Err(error) => return error.to_string(),
                }
            }
        }
    }
}

impl WebAccess {
    /// Binds its port, or says why that fails and what to try.
    pub fn bind(&self) -> Result<TcpListener, String> {
        let (ip, port) = (self.listen.ip(), self.listen.port());
        let bound = if self.takes_next_port {
            let ports = (port..port.saturating_add(NEXT_PORTS)).chain([0]);
            TcpListener::bind(&*Vec::from_iter(ports.map(|port| SocketAddr::new(ip, port))))
        } else {
            TcpListener::bind(self.listen)
        };
        bound.and_then(|listener| listener.set_nonblocking(true).map(|()| listener)).map_err(
            |error| {
                let advice = match error.kind() {
                    ErrorKind::AddrInUse => {
                        "Stop the program that has the port, or listen on another"
                    }
                    ErrorKind::PermissionDenied => "Listen on a port above 1023",
                    _ => "Listen on an address of this machine",
                };
                format!("can't serve the web page on {}: {error}. {advice}", self.listen)
            },
        )
    }
}
