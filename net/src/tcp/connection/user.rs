//! The user's calls (RFC 9293 §3.10.2 to §3.10.6).

use super::{Connection, Owner};
use crate::Error;
use crate::buffer::{Chunk, Pool};
use crate::tcp::extension::Agreement;
use crate::tcp::host::Host;
use crate::tcp::position::Position;
use crate::tcp::status::{SendFlags, State, Status};
use crate::tcp::stream::send_room;

impl Connection {
    /// The positions that are unsent or unacknowledged, the FIN included.
    #[inline]
    pub fn queued(&self) -> u64 {
        if self.state.is_over() {
            return 0;
        }
        self.outbox.end() + self.snd.is_closed.into() - self.snd.una.max(Position::FIRST)
    }

    #[inline]
    pub(super) fn unsent(&self) -> u64 {
        self.outbox.end() - self.snd.nxt
    }

    #[inline]
    pub(super) fn send_room(&self, pool: &Pool) -> u64 {
        match self.options.send_buffer {
            Some(size) => (size as u64).saturating_sub(self.queued()),
            None => send_room(
                self.queued(),
                self.unsent(),
                self.recovery.controller.cwnd(),
                pool,
            ),
        }
    }

    #[inline]
    pub fn send(&mut self, bytes: &[u8], flags: SendFlags, pool: &Pool) -> Result<usize, Error> {
        let length: usize = bytes.len().min(self.begin_send(bytes.len(), pool)?);
        let taken: usize = self.outbox.write(&bytes[..length], pool);
        self.finish_send(taken, bytes.len(), flags)
    }

    #[inline]
    pub fn send_chunk(
        &mut self,
        chunk: &mut Chunk,
        flags: SendFlags,
        pool: &Pool,
    ) -> Result<usize, Error> {
        let (offered, room): (usize, usize) = (chunk.len(), self.begin_send(chunk.len(), pool)?);
        // A chunk takes no more memory here than where it is, so only a fixed buffer cuts it.
        let length: usize = if self.options.send_buffer.is_some() {
            room
        } else {
            offered
        };
        let taken: usize = self.outbox.write_chunk(chunk.slice(0..length), pool);
        chunk.advance(taken);
        self.finish_send(taken, offered, flags)
    }

    /// Returns the room in the send buffer.
    #[inline]
    fn begin_send(&mut self, offered: usize, pool: &Pool) -> Result<usize, Error> {
        if self.snd.is_closed || self.state.is_over() {
            return Err(self.news.error.unwrap_or(Error::Closing));
        }
        let room: usize = self.send_room(pool) as usize;
        self.news.awaits_room |= room < offered;
        if room == 0 && offered > 0 {
            return Err(Error::WouldBlock);
        }
        Ok(room)
    }

    #[inline]
    fn finish_send(
        &mut self,
        taken: usize,
        offered: usize,
        flags: SendFlags,
    ) -> Result<usize, Error> {
        // A refused call is no progress, or a sender without memory would never count as stalled.
        if taken > 0 && self.queued() == taken as u64 {
            self.clocks.on_user_call();
        }
        // Data that fills the buffer cannot wait for more.
        if flags.push || taken < offered {
            self.snd.push = self.outbox.end();
        }
        if flags.urgent {
            self.snd.up = self.outbox.end();
        }
        if taken == 0 && offered > 0 {
            Err(Error::OutOfMemory)
        } else {
            Ok(taken)
        }
    }

    pub fn receive(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        self.check_readable()?;
        Ok(self.inbox.read(buffer))
    }

    #[inline]
    pub fn receive_chunk(&mut self) -> Result<Option<Chunk>, Error> {
        self.check_readable()?;
        Ok(self.inbox.pop())
    }

    /// Passes if there is data to read, or the end of the stream.
    #[inline]
    pub fn check_readable(&self) -> Result<(), Error> {
        if !self.is_opening() && (!self.inbox.is_empty() || self.rcv.has_fin) {
            return Ok(());
        }
        Err(self.news.error.unwrap_or(Error::WouldBlock))
    }

    /// §3.10.4.
    pub fn close(&mut self, host: &mut Host) -> Result<(), Error> {
        self.state = match self.state {
            State::SynSent => {
                self.end(Some(Error::Closing), host);
                return Ok(());
            }
            // Data must wait for the handshake, and so must the FIN behind it.
            State::SynReceived if !self.outbox.is_empty() => State::SynReceived,
            State::SynReceived | State::Established => State::FinWait1,
            State::CloseWait => State::LastAck,
            _ => return Err(self.news.error.unwrap_or(Error::Closing)),
        };
        if self.queued() == 0 {
            self.clocks.on_user_call();
        }
        self.snd.is_closed = true;
        self.snd.push = self.outbox.end();
        Ok(())
    }

    /// Closes both directions. Data that will never be read is owed a reset (SHLD-3).
    pub fn release(&mut self, host: &mut Host) {
        self.owner = Owner::Nobody;
        if self.state.is_over() {
            return;
        }
        if !self.inbox.is_empty() {
            self.abort(Error::ConnectionAborted, host);
        } else if self.close(host).is_err() && self.queued() == 0 {
            self.clocks.on_user_call();
        }
    }

    /// §3.9.1.7: discards the data that has never been sent, and returns how much that was.
    pub fn discard_unsent(&mut self) -> usize {
        let (before, kept): (Position, Position) =
            (self.outbox.end(), self.snd.nxt + self.snd.has_probed.into());
        self.outbox.truncate(kept);
        self.snd.push = self.snd.push.min(self.outbox.end());
        self.snd.up = self.snd.up.min(self.outbox.end());
        (before - self.outbox.end()) as usize
    }

    pub fn status(&self, host: &Host) -> Status {
        let unsent: u64 = if self.state.is_over() {
            0
        } else {
            self.unsent()
        };
        Status {
            state: self.state,
            local: self.tuple.local_socket(),
            remote: self.tuple.remote_socket(),
            send_window: self.snd.wnd,
            receive_window: self.rcv.wnd(),
            unsent,
            unacknowledged: self
                .queued()
                .min(self.snd.nxt.min(self.outbox.end()) - self.snd.una.max(Position::FIRST)),
            unread: self.inbox.len(),
            urgent: self.rcv.up - self.read_position(),
            received_dscp: self.news.received_dscp,
            mss: self.recovery.mss() as u16,
            path_mtu: self.path.mtu(),
            cwnd: self.recovery.controller.cwnd(),
            ssthresh: self.recovery.controller.ssthresh(),
            srtt: self.recovery.rtt.srtt().map(Into::into),
            rto: self.recovery.rtt.rto(host.rto_min).into(),
            timestamps: self.features.timestamps.is_some(),
            sack: self.recovery.sack,
            ecn: self.features.ecn.is_active(),
            edo: self.features.edo == Agreement::On,
            seq64: self.features.seq64 == Agreement::On,
        }
    }
}
