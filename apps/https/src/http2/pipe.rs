//! The I/O that `h2` owns: two buffers, which its connection fills and empties.
//!
//! So frames share TLS records however often `h2` flushes, and it reads only a little between two
//! rounds of replies. It needs no waker, as only the connection changes the buffers.

use crate::tls::MAX_RECORD;
use eyot_http::Transport;
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error};
use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A byte of HPACK can become a hundred, and `h2` keeps all the requests that it has read.
const INPUT_PER_ROUND: usize = 2 << 10;
const NOTHING: &[u8] = &[];

#[derive(Clone)]
pub struct Pipe(Rc<RefCell<Buffers>>);

struct Buffers {
    input: Chunk,
    has_input_ended: bool,
    /// How much more `h2` may read in this round.
    allowance: usize,
    output: Vec<u8>,
}

impl Pipe {
    pub fn new(input: Chunk) -> Self {
        Self(Rc::new(RefCell::new(Buffers {
            input,
            has_input_ended: false,
            allowance: 0,
            output: Vec::new(),
        })))
    }

    /// Begins a round, with more input if there is any.
    pub fn fill(&self, transport: &mut impl Transport) -> Result<(), Error> {
        let buffers: &mut Buffers = &mut self.0.borrow_mut();
        buffers.allowance = INPUT_PER_ROUND;
        if buffers.input.is_empty() {
            // An empty chunk would still hold its block.
            buffers.input = NOTHING.into();
            match transport.receive() {
                Ok(Some(chunk)) => buffers.input = chunk,
                Ok(None) => buffers.has_input_ended = true,
                Err(Error::WouldBlock) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Whether `h2` has read or written in this round.
    pub fn has_moved(&self) -> bool {
        let buffers: &Buffers = &self.0.borrow();
        buffers.allowance < INPUT_PER_ROUND || !buffers.output.is_empty()
    }

    pub fn drain(&self, transport: &mut impl Transport) -> Result<(), Error> {
        let output: &mut Vec<u8> = &mut self.0.borrow_mut().output;
        while !output.is_empty() {
            let length: usize = transport.send(output, SendFlags::PUSH)?;
            output.drain(..length);
        }
        *output = Vec::new();
        Ok(())
    }
}

impl AsyncRead for Pipe {
    fn poll_read(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let buffers: &mut Buffers = &mut self.0.borrow_mut();
        let length: usize = (buffers.input.len().min(buffers.allowance)).min(into.remaining());
        if length == 0 && !buffers.has_input_ended {
            return Poll::Pending;
        }
        into.put_slice(&buffers.input[..length]);
        buffers.input.advance(length);
        buffers.allowance -= length;
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Pipe {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let output: &mut Vec<u8> = &mut self.0.borrow_mut().output;
        let room: usize = MAX_RECORD - output.len();
        if room == 0 {
            return Poll::Pending;
        }
        let taken: &[u8] = &bytes[..bytes.len().min(room)];
        output.reserve_exact(room);
        output.extend_from_slice(taken);
        Poll::Ready(Ok(taken.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
