//! One connection's TLS records. It holds a buffer only while there are bytes in it.

use crate::memory::reserve;
use eyot_http::Transport;
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error};
use rustls::server::{ServerConnectionData, UnbufferedServerConnection};
use rustls::unbuffered::{
    ConnectionState, EncodeError, EncryptError, UnbufferedStatus, WriteTraffic,
};
use rustls::{HandshakeKind, ServerConfig};
use std::mem;
use std::sync::Arc;

/// Room for a record's header and tag.
const OVERHEAD: usize = 64;
/// The most plaintext in a record. With its overhead it fits the heap's largest pooled block.
pub const MAX_RECORD: usize = (16 << 10) - OVERHEAD;
/// A record is of no use until all of it has come, so while TCP's window is small they are short.
const FIRST_RECORDS: usize = (4 << 10) - OVERHEAD;
const SLOW_START_BYTES: usize = 32 << 10;
/// More than the longest record, or any real ClientHello.
const MAX_INCOMING: usize = 32 << 10;

pub struct Session {
    tls: UnbufferedServerConnection,
    /// Ciphertext that does not yet make a whole record or handshake message.
    incoming: Vec<u8>,
    /// Plaintext that has not been read.
    received: Vec<u8>,
    /// Plaintext that waits for more to share its record.
    staged: Vec<u8>,
    /// Ciphertext that the socket has not taken.
    outgoing: Vec<u8>,
    sealed_bytes: usize,
    has_peer_closed: bool,
    /// Nothing may follow `outgoing`, which ends in an alert.
    is_closed: bool,
}

/// What to do once rustls has dealt with its input.
#[derive(Clone, Copy)]
enum Write<'a> {
    Nothing,
    Data(&'a [u8]),
    CloseNotify,
}

impl Session {
    pub fn new(config: Arc<ServerConfig>) -> Result<Self, rustls::Error> {
        Ok(Self {
            tls: UnbufferedServerConnection::new(config)?,
            incoming: Vec::new(),
            received: Vec::new(),
            staged: Vec::new(),
            outgoing: Vec::new(),
            sealed_bytes: 0,
            has_peer_closed: false,
            is_closed: false,
        })
    }

    pub fn is_handshaking(&self) -> bool {
        self.tls.is_handshaking()
    }

    pub fn is_resumed(&self) -> bool {
        self.tls.handshake_kind() == Some(HandshakeKind::Resumed)
    }

    /// What ALPN has chosen.
    pub fn protocol(&self) -> Option<&[u8]> {
        self.tls.alpn_protocol()
    }

    pub fn has_output(&self) -> bool {
        !self.staged.is_empty() || !self.outgoing.is_empty()
    }

    /// The memory of the buffers that a handshake uses.
    pub fn buffered(&self) -> usize {
        self.incoming.capacity() + self.outgoing.capacity()
    }

    /// Takes ciphertext. After an error, a flush sends the alert.
    pub fn feed(&mut self, bytes: &[u8]) -> Result<(), rustls::Error> {
        reserve(&mut self.incoming, bytes.len());
        self.incoming.extend_from_slice(bytes);
        let mut outcome: Result<(), rustls::Error> = self.process(Write::Nothing);
        if self.incoming.len() > MAX_INCOMING {
            outcome = Err(rustls::Error::PeerSentOversizedRecord);
        }
        if outcome.is_err() {
            self.fail();
        } else if self.incoming.is_empty() {
            self.incoming = Vec::new();
        }
        outcome
    }

    /// The next plaintext; `None` once the client has closed, with or without `close_notify`.
    pub fn receive(&mut self, socket: &mut impl Transport) -> Result<Option<Chunk>, Error> {
        while self.received.is_empty() {
            if self.has_peer_closed {
                return Ok(None);
            }
            match socket.receive()? {
                Some(chunk) => self.feed(&chunk).or(Err(Error::ConnectionAborted))?,
                None => self.has_peer_closed = true,
            }
        }
        Ok(Some(Chunk::from_vec(mem::take(&mut self.received))))
    }

    /// Takes some of `bytes`, and says how many. They may be held back until the next flush.
    pub fn send(&mut self, bytes: &[u8], socket: &mut impl Transport) -> Result<usize, Error> {
        self.send_outgoing(socket)?;
        let record: usize = match self.sealed_bytes < SLOW_START_BYTES {
            true => FIRST_RECORDS,
            false => MAX_RECORD,
        };
        let taken: &[u8] = &bytes[..bytes.len().min(record - self.staged.len())];
        if taken.len() == record {
            self.seal(taken)?;
        } else {
            reserve(&mut self.staged, taken.len());
            self.staged.extend_from_slice(taken);
            if self.staged.len() == record {
                self.seal_staged()?;
            }
        }
        Ok(taken.len())
    }

    /// Ends our direction with `close_notify`, at the next flush.
    pub fn close(&mut self) {
        if !self.is_closed
            && (self.seal_staged().is_err() || self.process(Write::CloseNotify).is_err())
        {
            self.fail();
        }
        self.is_closed = true;
    }

    pub fn flush(&mut self, socket: &mut impl Transport) -> Result<(), Error> {
        self.send_outgoing(socket)?;
        self.seal_staged()?;
        self.send_outgoing(socket)?;
        self.outgoing = Vec::new();
        if self.is_closed {
            socket.shutdown();
        }
        Ok(())
    }

    fn send_outgoing(&mut self, socket: &mut impl Transport) -> Result<(), Error> {
        while !self.outgoing.is_empty() {
            let length: usize = socket.send(&self.outgoing, SendFlags::PUSH)?;
            self.outgoing.drain(..length);
        }
        Ok(())
    }

    fn seal_staged(&mut self) -> Result<(), Error> {
        match mem::take(&mut self.staged) {
            staged if staged.is_empty() => Ok(()),
            staged => self.seal(&staged),
        }
    }

    fn seal(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.sealed_bytes = self.sealed_bytes.saturating_add(bytes.len());
        if self.is_closed {
            return Err(Error::Closing);
        }
        self.process(Write::Data(bytes)).map_err(|_| {
            self.fail();
            Error::ConnectionAborted
        })
    }

    /// Leaves only the alert that rustls has queued, and what was sealed before it.
    fn fail(&mut self) {
        while !self.is_closed && self.tls.wants_write() && self.step(Write::Nothing).is_ok() {}
        (self.incoming, self.received, self.staged) = Default::default();
        (self.has_peer_closed, self.is_closed) = (true, true);
    }

    fn process(&mut self, write: Write<'_>) -> Result<(), rustls::Error> {
        while !self.step(write)? {}
        Ok(())
    }

    /// Returns whether rustls has no more to do.
    fn step(&mut self, write: Write<'_>) -> Result<bool, rustls::Error> {
        let UnbufferedStatus { discard, state } = self.tls.process_tls_records(&mut self.incoming);
        let is_done: bool = match state? {
            ConnectionState::ReadTraffic(mut traffic) => {
                while let Some(record) = traffic.next_record() {
                    let payload: &[u8] = record?.payload;
                    reserve(&mut self.received, payload.len());
                    self.received.extend_from_slice(payload);
                }
                false
            }
            ConnectionState::EncodeTlsData(mut data) => {
                append(&mut self.outgoing, 0, |space| match data.encode(space) {
                    Err(EncodeError::InsufficientSize(size)) => Err(Some(size.required_size)),
                    outcome => outcome.or(Err(None)),
                })?;
                false
            }
            ConnectionState::TransmitTlsData(data) => {
                data.done();
                false
            }
            ConnectionState::PeerClosed => {
                self.has_peer_closed = true;
                false
            }
            ConnectionState::WriteTraffic(traffic) => {
                write.apply(traffic, &mut self.outgoing)?;
                true
            }
            _ if matches!(write, Write::Data(_)) => return Err(rustls::Error::EncryptError),
            _ => true,
        };
        self.incoming.drain(..discard);
        Ok(is_done)
    }
}

impl Write<'_> {
    fn apply(
        self,
        mut traffic: WriteTraffic<'_, ServerConnectionData>,
        out: &mut Vec<u8>,
    ) -> Result<(), rustls::Error> {
        let needed = |error: EncryptError| match error {
            EncryptError::InsufficientSize(size) => Some(size.required_size),
            EncryptError::EncryptExhausted => None,
        };
        match self {
            Self::Nothing => Ok(()),
            Self::Data(bytes) => append(out, bytes.len() + OVERHEAD, |space| {
                traffic.encrypt(bytes, space).map_err(needed)
            }),
            Self::CloseNotify => append(out, OVERHEAD, |space| {
                traffic.queue_close_notify(space).map_err(needed)
            }),
        }
    }
}

/// Appends what `write` puts in a space of `size` bytes. It may fail with the size that it needs.
fn append(
    out: &mut Vec<u8>,
    mut size: usize,
    mut write: impl FnMut(&mut [u8]) -> Result<usize, Option<usize>>,
) -> Result<(), rustls::Error> {
    let start: usize = out.len();
    loop {
        reserve(out, size);
        out.resize(start + size, 0);
        let outcome: Result<usize, Option<usize>> = write(&mut out[start..]);
        out.truncate(start + outcome.unwrap_or(0));
        match outcome {
            Ok(_) => return Ok(()),
            Err(Some(needed)) if needed > size => size = needed,
            Err(_) => return Err(rustls::Error::EncryptError),
        }
    }
}
