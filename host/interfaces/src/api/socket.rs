//! The control socket in the store, which only the controller's owner and group may use.

use std::{
    fs::{self, File, Permissions},
    io,
    os::{
        fd::AsRawFd,
        unix::{fs::PermissionsExt, net},
    },
    path::{Path, PathBuf},
};

use axum::Router;
use futures_util::stream;
use scanloop_store::{is_private_dir, make_private_dir, scratch_dir};
use tokio::net::UnixListener;

use super::{Server, Who, serve};

const NAME: &str = "control.sock";
const MOST_CONNECTIONS: usize = 64;

/// Its file is removed when this is dropped.
pub(crate) struct ControlSocket(PathBuf);

/// Where the socket goes while the store's own disk is full or read-only.
fn refuge(store: &Path) -> PathBuf {
    scratch_dir(store, "socket")
}

/// A socket's path may have only 108 bytes, so it is named through its open folder.
fn with_short_path<T>(
    dir: &Path,
    name: &str,
    work: impl FnOnce(&Path) -> io::Result<T>,
) -> io::Result<T> {
    let dir = File::open(dir)?;
    work(Path::new(&format!("/proc/self/fd/{}/{name}", dir.as_raw_fd())))
}

/// Connects to the controller that runs on this store.
pub(crate) fn connect(store: &Path) -> io::Result<net::UnixStream> {
    let connect = |dir: &Path| with_short_path(dir, NAME, |path| net::UnixStream::connect(path));
    let refuge = refuge(store);
    connect(store)
        .or_else(|error| if is_private_dir(&refuge) { connect(&refuge) } else { Err(error) })
}

/// Binds under a draft name, sets the permissions, and renames. That also replaces a crash's leftover.
fn bind(dir: &Path) -> io::Result<(net::UnixListener, ControlSocket)> {
    let (draft, path) = (dir.join("control.new"), dir.join(NAME));
    let _ = fs::remove_file(&draft);
    let listener = with_short_path(dir, "control.new", |path| net::UnixListener::bind(path))?;
    fs::set_permissions(&draft, Permissions::from_mode(0o660))?;
    listener.set_nonblocking(true)?;
    fs::rename(draft, &path).map(|()| (listener, ControlSocket(path)))
}

impl ControlSocket {
    /// The caller holds the store's lock.
    pub(crate) fn open(store: &Path, routes: Router, server: &Server) -> io::Result<Self> {
        let refuge = refuge(store);
        let (listener, socket) =
            bind(store).or_else(|_| make_private_dir(&refuge).and_then(|()| bind(&refuge)))?;
        let _within = server.runtime.enter();
        let listener = UnixListener::from_std(listener)?;
        let connections = stream::poll_fn(move |context| {
            listener
                .poll_accept(context)
                .map_ok(|(stream, _)| {
                    let who =
                        stream.peer_cred().map_or("someone".into(), |peer| user_name(peer.uid()));
                    (stream, Who(who))
                })
                .map(Some)
        });
        server.runtime.spawn(serve(connections, MOST_CONNECTIONS, routes));
        Ok(socket)
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Reads only `/etc/passwd`, since asking a directory service could block.
fn user_name(uid: u32) -> String {
    let users = fs::read_to_string("/etc/passwd").unwrap_or_default();
    let is_theirs = |line: &&str| line.split(':').nth(2) == Some(&uid.to_string());
    let name = users.lines().find(is_theirs).and_then(|line| line.split(':').next());
    name.map_or(format!("user {uid}"), String::from)
}
