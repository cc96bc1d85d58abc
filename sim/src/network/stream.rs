//! One end of a connection that sends the test pattern and checks what it receives against it.

use crate::pattern;
use eyot_net::tcp::{SendFlags, Socket, SocketId};
use eyot_net::{Chunk, Error, Stack};

/// One end of a connection. A wrong byte is a panic.
#[derive(Debug)]
pub struct Stream {
    /// The connection.
    pub id: SocketId,
    /// The bytes that the stack has taken.
    pub sent: u64,
    /// The bytes that have been read.
    pub received: u64,
    /// The end of the peer's stream has been read.
    pub has_ended: bool,
}

impl Stream {
    /// An end that has not yet sent or received.
    pub fn new(id: SocketId) -> Self {
        Self {
            id,
            sent: 0,
            received: 0,
            has_ended: false,
        }
    }

    /// The connection's socket.
    pub fn socket<'a>(&self, stack: &'a mut Stack) -> Socket<'a> {
        stack
            .socket(self.id)
            .expect("a socket that was not released")
    }

    /// Offers the next `length` bytes once, as a copy or by reference.
    pub fn write(
        &mut self,
        stack: &mut Stack,
        length: usize,
        flags: SendFlags,
        copies: bool,
    ) -> Result<(), Error> {
        let bytes: &'static [u8] = pattern::bytes(self.sent, length.min(pattern::LONGEST));
        let mut socket: Socket<'_> = self.socket(stack);
        let taken: usize = if copies {
            socket.send(bytes, flags)?
        } else {
            socket.send_chunk(&mut Chunk::from(bytes), flags)?
        };
        self.sent += taken as u64;
        Ok(())
    }

    /// Writes until `total` bytes have been taken, or the stack takes no more.
    pub fn write_until(&mut self, stack: &mut Stack, total: u64) {
        while self.sent < total
            && self
                .write(stack, (total - self.sent) as usize, SendFlags::PUSH, true)
                .is_ok()
        {}
    }

    /// Reads once, at most `length` bytes.
    pub fn read(&mut self, stack: &mut Stack, length: usize) -> Result<(), Error> {
        let mut buffer: Vec<u8> = vec![0; length];
        let filled: usize = self.socket(stack).receive(&mut buffer)?;
        self.check(&buffer[..filled]);
        Ok(())
    }

    /// Reads all that has arrived.
    pub fn read_all(&mut self, stack: &mut Stack) {
        while !self.has_ended
            && let Ok(chunk) = self.socket(stack).receive_chunk()
        {
            self.check(chunk.as_deref().unwrap_or_default());
        }
    }

    fn check(&mut self, bytes: &[u8]) {
        let is_right = bytes == pattern::bytes(self.received, bytes.len());
        assert!(
            is_right,
            "wrong data in the {} bytes at offset {}",
            bytes.len(),
            self.received
        );
        self.received += bytes.len() as u64;
        self.has_ended = bytes.is_empty();
    }
}
