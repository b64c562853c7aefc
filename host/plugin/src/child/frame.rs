//! Messages between the host and a child: a length, and that many bytes.

use std::{
    fs::File,
    io::{self, IoSlice, IoSliceMut, Read, Write},
    mem::MaybeUninit,
    os::fd::AsFd,
};

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::{Deserialize, Serialize};

/// The host's first message, which follows the library.
#[derive(Serialize, Deserialize)]
pub(super) struct Greeting {
    pub host: u32,
    pub memory_bytes: u64,
    pub log_level: String,
}

/// In one write, so that the reader wakes once.
pub(super) fn send(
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

pub(super) fn receive(mut from: impl Read, limit: u32, buffer: &mut Vec<u8>) -> io::Result<()> {
    let mut length = [0; 4];
    from.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length);
    if length > limit {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    buffer.resize(length as usize, 0);
    from.read_exact(buffer)
}

/// Hands an open file to the process at the other end of `socket`.
pub(super) fn send_file(socket: impl AsFd, file: &File) -> io::Result<()> {
    let (mut space, files) =
        ([MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))], [file.as_fd()]);
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&files));
    sendmsg(socket, &[IoSlice::new(&[0])], &mut control, SendFlags::NOSIGNAL)?;
    Ok(())
}

pub(super) fn receive_file(socket: impl AsFd) -> io::Result<File> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    recvmsg(socket, &mut [IoSliceMut::new(&mut [0])], &mut control, RecvFlags::CMSG_CLOEXEC)?;
    let file = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut files) => files.next(),
        _ => None,
    });
    file.map(File::from).ok_or(io::ErrorKind::UnexpectedEof.into())
}
