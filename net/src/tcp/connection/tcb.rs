//! The transmission control block (RFC 9293 §3.3.1): the parts of a connection, the user's calls
//! on it (§3.10.2 to §3.10.6), and the ways in which it ends (§3.6).

use super::ip_info::IpInfo;
use super::keep_alive::KeepAliveTimer;
use super::state::StateMachine;
use crate::buffer::{Chunk, Pool};
use crate::tcp::config::Options;
use crate::tcp::events::PendingEvents;
use crate::tcp::extension::{Agreement, seq64};
use crate::tcp::features::Features;
use crate::tcp::path_mtu::PathMtu;
use crate::tcp::position::{Isn, Position};
use crate::tcp::receiver::Receiver;
use crate::tcp::recovery::Recovery;
use crate::tcp::replies::Reply;
use crate::tcp::sender::Sender;
use crate::tcp::shared::Shared;
use crate::tcp::status::{ListenerId, Report, SendFlags, State, Status};
use crate::tcp::timestamps::Timestamps;
use crate::tcp::tuple::Tuple;
use crate::tcp::wire::{Flags, Header};
use crate::time::Instant;
use crate::{Error, MemoryUse, SourceRoute};
use alloc::rc::Rc;

pub(in crate::tcp) struct Tcb {
    pub tuple: Tuple,
    pub owner: Owner,
    pub events: PendingEvents,
    pub(super) options: Rc<Options>,
    pub(super) machine: StateMachine,
    pub(super) sender: Sender,
    pub(super) receiver: Receiver,
    pub(super) features: Features,
    pub(super) keep_alive: KeepAliveTimer,
    pub(super) ip: IpInfo,
}

/// Who has the connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::tcp) enum Owner {
    /// A passive open whose handshake is under way (MUST-11).
    Listener(ListenerId),
    /// A user, or a queue that a user accepts from.
    User,
    /// Released: the stack finishes the close alone.
    Orphan,
}

/// Where a connection's sequence numbers and timestamps start.
#[derive(Clone, Copy)]
pub(in crate::tcp) struct Origins {
    pub isn: Isn,
    pub timestamp_offset: u32,
}

/// What TIME-WAIT needs to know.
pub(in crate::tcp) struct TimeWaitState {
    pub last_ack: Reply,
    /// The peer is still waiting for it.
    pub is_ack_owed: bool,
    pub window_shift: u8,
    pub timestamps: Option<Timestamps>,
}

impl Tcb {
    /// A connection that is about to offer, in its SYN, all that it is allowed to.
    #[inline(never)]
    pub fn new(
        tuple: Tuple,
        options: Rc<Options>,
        owner: Owner,
        origins: Origins,
        shared: &Shared,
    ) -> Self {
        let now: Instant = shared.clock.now;
        let features = Features::offer(&shared.config, &options, origins.timestamp_offset, now);
        let path = PathMtu::new(shared.link(tuple.remote).mtu, tuple.remote);
        let recovery = Recovery::new(path.peer_mss().into(), &shared.config);
        let mut receiver = Receiver::new(options.receive_buffer, shared.pool.usage(), now);
        receiver.limit_window_shift(seq64::max_window_shift(features.seq64));
        Self {
            tuple,
            owner,
            events: PendingEvents::default(),
            options,
            machine: StateMachine::new(),
            sender: Sender::new(origins.isn, path, recovery, now),
            receiver,
            features,
            keep_alive: KeepAliveTimer::new(now),
            ip: IpInfo::default(),
        }
    }

    #[inline]
    pub fn state(&self) -> State {
        self.machine.state()
    }

    /// Whether our SYN still waits for its acknowledgment.
    #[inline]
    pub fn is_opening(&self) -> bool {
        self.machine.handshake().is_some()
    }

    /// Whether the handshake is over, or Fast Open has let data flow before that.
    #[inline]
    pub fn allows_data(&self) -> bool {
        self.machine.allows_data()
    }

    pub fn has_completed_handshake(&self) -> bool {
        self.sender.sequence().una > Position::SYN
    }

    #[inline]
    pub fn is_over(&self) -> bool {
        self.machine.is_over()
    }

    pub fn error(&self) -> Option<Error> {
        self.machine.error()
    }

    /// The number that acknowledges our SYN.
    pub fn ack_of_syn(&self) -> u32 {
        self.sender.sequence().ack_of_syn() as u32
    }

    /// Whether the connection holds any data, in either direction.
    #[inline]
    pub fn holds_data(&self) -> bool {
        self.sender.holds_data() || self.receiver.holds_data()
    }

    /// Whether any data that it holds is ours, and has been queued or has moved in this poll.
    #[inline]
    pub fn has_only_new_output(&self, now: Instant) -> bool {
        self.sender.idle_since() == now && !self.receiver.holds_data()
    }

    /// About the memory that this data takes.
    #[inline]
    pub fn buffered(&self) -> u64 {
        self.sender.buffered() + self.receiver.buffered()
    }

    /// When data last moved. While we have some to send, only its progress counts.
    #[inline]
    pub fn idle_since(&self) -> Instant {
        match self.sender.holds_data() {
            true => self.sender.idle_since(),
            false => self.sender.idle_since().max(self.receiver.idle_since()),
        }
    }

    /// The memory taken by what comes and goes, apart from the blocks of data.
    #[inline]
    pub fn footprint(&self) -> usize {
        self.sender.footprint()
            + self.sender.fixed_footprint()
            + self.sender.path().footprint()
            + self.receiver.footprint()
            + self.ip.footprint()
    }

    /// The part of the footprint that no traffic makes grow.
    pub fn fixed_footprint(&self) -> usize {
        self.sender.fixed_footprint()
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn set_options(&mut self, options: Options) {
        self.receiver.set_fixed_buffer(options.receive_buffer);
        self.options = Rc::new(options);
        self.update_option_bytes();
    }

    /// The user's source route overrides the peer's (MUST-52).
    #[inline]
    pub(super) fn route(&self) -> Option<&SourceRoute> {
        (self.options.source_route.as_ref())
            .or(self.ip.return_route())
            .filter(|_| self.tuple.remote.is_ipv4())
    }

    /// TCP and IP options take their room from the data (§3.7.1).
    #[inline(never)]
    pub(super) fn update_option_bytes(&mut self) {
        let bytes: usize =
            self.features.option_bytes() + self.route().map_or(0, SourceRoute::option_length);
        self.sender.update_path(|path| path.set_option_bytes(bytes));
    }

    /// Tells the peer cache the round trip, and the `path_mtu` if that is new (RFC 9040).
    #[inline(never)]
    pub(super) fn publish(&self, path_mtu: Option<u16>, shared: &mut Shared) {
        // Until the handshake is over, the peer may be forged, and the estimate is the cache's own.
        if self.has_completed_handshake()
            && let Some(round_trip) = self.sender.recovery().rtt.estimate()
        {
            let (peer_mss, now): (u16, Instant) = (self.sender.path().peer_mss(), shared.clock.now);
            (shared.peers).publish(self.tuple.remote, peer_mss, round_trip, path_mtu, now);
        }
    }

    /// Reports a soft error, unless the user has turned those off (SHLD-20).
    pub(super) fn report_soft_error(&mut self, report: Report) {
        if self.options.reports {
            self.events.report(report);
        }
    }

    /// The header of any segment after the SYN. The window in it counts as offered.
    #[inline]
    pub(super) fn header(&mut self, seq: Position, memory: MemoryUse, now: Instant) -> Header {
        let urgent: Option<u16> = self.sender.urgent_pointer(seq);
        let rcv = self.receiver.sequence();
        Header {
            seq: self.sender.sequence().isn.number(seq),
            ack: rcv.isn.number(rcv.nxt),
            flags: Flags::ACK | Flags::URG.when(urgent.is_some()) | self.features.ecn.echo_flag(),
            window: self
                .receiver
                .advertise(self.sender.recovery().mss(), memory),
            urgent_pointer: urgent.unwrap_or(0),
            timestamp: (self.features.timestamps).map(|timestamps| timestamps.option(now)),
            syn: None,
            edo: self.features.edo == Agreement::On,
            seq64: self.features.seq64.is_possible(),
        }
    }
}

/// The user's calls.
impl Tcb {
    #[inline]
    pub fn send(&mut self, bytes: &[u8], flags: SendFlags, pool: &Pool) -> Result<usize, Error> {
        self.check_writable()?;
        (self.sender).write(bytes, flags, &self.options, pool)
    }

    #[inline]
    pub fn send_chunk(
        &mut self,
        chunk: &mut Chunk,
        flags: SendFlags,
        pool: &Pool,
    ) -> Result<usize, Error> {
        self.check_writable()?;
        (self.sender).write_chunk(chunk, flags, &self.options, pool)
    }

    #[inline]
    fn check_writable(&self) -> Result<(), Error> {
        if self.sender.is_closed() || self.is_over() {
            return Err(self.error().unwrap_or(Error::Closing));
        }
        Ok(())
    }

    pub fn receive(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        self.check_readable()?;
        Ok(self.receiver.read(buffer))
    }

    #[inline]
    pub fn receive_chunk(&mut self) -> Result<Option<Chunk>, Error> {
        self.check_readable()?;
        Ok(self.receiver.read_chunk())
    }

    /// Passes if there is data to read, or the end of the stream.
    #[inline]
    pub fn check_readable(&self) -> Result<(), Error> {
        if self.machine.allows_data() && self.receiver.is_readable() {
            return Ok(());
        }
        Err(self.error().unwrap_or(Error::WouldBlock))
    }

    /// The positions that are unsent or unacknowledged, the FIN included.
    pub fn queued(&self) -> u64 {
        if self.is_over() {
            return 0;
        }
        self.sender.queued()
    }

    pub fn discard_unsent(&mut self) -> usize {
        self.sender.discard_unsent()
    }

    pub fn close(&mut self, shared: &mut Shared) -> Result<(), Error> {
        if self.state() == State::SynSent {
            self.end(Some(Error::Closing), shared);
        } else if self.machine.on_close(self.sender.holds_data()) {
            self.sender.close();
        } else {
            return Err(self.error().unwrap_or(Error::Closing));
        }
        Ok(())
    }

    pub fn close_read(&mut self) {
        self.receiver.close();
        self.events.ready.readable = true;
    }

    /// Closes both directions. Data that will never be read is owed a reset (SHLD-3).
    pub fn release(&mut self, shared: &mut Shared) {
        self.owner = Owner::Orphan;
        if self.is_over() {
            return;
        }
        if self.receiver.unread() > 0 {
            self.abort(Error::ConnectionAborted, shared);
        } else if self.close(shared).is_err() {
            self.machine.restart_wait(Instant::NEVER);
        }
    }

    pub fn status(&self) -> Status {
        let (recovery, queued): (&Recovery, u64) = (self.sender.recovery(), self.queued());
        Status {
            state: self.state(),
            local: self.tuple.local_socket(),
            remote: self.tuple.remote_socket(),
            send_window: self.sender.sequence().wnd,
            receive_window: self.receiver.sequence().wnd(),
            unsent: self.sender.unsent().min(queued),
            unacknowledged: self.sender.unacknowledged().min(queued),
            unread: self.receiver.unread(),
            urgent: self.receiver.unread_urgent(),
            received_dscp: self.ip.received_dscp(),
            mss: recovery.mss() as u16,
            path_mtu: self.sender.path().mtu(),
            cwnd: recovery.controller().cwnd(),
            ssthresh: recovery.controller().ssthresh(),
            srtt: recovery.rtt.srtt().map(Into::into),
            rto: recovery.rtt.rto().into(),
            timestamps: self.features.timestamps.is_some(),
            sack: self.features.sack,
            ecn: self.features.ecn.is_active(),
            edo: self.features.edo == Agreement::On,
            seq64: self.features.seq64 == Agreement::On,
            fast_open: self.features.fast_open,
        }
    }
}

/// Ending.
impl Tcb {
    /// §3.10.5: ends the connection, with a reset if the peer is waiting for anything from us.
    #[inline(never)]
    pub fn abort(&mut self, error: Error, shared: &mut Shared) {
        let needs_reset: bool = match self.state() {
            State::SynSent => false,
            // The RFC sends nothing once both have closed, but unsent data would be awaited for ever.
            State::Closing | State::LastAck | State::TimeWait | State::Closed => {
                self.sender.holds_data()
            }
            _ => true,
        };
        if needs_reset {
            let mut reset: Reply = self.bare_ack(self.sender.acceptable_seq(), shared);
            let header: &mut Header = &mut reset.header;
            header.flags = Flags::RST | Flags::ACK;
            // A reset that answers no segment must not carry EDO (the draft's §6.5).
            (header.edo, header.window, header.urgent_pointer) = (false, 0, 0);
            shared.reply(reset);
        }
        self.end(Some(error), shared);
    }

    /// Enters CLOSED, and sends nothing. After an error, queued data is flushed both ways, unless
    /// the peer's stream had arrived whole.
    #[inline(never)]
    pub fn end(&mut self, error: Option<Error>, shared: &mut Shared) {
        self.machine.end(error);
        self.finish(shared);
        if error.is_some_and(|error| {
            !self.receiver.sequence().has_fin || error == Error::ConnectionAborted
        }) {
            self.receiver.flush();
        }
    }

    /// The state machine has come to TIME-WAIT or CLOSED.
    #[inline(never)]
    pub(super) fn finish(&mut self, shared: &mut Shared) {
        self.publish(None, shared);
        self.events.on_end();
        self.sender.clear();
        self.receiver.discard_out_of_order();
    }

    pub fn time_wait_state(&mut self, shared: &Shared) -> TimeWaitState {
        TimeWaitState {
            last_ack: self.bare_ack(self.sender.sequence().nxt, shared),
            is_ack_owed: self.receiver.acks().is_owed(),
            window_shift: self.receiver.sequence().shift,
            timestamps: self.features.timestamps,
        }
    }

    #[inline(never)]
    fn bare_ack(&mut self, seq: Position, shared: &Shared) -> Reply {
        let header: Header = self.header(seq, shared.pool.usage(), shared.clock.now);
        Reply::new(self.tuple, header, &self.options, self.route())
    }
}
