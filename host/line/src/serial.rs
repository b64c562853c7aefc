//! A serial port, reopened by its path.

use std::{
    io,
    os::fd::{AsRawFd, BorrowedFd},
    path::{Path, PathBuf},
    time::Duration,
};

use rustix::fs::{Access, OFlags, access, fcntl_setfl};
use scanloop_base::clock::monotonic;
use scanloop_sdk::{
    Instant,
    driver::{BusConfig, Parity},
};
use serialport::{SerialPort as _, StopBits, TTYPort};

use super::{Port, stream};

/// USB adapters hold bytes back before they hand them on.
const ADAPTER_LATENCY: Duration = Duration::from_millis(15);

pub(crate) struct SerialPort {
    path: PathBuf,
    parity: serialport::Parity,
    stop_bits: StopBits,
    tty: Option<TTYPort>,
}

impl SerialPort {
    pub(crate) fn new(path: &Path, config: &BusConfig) -> Self {
        let parity = match config.parity {
            Parity::None => serialport::Parity::None,
            Parity::Odd => serialport::Parity::Odd,
            _ => serialport::Parity::Even,
        };
        let stop_bits = if config.stop_bits == 2 { StopBits::Two } else { StopBits::One };
        Self { path: path.into(), parity, stop_bits, tty: None }
    }

    fn fd(&self) -> io::Result<BorrowedFd<'_>> {
        let tty = self.tty.as_ref().ok_or(io::ErrorKind::NotConnected)?;
        // SAFETY: `tty` keeps the descriptor open for as long as `self` is borrowed.
        Ok(unsafe { BorrowedFd::borrow_raw(tty.as_raw_fd()) })
    }

    /// `serialport` calls a port in use "no device", so the causes are told apart here.
    fn explain(&self, error: &serialport::Error) -> io::Error {
        let port = self.path.display();
        let allowed = access(&self.path, Access::READ_OK | Access::WRITE_OK);
        io::Error::other(match allowed.map_err(|errno| errno.kind()) {
            Err(io::ErrorKind::NotFound) => format!(
                "port {port} does not exist. Plug the adapter in, or look for its name in /dev/serial/by-id"
            ),
            Err(io::ErrorKind::PermissionDenied) => format!(
                "no permission to use port {port}. Join the dialout group (`sudo usermod -aG dialout $USER`) and log in again"
            ),
            _ if error.kind() == serialport::ErrorKind::NoDevice => format!(
                "port {port} is busy: another program is using it. Stop that program; `fuser -v {port}` names it"
            ),
            _ => format!("can't use {port} as a serial port: {error}. Check the path"),
        })
    }

    fn lost(&self, error: io::Error) -> io::Error {
        let port = self.path.display();
        io::Error::other(format!("port {port} was lost: {error}. Is the adapter unplugged?"))
    }
}

impl Port for SerialPort {
    fn now(&self) -> Instant {
        monotonic()
    }

    fn latency(&self) -> Duration {
        ADAPTER_LATENCY
    }

    fn open(&mut self, baud: u32) -> io::Result<()> {
        let settings = serialport::new(self.path.to_string_lossy(), baud);
        let opened = settings.parity(self.parity).stop_bits(self.stop_bits).open_native();
        let tty = opened.map_err(|error| self.explain(&error))?;
        // Bytes from before the port was opened answer no request of ours.
        tty.clear(serialport::ClearBuffer::All).map_err(|error| self.explain(&error))?;
        self.tty = Some(tty);
        Ok(fcntl_setfl(self.fd()?, OFlags::NONBLOCK)?)
    }

    fn close(&mut self) {
        self.tty = None;
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        stream::write(self.fd()?, bytes).map_err(|error| self.lost(error))
    }

    fn read(&mut self, buffer: &mut [u8], deadline: Instant) -> io::Result<usize> {
        stream::read(self.fd()?, buffer, deadline).map_err(|error| self.lost(error))
    }

    fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        let tty = self.tty.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        tty.set_baud_rate(baud).map_err(|error| {
            io::Error::other(format!("can't set {} to {baud} Bd: {error}", self.path.display()))
        })
    }
}
