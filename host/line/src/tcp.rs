//! A gateway on the network.

use std::{
    io,
    net::{TcpStream, ToSocketAddrs},
    os::fd::{AsFd, BorrowedFd},
    time::Duration,
};

use scanloop_base::clock::monotonic;
use scanloop_sdk::Instant;

use super::{Port, stream};

const CONNECT_LIMIT: Duration = Duration::from_secs(3);

/// A round trip on a building's network, and a gateway that gathers bytes before it sends them.
const NETWORK_LATENCY: Duration = Duration::from_millis(300);

pub(crate) struct TcpPort {
    address: String,
    socket: Option<TcpStream>,
}

impl TcpPort {
    pub(crate) fn new(address: &str) -> Self {
        Self { address: address.into(), socket: None }
    }

    fn connect(&self) -> io::Result<TcpStream> {
        let mut result = Err(io::Error::other("the name has no address"));
        for address in self.address.to_socket_addrs()? {
            result = result.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_LIMIT));
        }
        let socket = result?;
        socket.set_nodelay(true)?;
        socket.set_nonblocking(true)?;
        Ok(socket)
    }

    fn fd(&self) -> io::Result<BorrowedFd<'_>> {
        Ok(self.socket.as_ref().ok_or(io::ErrorKind::NotConnected)?.as_fd())
    }

    fn lost(&self, error: io::Error) -> io::Error {
        io::Error::other(format!("the connection to tcp://{} was lost: {error}", self.address))
    }
}

impl Port for TcpPort {
    fn now(&self) -> Instant {
        monotonic()
    }

    fn latency(&self) -> Duration {
        NETWORK_LATENCY
    }

    fn open(&mut self, _baud: u32) -> io::Result<()> {
        self.socket = Some(self.connect().map_err(|error| {
            io::Error::other(format!(
                "can't connect to tcp://{}: {error}. Check the gateway's address, port and power",
                self.address
            ))
        })?);
        Ok(())
    }

    fn close(&mut self) {
        self.socket = None;
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        stream::write(self.fd()?, bytes).map_err(|error| self.lost(error))
    }

    fn read(&mut self, buffer: &mut [u8], deadline: Instant) -> io::Result<usize> {
        stream::read(self.fd()?, buffer, deadline).map_err(|error| self.lost(error))
    }

    fn set_baud(&mut self, _baud: u32) -> io::Result<()> {
        Err(io::Error::other(format!(
            "the rate behind tcp://{} can't be changed from here. Set it in the gateway, and give it as --baud",
            self.address
        )))
    }
}
