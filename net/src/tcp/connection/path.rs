//! What a connection learns about its path, from ICMP, from timeouts and from its peers.

use super::Connection;
use crate::tcp::counters::{Counter, Rejected};
use crate::tcp::host::Host;
use crate::tcp::path_mtu::Family;
use crate::tcp::peers::Knowledge;
use crate::tcp::position::Position;
use crate::tcp::status::Report;
use crate::tcp::wire::Header;
use crate::transport::Incoming;
use crate::{Error, IcmpError, SourceRoute};
use alloc::boxed::Box;

/// The timeouts in a row after which a smaller packet is tried. One may be plain congestion.
const BLACK_HOLE_TIMEOUTS: u8 = 2;
/// A busy connection tells the peer cache what it knows once in 2^this microseconds.
const SHARING_PERIOD_BITS: u32 = 20;

impl Connection {
    pub(super) fn family(&self) -> &'static Family {
        Family::of(self.tuple.remote)
    }

    /// The bytes of TCP and IP options on every segment.
    pub(super) fn option_bytes(&self) -> u64 {
        let (edo, seq64): (bool, bool) = (
            self.features.edo.is_possible(),
            self.features.seq64.is_possible(),
        );
        let tcp: usize = Header::steady_options(self.features.timestamps.is_some(), edo, seq64);
        (tcp + self.route().map_or(0, SourceRoute::option_length)) as u64
    }

    /// Eff.snd.MSS (RFC 9293 §3.7.1).
    pub(super) fn effective_mss(&self) -> u64 {
        u64::from(self.path.room(self.family()))
            .saturating_sub(self.option_bytes())
            .max(1)
    }

    pub fn update_mss(&mut self) {
        self.recovery.controller.set_mss(self.effective_mss());
    }

    pub(super) fn on_path_changed(&mut self, host: &mut Host) {
        self.update_mss();
        host.peers
            .set_path_mtu(self.tuple.remote, self.path.mtu(), host.now);
    }

    /// Takes what IP passes up with an acceptable segment. A later route overrides (SHLD-24).
    #[inline]
    pub(super) fn note_path(&mut self, datagram: &Incoming<'_>) {
        self.news.received_dscp = datagram.dscp;
        self.news.seems_unreachable = false;
        if let Some(route) = datagram.return_route {
            self.follow_route(route);
        }
    }

    #[cold]
    fn follow_route(&mut self, route: &SourceRoute) {
        if self.return_route.as_deref() != Some(route) {
            self.return_route = Some(Box::new(route.clone()));
            self.update_mss();
        }
    }

    /// DHCP or a router may lower the link's MTU under a live connection.
    pub(super) fn follow_link(&mut self, host: &Host) {
        let mtu: u16 = host.link(self.tuple.remote).mtu;
        if mtu < self.path.mtu() {
            self.path.lower(mtu, host.now);
            self.update_mss();
        }
    }

    /// RFC 9293 §3.9.2.2. The error must quote a sequence number in flight (RFC 5927 §4.1).
    pub fn on_icmp(
        &mut self,
        quoted_seq: u32,
        error: IcmpError,
        host: &mut Host,
    ) -> Result<(), Rejected> {
        let quoted: Position = self.snd.numbering.nearest(quoted_seq, self.snd.una);
        if !(self.snd.una..self.snd.nxt + self.snd.has_probed.into()).contains(&quoted) {
            return Err(Rejected::BadIcmp);
        }
        match error {
            IcmpError::TooBig { mtu } => return self.on_too_big(mtu, host),
            IcmpError::Refused => self.end(Some(Error::ConnectionRefused), host),
            // MUST-56: the rest are soft, as routes come and go.
            _ => {
                self.news.seems_unreachable = true;
                self.report_trouble(Report::Icmp(error));
            }
        }
        Ok(())
    }

    /// RFC 1191 §6.5: what was too big is sent again at once, and is no sign of congestion.
    fn on_too_big(&mut self, reported: u32, host: &mut Host) -> Result<(), Rejected> {
        let sent: u16 = self.path.largest_in_flight();
        let mtu: u16 = self
            .family()
            .reported_mtu(reported, sent)
            .ok_or(Rejected::BadIcmp)?;
        self.path.lower(mtu, host.now);
        self.on_path_changed(host);
        self.recovery.resend_all();
        Ok(())
    }

    /// RFC 4821 §7.7: packets that keep vanishing may be too big for a router that sends no ICMP.
    pub(super) fn suspect_black_hole(&mut self, host: &mut Host) {
        let data: u64 = (self.snd.nxt - self.snd.una).min(self.recovery.mss());
        let lost: u64 = data + self.option_bytes() + u64::from(self.family().headers);
        if self.clocks.timeouts >= BLACK_HOLE_TIMEOUTS
            && let Some(mtu) = self.family().fallback_mtu(lost)
        {
            host.counters.count(Counter::BlackHole);
            self.path.fall_back(mtu, host.now);
            self.update_mss();
        }
    }

    /// Ensemble sharing (RFC 9040 §7). Call it before `progress_at` moves.
    pub(super) fn share_now_and_then(&self, host: &mut Host) {
        let period = |moment: crate::Instant| moment.as_micros() >> SHARING_PERIOD_BITS;
        if period(self.clocks.progress_at) != period(host.now) {
            self.share(false, host);
        }
    }

    pub(super) fn share(&self, is_leaving: bool, host: &mut Host) {
        let controller = &self.recovery.controller;
        let knowledge: Option<Knowledge> =
            self.recovery.rtt.estimate().map(|round_trip| Knowledge {
                peer_mss: self.path.peer_mss(),
                round_trip,
                // The window may have grown far beyond a threshold that was set long ago.
                ssthresh: controller
                    .ssthresh()
                    .filter(|_| self.recovery.has_met_congestion())
                    .map(|ssthresh| ssthresh.max(controller.cwnd() * 3 / 4)),
            });
        host.peers
            .publish(self.tuple.remote, knowledge, is_leaving, host.now);
    }
}
