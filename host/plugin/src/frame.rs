//! Messages between the host and a logic child: a length, and that many bytes.

use std::io::{self, Read, Write};

use serde::Serialize;

pub(crate) fn send_bytes(mut to: impl Write, bytes: &[u8]) -> io::Result<()> {
    to.write_all(&(bytes.len() as u32).to_le_bytes())?;
    to.write_all(bytes)
}

/// In one write, so that the reader wakes once.
pub(crate) fn send(
    mut to: impl Write,
    message: &impl Serialize,
    buffer: &mut Vec<u8>,
) -> io::Result<()> {
    buffer.clear();
    buffer.extend([0; 4]);
    postcard::to_io(message, &mut *buffer).map_err(io::Error::other)?;
    let length = (buffer.len() as u32 - 4).to_le_bytes();
    buffer[..4].copy_from_slice(&length);
    to.write_all(buffer)
}

pub(crate) fn receive(mut from: impl Read, limit: u32, buffer: &mut Vec<u8>) -> io::Result<()> {
    let mut length = [0; 4];
    from.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length);
    if length > limit {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    buffer.resize(length as usize, 0);
    from.read_exact(buffer)
}
