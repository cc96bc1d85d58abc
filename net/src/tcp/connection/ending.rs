//! The ways in which a connection ends (RFC 9293 §3.6).

use super::Connection;
use crate::Error;
use crate::tcp::extension::Agreement;
use crate::tcp::host::{Host, Reply};
use crate::tcp::position::Position;
use crate::tcp::status::{Ready, State};
use crate::tcp::stream::Inbox;
use crate::tcp::timestamps::Timestamps;
use crate::tcp::wire::{Flags, Header};

impl Connection {
    #[inline(never)]
    pub(super) fn on_fin(&mut self, host: &mut Host) {
        self.rcv.nxt += 1;
        self.rcv.has_fin = true;
        self.reassembly = None;
        self.acks.now();
        self.news.ready.readable = true;
        self.news.ready.hang_up = true;
        match self.state {
            State::Established => self.state = State::CloseWait,
            State::FinWait1 => self.state = State::Closing,
            _ => self.enter_time_wait(host),
        }
    }

    pub(super) fn on_fin_acknowledged(&mut self, host: &mut Host) {
        match self.state {
            State::FinWait1 => self.state = State::FinWait2,
            State::Closing => self.enter_time_wait(host),
            State::LastAck => self.end(None, host),
            _ => return,
        }
        self.news.ready.writable = true;
    }

    /// The endpoint now swaps the connection for a small record.
    fn enter_time_wait(&mut self, host: &mut Host) {
        self.end(None, host);
        self.state = State::TimeWait;
        self.clocks.progress_at = host.now;
    }

    /// What TIME-WAIT needs to know: our last acknowledgment, its window's shift, and the timestamps.
    pub fn last_words(&mut self, host: &Host) -> (Reply, u8, Option<Timestamps>) {
        (
            self.final_ack(host),
            self.rcv.shift,
            self.features.timestamps,
        )
    }

    /// The last acknowledgment, if the peer is still waiting for it.
    pub fn take_final_ack(&mut self, host: &Host) -> Option<Reply> {
        self.acks.is_owed().then(|| self.final_ack(host))
    }

    fn final_ack(&mut self, host: &Host) -> Reply {
        let header: Header = self.header(self.snd.nxt, host);
        Reply::new(self.tuple, header, &self.options, self.route())
    }

    /// §3.10.5: ends the connection, with a reset if the peer is waiting for anything from us.
    #[inline(never)]
    pub fn abort(&mut self, error: Error, host: &mut Host) {
        let peer_waits = self.state.is_receiving()
            || matches!(self.state, State::SynReceived | State::CloseWait);
        // The RFC sends nothing once both have closed, but unsent data would be awaited for ever.
        let is_cut_short = self.state != State::SynSent && !self.outbox.is_empty();
        if peer_waits || is_cut_short {
            // Beyond a window that has shrunk, the reset would be ignored.
            let seq: Position = self
                .snd
                .nxt
                .min(self.snd.edge().max(Position::FIRST) + self.snd.is_closed.into());
            let mut header: Header = self.header(seq, host);
            header.flags = Flags::RST | Flags::ACK;
            // A reset that answers no segment must not carry EDO (the draft's §6.5).
            (header.edo, header.window, header.urgent_pointer) = (false, 0, 0);
            header.seq64 = self.features.seq64 != Agreement::Off;
            host.reply(Reply::new(self.tuple, header, &self.options, self.route()));
        }
        self.end(Some(error), host);
    }

    /// Enters CLOSED without a word to the peer. After an error, queued data is flushed both ways,
    /// unless the peer's stream had arrived whole.
    #[inline(never)]
    pub fn end(&mut self, error: Option<Error>, host: &mut Host) {
        if core::mem::take(&mut self.features.is_shared) {
            self.share(true, host);
        }
        self.state = State::Closed;
        self.news.error = self.news.error.or(error);
        self.news.ready = Ready {
            readable: true,
            writable: true,
            report: true,
            hang_up: true,
        };
        self.outbox.clear();
        self.recovery.clear();
        self.reassembly = None;
        if error.is_some() && (!self.rcv.has_fin || error == Some(Error::ConnectionAborted)) {
            self.inbox = Inbox::default();
            self.rcv.has_fin = false;
        }
    }
}
