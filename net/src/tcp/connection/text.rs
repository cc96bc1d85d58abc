//! What a segment carries: urgent data, text and the FIN (RFC 9293 §3.10.7.4, steps six to eight).

use super::segment::Segment;
use super::{Connection, Owner};
use crate::Error;
use crate::tcp::counters::Rejected;
use crate::tcp::host::Host;
use crate::tcp::position::Position;
use crate::tcp::status::{Report, State};
use crate::tcp::stream::Reassembly;
use crate::tcp::wire::Flags;

impl Connection {
    #[inline]
    pub(super) fn process_payload(
        &mut self,
        segment: &Segment<'_>,
        host: &mut Host,
    ) -> Result<(), Rejected> {
        // A probe or a retransmission: the peer is waiting for an answer.
        if segment.seq < self.rcv.nxt {
            self.note_old_data(segment);
            self.acks.now();
        }
        if !self.state.is_receiving() {
            return Ok(());
        }
        self.process_urgent(segment);
        let outcome: Result<(), Rejected> = self.process_text(segment, host);
        self.process_fin(segment, host);
        outcome
    }

    /// Sixth step.
    fn process_urgent(&mut self, segment: &Segment<'_>) {
        if segment.has(Flags::URG) {
            self.note_urgent(segment.seq + segment.packet.urgent_pointer.into());
        }
    }

    pub(super) fn note_urgent(&mut self, end: Position) {
        if end > self.rcv.up && end > self.read_position() {
            self.rcv.up = end;
            self.news.report(Report::Urgent);
        }
    }

    /// Seventh step, for the part of the text that lies in the window.
    fn process_text(&mut self, segment: &Segment<'_>, host: &mut Host) -> Result<(), Rejected> {
        let (first, all): (Position, &[u8]) = (segment.data_start(), segment.packet.data);
        let (start, end): (Position, Position) =
            (first.max(self.rcv.nxt), first + all.len() as u64);
        if start >= end {
            return Ok(());
        }
        if self.owner == Owner::Nobody {
            // SHLD-3: nobody will read this, and the peer should know.
            self.abort(Error::ConnectionAborted, host);
            return Ok(());
        }
        if end > self.rcv.edge {
            self.acks.now();
        }
        let data: &[u8] = all
            .get((start - first) as usize..(end.min(self.rcv.edge) - first) as usize)
            .filter(|data| !data.is_empty())
            .ok_or(Rejected::OutOfWindow)?;
        if start > self.rcv.nxt {
            return self.hold(start, data, host);
        }
        let size: usize = segment.datagram.coalesced.map_or(all.len(), usize::from);
        self.acks.measure(size, segment.has(Flags::PSH));
        self.deliver(data, host)
    }

    /// Takes data that is next in order.
    fn deliver(&mut self, data: &[u8], host: &Host) -> Result<(), Rejected> {
        let start: Position = self.rcv.nxt;
        let taken: usize = self.inbox.write(data, &host.pool);
        self.rcv.nxt += taken as u64;
        if let Some(reassembly) = self
            .reassembly
            .as_mut()
            .filter(|reassembly| reassembly.has_gaps())
        {
            reassembly.note_overlap(start..self.rcv.nxt);
            self.rcv.nxt = reassembly.drain(self.rcv.nxt, &mut self.inbox);
            self.acks.on_gap_filled();
        }
        if taken > 0 {
            let follows_silence = host.now.since(self.clocks.progress_at) >= host.rto_min;
            self.acks.on_data(self.rcv.nxt, follows_silence, host.now);
            self.news.ready.readable = true;
            if self.outbox.is_empty() {
                self.clocks.progress_at = host.now;
            }
        }
        if taken < data.len() {
            Err(Rejected::NoMemory)
        } else {
            Ok(())
        }
    }

    /// Keeps data that came early (SHLD-31), and tells the sender of the gap at once.
    #[inline(never)]
    fn hold(&mut self, start: Position, data: &[u8], host: &Host) -> Result<(), Rejected> {
        self.acknowledge_gap();
        let reassembly: &mut Reassembly = self.reassembly.get_or_insert_default();
        reassembly.note_overlap(start..start + data.len() as u64);
        reassembly.insert(start, data, self.rcv.wnd(), &host.pool)
    }

    fn acknowledge_gap(&mut self) {
        if self.recovery.sack {
            self.acks.now();
        } else {
            self.acks.duplicate(self.rcv.nxt);
        }
    }

    /// Prepares a D-SACK block for the part of a segment that we already had (RFC 2883).
    #[inline(never)]
    pub(super) fn note_old_data(&mut self, segment: &Segment<'_>) {
        let start: Position = segment.data_start();
        let end: Position = (segment.seq + segment.length()).min(self.rcv.nxt);
        if self.recovery.sack && (Position::FIRST..end).contains(&start) {
            self.reassembly
                .get_or_insert_default()
                .note_duplicate(start..end);
        }
    }

    /// Eighth step. A FIN takes no buffer space, so it counts even at the window's edge.
    fn process_fin(&mut self, segment: &Segment<'_>, host: &mut Host) {
        let arrived: Option<Position> = segment
            .has(Flags::FIN)
            .then(|| segment.seq + segment.length() - 1);
        let held: Option<Position> = self
            .reassembly
            .as_ref()
            .and_then(|reassembly| reassembly.fin());
        if self.state == State::Closed {
            return;
        }
        if [arrived, held].contains(&Some(self.rcv.nxt)) {
            self.on_fin(host);
        } else if let Some(fin) = arrived.filter(|fin| (self.rcv.nxt..=self.rcv.edge).contains(fin))
        {
            self.reassembly.get_or_insert_default().insert_fin(fin);
            if segment.packet.data.is_empty() {
                self.acknowledge_gap();
            }
        }
    }

    /// How far the user has read.
    pub(super) fn read_position(&self) -> Position {
        self.rcv.nxt - self.inbox.len() - u64::from(self.rcv.has_fin)
    }
}
