//! One connection: the transmission control block of RFC 9293 §3.3.1.
//!
//! Events change it in three ways (§3.10): user calls (`user`), arriving segments (`handshake`,
//! `input`, `text`) and timeouts (`timers`). None of them sends anything. They leave work that
//! `output` finds, so that one segment can answer a whole batch of events.

mod acknowledge;
mod ending;
mod handshake;
mod input;
mod output;
mod path;
mod segment;
mod sequence;
mod text;
mod timers;
mod transmit;
mod user;
mod window;

pub(super) use handshake::Offer;

use super::config::Options;
use super::ecn::EcnState;
use super::extension::Agreement;
use super::host::Host;
use super::path_mtu::{Family, PathMtu};
use super::position::{Numbering, Position};
use super::recovery::Recovery;
use super::status::{ListenerId, Ready, Report, State};
use super::stream::{Inbox, Outbox, Reassembly, ReceiveBuffer};
use super::timestamps::Timestamps;
use super::tuple::Tuple;
use crate::{Error, IcmpError, SourceRoute};
use acknowledge::AckSchedule;
use alloc::boxed::Box;
use alloc::rc::Rc;
use sequence::{ReceiveSequence, SendSequence};
use timers::Clocks;

pub(super) struct Connection {
    pub tuple: Tuple,
    pub state: State,
    pub options: Rc<Options>,
    pub owner: Owner,
    pub news: News,

    snd: SendSequence,
    outbox: Outbox,
    recovery: Recovery,
    path: PathMtu,

    rcv: ReceiveSequence,
    inbox: Inbox,
    reassembly: Option<Box<Reassembly>>,
    receive_buffer: ReceiveBuffer,
    acks: AckSchedule,

    features: Features,
    clocks: Clocks,
    due: Due,
    /// The way back along the peer's latest source route (MUST-53).
    return_route: Option<Box<SourceRoute>>,
}

/// Who has the connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    /// A passive open whose handshake is under way (MUST-11).
    Listener(ListenerId),
    /// A user, or a queue that a user accepts from.
    User,
    /// Released: the stack finishes the close alone.
    Nobody,
}

/// What the handshake settled.
struct Features {
    timestamps: Option<Timestamps>,
    ecn: EcnState,
    window_scaling: bool,
    edo: Agreement,
    seq64: Agreement,
    /// The peer cache counts this connection.
    is_shared: bool,
}

/// Segments that a timer or the peer has asked for.
#[derive(Default)]
struct Due {
    syn: bool,
    window_probe: bool,
    loss_probe: bool,
    keep_alive: bool,
    /// Data that was held back for being small has waited long enough.
    small_segment: bool,
}

/// What the user has yet to hear.
#[derive(Default)]
pub(super) struct News {
    pub ready: Ready,
    pub error: Option<Error>,
    /// A send was refused, so room in the buffer is news.
    pub awaits_room: bool,
    urgent: bool,
    stalled: bool,
    icmp: Option<IcmpError>,
    /// ICMP has said that the peer is unreachable, and the peer has not spoken since.
    seems_unreachable: bool,
    received_dscp: u8,
}

impl News {
    fn report(&mut self, report: Report) {
        match report {
            Report::Urgent => self.urgent = true,
            Report::Stalled => self.stalled = true,
            Report::Icmp(error) => self.icmp = Some(error),
        }
        self.ready.report = true;
    }

    pub fn next_report(&mut self) -> Option<Report> {
        let urgent = |news: &mut Self| core::mem::take(&mut news.urgent).then_some(Report::Urgent);
        urgent(self)
            .or_else(|| self.icmp.take().map(Report::Icmp))
            .or_else(|| core::mem::take(&mut self.stalled).then_some(Report::Stalled))
    }
}

impl Connection {
    /// A connection that is about to offer, in its SYN, all that it is allowed to.
    pub fn new(
        tuple: Tuple,
        options: Rc<Options>,
        owner: Owner,
        origins: (Numbering, u32),
        host: &Host,
    ) -> Self {
        let (numbering, timestamp_offset): (Numbering, u32) = origins;
        let family: &Family = Family::of(tuple.remote);
        let features = Features {
            timestamps: host
                .config
                .timestamps
                .then(|| Timestamps::new(timestamp_offset, 0, host.now)),
            ecn: EcnState::new(host.config.ecn),
            window_scaling: true,
            edo: Agreement::offer(options.edo),
            seq64: Agreement::offer(options.seq64 != super::Extension::Off),
            is_shared: false,
        };
        Self {
            tuple,
            state: State::SynSent,
            owner,
            news: News::default(),
            snd: SendSequence::new(numbering),
            outbox: Outbox::new(),
            recovery: Recovery::new(
                options.congestion,
                family.default_mss.into(),
                host.config.sack,
            ),
            path: PathMtu::new(host.link(tuple.remote).mtu, family),
            rcv: ReceiveSequence::new(handshake::window_shift(&options, features.seq64, host)),
            inbox: Inbox::default(),
            reassembly: None,
            receive_buffer: ReceiveBuffer::new(&host.pool, host.now),
            acks: AckSchedule::new(),
            features,
            clocks: Clocks::new(host.now),
            due: Due::default(),
            return_route: None,
            options,
        }
    }

    /// Whether our SYN still waits for its acknowledgment.
    pub fn is_opening(&self) -> bool {
        self.snd.una == Position::SYN && !self.state.is_over()
    }

    /// Whether the connection holds any data, in either direction.
    pub fn holds_data(&self) -> bool {
        !self.outbox.is_empty() || !self.inbox.is_empty() || self.reassembly.is_some()
    }

    /// The memory taken by what comes and goes, apart from the blocks of data.
    #[inline]
    pub fn footprint(&self) -> usize {
        self.list_footprint()
            + self.path.footprint()
            + usize::from(self.reassembly.is_some()) * Reassembly::FOOTPRINT
            + usize::from(self.return_route.is_some()) * size_of::<SourceRoute>()
    }

    /// The part of the footprint that an idle connection can give back.
    #[inline]
    fn list_footprint(&self) -> usize {
        self.outbox.footprint() + self.inbox.footprint() + self.recovery.footprint()
    }

    /// The user's source route overrides the peer's (MUST-52).
    fn route(&self) -> Option<&SourceRoute> {
        let route: Option<&SourceRoute> = self
            .options
            .source_route
            .as_ref()
            .or(self.return_route.as_deref());
        route.filter(|_| self.tuple.remote.is_ipv4())
    }

    /// Makes a report of trouble, unless the user has turned those off (SHLD-20).
    fn report_trouble(&mut self, report: Report) {
        if self.options.reports {
            self.news.report(report);
        }
    }
}
