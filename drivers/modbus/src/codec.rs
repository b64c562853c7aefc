//! `tokio-modbus` as a plain codec, without a runtime.
//!
//! Its client has no timeout, hides a bad CRC, and after one late reply answers each request with the
//! previous one's registers. So each request gets a fresh client, which is shown nothing but the one
//! frame that the caller has checked.

use std::{
    io,
    pin::{Pin, pin},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, Waker},
};

use scanloop_sdk::{Error, Result};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_modbus::{
    ExceptionCode, Request, Response, Slave,
    client::{Client, rtu, tcp},
};

use crate::wire::Framing;

/// Encodes `request`, has `exchange` fetch the reply's frame, and decodes that.
pub(crate) fn call<E: From<Error>>(
    framing: Framing,
    address: u8,
    request: Request<'_>,
    exchange: impl FnOnce(Vec<u8>) -> Result<Vec<u8>, E>,
) -> Result<Result<Response, ExceptionCode>, E> {
    let mailbox = Mailbox::default();
    let mut client = match framing {
        Framing::Rtu => rtu::attach_slave(mailbox.clone(), Slave(address)),
        Framing::Tcp => tcp::attach_slave(mailbox.clone(), Slave(address)),
    };
    let mut call = pin!(client.call(request));
    let mut advance = || call.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    let mut outcome = advance();
    if outcome.is_pending() {
        let frame = std::mem::take(&mut mailbox.contents().request);
        let reply = exchange(frame)?;
        mailbox.contents().reply = reply;
        outcome = advance();
    }
    match outcome {
        Poll::Ready(Ok(answer)) => Ok(answer),
        Poll::Ready(Err(error)) => {
            Err(Error::bad_frame(format!("the reply is malformed: {error}")).into())
        }
        Poll::Pending => Err(Error::bad_frame("the reply is malformed").into()),
    }
}

#[derive(Clone, Debug, Default)]
struct Mailbox(Arc<Mutex<Contents>>);

#[derive(Debug, Default)]
struct Contents {
    request: Vec<u8>,
    reply: Vec<u8>,
}

impl Mailbox {
    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl AsyncRead for Mailbox {
    fn poll_read(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let reply = &mut self.contents().reply;
        if reply.is_empty() {
            return Poll::Pending;
        }
        buffer.put_slice(reply.drain(..reply.len().min(buffer.remaining())).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Mailbox {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.contents().request.extend(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
