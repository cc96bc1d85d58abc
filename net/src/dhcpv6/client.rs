//! The client's exchanges (RFC 8415 §18.2).

use super::lease::{Association, Lease};
use super::message::{ADVERTISE, Kind, REPLY, Reply, Request, option, status};
use super::{CLIENT_PORT, SERVER_PORT};
use crate::backoff::BackoffTimer;
use crate::datagram::{HeaderFields, UDP};
use crate::ip::{IpLayer, Message};
use crate::ipv6::addresses::{self, LINK_LOCAL_PREFIX};
use crate::link::FrameClass;
use crate::statistics::{Counter, Reason};
use crate::time::{Instant, Span};
use crate::udp;
use alloc::vec::Vec;
use core::net::Ipv6Addr;

const ALL_SERVERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 2);
/// The longest wait between solicitations, unless a server names another (§21.24).
const SOL_MAX_RT: Span = Span::seconds(3600);
/// Keeps a server that refuses its own offers from being asked without pause (§14.1).
const RESTART_DELAY: Span = Span::seconds(1);
const MAX_NAME_SERVERS: usize = 3;

pub(crate) struct Client {
    /// The exchange that is under way, or that begins when the timer first fires.
    kind: Kind,
    timer: BackoffTimer,
    /// The messages sent in this exchange.
    attempts: u8,
    began: Instant,
    transaction: [u8; 3],
    sol_max_rt: Span,
    /// The DUID of the server that made the offer or the lease.
    server: Vec<u8>,
    /// The address that messages name: offered, leased or declined.
    address: Ipv6Addr,
    lease: Option<Lease>,
    name_servers: Vec<u8>,
}

impl Client {
    pub fn new(now: Instant) -> Self {
        let mut client = Self {
            kind: Kind::Solicit,
            timer: BackoffTimer::STOPPED,
            attempts: 0,
            began: now,
            transaction: [0; 3],
            sol_max_rt: SOL_MAX_RT,
            server: Vec::new(),
            address: Ipv6Addr::UNSPECIFIED,
            lease: None,
            name_servers: Vec::new(),
        };
        client.begin(Kind::Solicit, now);
        client
    }

    pub fn name_servers(&self) -> impl Iterator<Item = Ipv6Addr> {
        let servers = self.name_servers.as_chunks().0.iter().copied();
        servers
            .map(Ipv6Addr::from_octets)
            .filter(|ip| !(ip.is_multicast() || ip.is_unspecified() || ip.is_loopback()))
    }

    /// Asks again at once, as the link may be another one now (§18.2.12).
    pub fn verify_lease(&mut self, now: Instant) {
        self.begin(self.lease.map_or(Kind::Solicit, |_| Kind::Confirm), now);
    }

    /// Counts time that passed while our clock stood still.
    pub fn note_missed_time(&mut self, missed: Span, ip: &mut IpLayer) {
        if let Some(mut lease) = self.lease {
            lease.age(missed);
            self.hold(lease, ip);
            self.check_lease(ip);
        }
    }

    /// Sends what is due, and returns when more may be.
    #[inline(never)]
    #[cold]
    pub fn run_timer(&mut self, ip: &mut IpLayer) -> Instant {
        self.check_lease(ip);
        if ip.now >= self.timer.deadline() {
            self.give_up_if_unanswered(ip);
        }
        if self.timer.fire(ip.now, &mut ip.random) {
            self.send(ip);
        }
        let limit: Instant = match (self.lease, self.kind) {
            (Some(lease), Kind::Renew) => lease.rebind_at.min(lease.valid_until),
            (Some(lease), _) => lease.valid_until,
            (None, _) => Instant::NEVER,
        };
        self.timer.deadline().min(limit)
    }

    /// Takes a server's message, and returns whether it brought a new address.
    pub fn receive(&mut self, bytes: &[u8], ip: &mut IpLayer) -> Result<bool, Reason> {
        let reply: Reply<'_> = Reply::parse(bytes).ok_or(Reason::DhcpMalformed)?;
        if self.attempts == 0 || reply.transaction != self.transaction || !reply.is_for(ip.link.mac)
        {
            return Err(Reason::DhcpUnexpected);
        }
        self.note_sol_max_rt(&reply);
        let is_rapid: bool = reply.options.get(option::RAPID_COMMIT).is_some();
        match (self.kind, reply.kind, reply.options.status()) {
            (Kind::Solicit, ADVERTISE, _) => self.on_advertise(&reply, ip)?,
            (Kind::Solicit, REPLY, _) if !is_rapid => return Err(Reason::DhcpUnexpected),
            (Kind::Decline, REPLY, _) | (_, REPLY, status::NOT_ON_LINK) => self.restart(ip),
            (Kind::Confirm, REPLY, status::SUCCESS) => self.await_renewal(ip.now),
            (_, REPLY, status::SUCCESS) => return self.on_reply(&reply, ip),
            _ => return Err(Reason::DhcpUnexpected),
        }
        Ok(false)
    }

    /// §7.6 gives each exchange its first and longest waits.
    #[inline(never)]
    #[cold]
    fn begin(&mut self, kind: Kind, at: Instant) {
        let (first, longest): (u64, Span) = match kind {
            Kind::Solicit => (1, self.sol_max_rt),
            Kind::Request | Kind::Decline => (1, Span::seconds(30)),
            Kind::Confirm => (1, Span::seconds(4)),
            Kind::Renew | Kind::Rebind => (10, Span::seconds(600)),
        };
        (self.kind, self.attempts) = (kind, 0);
        self.timer = BackoffTimer::new(at, Span::seconds(first), longest);
    }

    fn await_renewal(&mut self, now: Instant) {
        self.begin(Kind::Renew, self.lease.map_or(now, |lease| lease.renew_at));
    }

    #[inline(never)]
    #[cold]
    fn restart(&mut self, ip: &mut IpLayer) {
        self.drop_lease(ip);
        self.begin(Kind::Solicit, ip.now.after(RESTART_DELAY));
    }

    #[inline(never)]
    #[cold]
    fn drop_lease(&mut self, ip: &mut IpLayer) {
        if let Some(Lease { address, .. }) = self.lease.take() {
            log::warn!("the DHCPv6 lease of {address} has ended");
            ip.ipv6.addresses.remove(address);
            self.name_servers.clear();
        }
    }

    /// Gives the address the lease's lifetimes. Returns false if there is no room for it.
    #[inline(never)]
    #[cold]
    fn hold(&mut self, lease: Lease, ip: &mut IpLayer) -> bool {
        let addresses = &mut ip.ipv6.addresses;
        let fitted: bool = addresses.lease(
            lease.address,
            lease.preferred_until,
            lease.valid_until,
            ip.now,
        );
        if fitted {
            (self.lease, self.address) = (Some(lease), lease.address);
            self.await_renewal(ip.now);
        }
        fitted
    }

    #[inline(never)]
    #[cold]
    fn check_lease(&mut self, ip: &mut IpLayer) {
        let Some(lease) = self.lease else {
            return;
        };
        if ip.now >= lease.valid_until {
            self.restart(ip);
        } else if !ip.ipv6.addresses.is_ours(lease.address) {
            // DAD has found the address taken (§18.2.8).
            self.drop_lease(ip);
            self.begin(Kind::Decline, ip.now);
        } else if self.kind == Kind::Renew && ip.now >= lease.rebind_at {
            self.begin(Kind::Rebind, ip.now);
        }
    }

    /// §7.6: REQ_MAX_RC, DEC_MAX_RC, and the messages that fit CNF_MAX_RD.
    fn give_up_if_unanswered(&mut self, ip: &mut IpLayer) {
        match (self.kind, self.attempts, self.lease) {
            (Kind::Request, 10.., None) | (Kind::Decline, 4.., _) => self.restart(ip),
            (Kind::Request, 10.., Some(_)) => self.begin(Kind::Rebind, ip.now),
            (Kind::Confirm, 4.., Some(lease)) if ip.now >= lease.rebind_at => {
                self.begin(Kind::Rebind, ip.now)
            }
            (Kind::Confirm, 4.., _) => self.await_renewal(ip.now),
            _ => {}
        }
    }

    fn send(&mut self, ip: &mut IpLayer) {
        if self.attempts == 0 {
            let [a, b, c, ..] = ip.random.next().to_le_bytes();
            (self.transaction, self.began) = ([a, b, c], ip.now);
        }
        self.attempts = self.attempts.saturating_add(1);
        let elapsed: u64 = ip.now.since(self.began).as_micros() / 10_000;
        let request = Request {
            kind: self.kind,
            transaction: self.transaction,
            elapsed: elapsed.try_into().unwrap_or(u16::MAX),
            mac: ip.link.mac,
            server: &self.server,
            address: self.address,
        };
        let bytes: Vec<u8> = request.to_bytes();
        let source: Ipv6Addr = addresses::from_mac(LINK_LOCAL_PREFIX, ip.link.mac);
        if ip.ipv6.addresses.is_ours(source) {
            ip.send_or_drop(&Message {
                class: FrameClass::Control,
                fields: HeaderFields::new(source.into(), ALL_SERVERS.into(), UDP),
                mac: None,
                header: udp::header(CLIENT_PORT, SERVER_PORT, &bytes),
                body: &bytes,
            });
        }
    }

    fn note_sol_max_rt(&mut self, reply: &Reply<'_>) {
        if let Some(&[a, b, c, d]) = reply.options.get(option::SOL_MAX_RT)
            && let seconds @ 60..=86_400 = u32::from_be_bytes([a, b, c, d])
        {
            self.sol_max_rt = Span::seconds(seconds.into());
            if self.kind == Kind::Solicit {
                self.timer.set_max_interval(self.sol_max_rt);
            }
        }
    }

    /// The first offer is taken: waiting for a preferred server would delay every boot.
    fn on_advertise(&mut self, reply: &Reply<'_>, ip: &IpLayer) -> Result<(), Reason> {
        let offer: Option<Lease> =
            Association::find(reply.options).and_then(|association| self.choose(&association, ip));
        self.address = offer.ok_or(Reason::DhcpUnexpected)?.address;
        replace(&mut self.server, reply.server);
        self.begin(Kind::Request, ip.now);
        Ok(())
    }

    /// §18.2.10.1. Returns whether the address is a new one.
    fn on_reply(&mut self, reply: &Reply<'_>, ip: &mut IpLayer) -> Result<bool, Reason> {
        let association = Association::find(reply.options).ok_or(Reason::DhcpUnexpected)?;
        let Some(lease) = self.choose(&association, ip) else {
            return self.on_refusal(reply, &association, ip).map(|()| false);
        };
        let is_new: bool = self.lease.is_none_or(|old| old.address != lease.address);
        if is_new {
            self.drop_lease(ip);
        }
        if !self.hold(lease, ip) {
            self.restart(ip);
            return Err(Reason::DiscoveryTableFull);
        }
        ip.counts.counters.count(Counter::DhcpLeases);
        replace(&mut self.server, reply.server);
        if let Some(servers) = reply.options.get(option::NAME_SERVERS) {
            replace(
                &mut self.name_servers,
                &servers[..servers.len().min(16 * MAX_NAME_SERVERS)],
            );
        }
        Ok(is_new)
    }

    /// A reply that leases nothing.
    fn on_refusal(
        &mut self,
        reply: &Reply<'_>,
        association: &Association<'_>,
        ip: &mut IpLayer,
    ) -> Result<(), Reason> {
        let has_expired: bool = association.options.get(option::IA_ADDRESS).is_some();
        match (self.kind, association.options.status()) {
            (Kind::Renew | Kind::Rebind, status::NO_BINDING) => {
                replace(&mut self.server, reply.server);
                self.begin(Kind::Request, ip.now);
            }
            (Kind::Solicit, _) => return Err(Reason::DhcpUnexpected),
            (Kind::Renew | Kind::Rebind, _) if !has_expired => return Err(Reason::DhcpUnexpected),
            _ => self.restart(ip),
        }
        Ok(())
    }

    /// The address that we hold if it is still on offer, or else the first that we could use.
    #[inline(never)]
    #[cold]
    fn choose(&self, association: &Association<'_>, ip: &IpLayer) -> Option<Lease> {
        let is_held = |address: Ipv6Addr| self.lease.is_some_and(|lease| lease.address == address);
        let is_usable =
            |address: Ipv6Addr| ip.ipv6.is_peer(address) && !address.is_unicast_link_local();
        (association.lease(&is_held, ip.now)).or_else(|| association.lease(&is_usable, ip.now))
    }
}

#[inline(never)]
#[cold]
fn replace(stored: &mut Vec<u8>, bytes: &[u8]) {
    *stored = bytes.to_vec();
}
