//! Carries an answer from a thread that may block on the disk to its client, in bounded pieces.

use std::{
    io::{self, Write},
    time::Duration,
};

use axum::body::{Body, Bytes};
use futures_util::{StreamExt, stream};
use scanloop_base::failure::{Failure, Result};
use tokio::{
    runtime,
    sync::mpsc::{self, Sender},
    time::{Instant, timeout, timeout_at},
};

use crate::api::Api;

pub(crate) const MOST_READERS: usize = 2;
const TURN_WITHIN: Duration = Duration::from_secs(20);
const LONGEST: Duration = Duration::from_secs(120);
const LARGEST: usize = 64_000_000;
const PIECE_BYTES: usize = 16 << 10;

pub(crate) struct Pipe {
    /// `Ok(None)` ends the answer. If the channel closes before that, the answer has failed.
    pieces: Sender<Result<Option<Bytes>>>,
    piece: Vec<u8>,
    written: usize,
    deadline: Instant,
}

impl Pipe {
    fn send(&self, piece: Result<Option<Bytes>>) -> io::Result<()> {
        let sent = timeout_at(self.deadline, self.pieces.send(piece));
        match runtime::Handle::current().block_on(sent) {
            Ok(Ok(())) if Instant::now() < self.deadline => Ok(()),
            _ => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }

    fn send_piece(&mut self) -> io::Result<()> {
        let piece = std::mem::take(&mut self.piece);
        self.send(Ok(Some(piece.into())))
    }
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.written += bytes.len();
        if self.written > LARGEST {
            return Err(io::ErrorKind::FileTooLarge.into());
        } else if self.piece.len() >= PIECE_BYTES {
            self.send_piece()?;
        }
        self.piece.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Streams what `write` writes. A failure before the first piece is returned. A later one breaks
/// the connection, so that no client takes a part for the whole.
pub(crate) async fn piped(
    api: &Api,
    write: impl FnOnce(&mut Pipe) -> Result<()> + Send + 'static,
) -> Result<Body> {
    let Ok(Ok(place)) = timeout(TURN_WITHIN, api.readers.clone().acquire_owned()).await else {
        return Err(Failure::Plant("others are reading the store. Try again later".into()));
    };
    let (pieces, mut received) = mpsc::channel(1);
    tokio::task::spawn_blocking(move || {
        let deadline = Instant::now() + LONGEST;
        let mut pipe = Pipe { pieces, piece: Vec::new(), written: 0, deadline };
        let result =
            write(&mut pipe).and_then(|()| pipe.send_piece().map_err(Failure::from_output));
        let _ = pipe.send(result.map(|()| None));
        drop(place);
    });
    let cut_off = || Err(Failure::Plant("reading the store has taken too long".into()));
    let first = received.recv().await.unwrap_or_else(cut_off)?;
    let rest = stream::poll_fn(move |context| {
        received.poll_recv(context).map(|piece| piece.unwrap_or_else(cut_off).transpose())
    });
    Ok(Body::from_stream(stream::iter(first.map(Ok)).chain(rest)))
}
