//! The control plane: the protocols that keep addresses, routes and neighbours up to date, and the
//! timers of everything but TCP.

use crate::arp::Arp;
use crate::datagram::{ErrorCause, HeaderFields, IpDatagram, TCP, UDP};
use crate::dhcp::{self, Change, Transmission};
use crate::icmp::{self, ErrorSender};
use crate::ip::{IpLayer, Message};
use crate::link::{FrameClass, Mac, QueuedFrame, ethernet};
use crate::mld::{self, Mld};
use crate::ndp::{self, Ndp};
use crate::statistics::{Counter, Reason};
use crate::tcp::Tcp;
use crate::time::{Instant, Span};
use crate::transport::LinkProperties;
use crate::{Address, Config, IcmpError, Ipv4Config, Ipv6Config, dhcpv6, resolution, udp};
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr};

pub(crate) struct ControlPlane {
    pub arp: Arp,
    pub errors: ErrorSender,
    ndp: Ndp,
    mld: Mld,
    dhcp: Option<dhcp::Client>,
    /// Made when a router first says that there is a server.
    dhcpv6: Option<dhcpv6::Client>,
    /// No timer but the neighbour cache's is due before this.
    deadline: Instant,
    published: Published,
}

/// The addresses and MTUs as TCP and the caller were last told them.
#[derive(Default)]
struct Published {
    addresses: Vec<Address>,
    links: Option<[LinkProperties; 2]>,
    /// The caller is owed an event.
    addresses_changed: bool,
}

impl ControlPlane {
    pub fn new(config: &Config, now: Instant) -> Self {
        let (mut arp, mut mld): (Arp, Mld) = (Arp::new(), Mld::new());
        if matches!(config.ipv4, Ipv4Config::Static { .. }) {
            arp.announce(now);
        }
        if config.ipv6 != Ipv6Config::Off {
            mld.announce(now);
        }
        Self {
            arp,
            errors: ErrorSender::default(),
            ndp: Ndp::new(config.ipv6, now),
            mld,
            dhcp: (config.ipv4 == Ipv4Config::Dhcp)
                .then(|| dhcp::Client::new(Mac(config.mac), config.mtu, now)),
            dhcpv6: None,
            deadline: now,
            published: Published::default(),
        }
    }

    /// When [`run_timers`](Self::run_timers) is next needed. It can be early.
    #[inline]
    pub fn deadline(&self, ip: &IpLayer) -> Instant {
        self.deadline.min(ip.link.neighbours.deadline())
    }

    pub fn name_servers(&self, now: Instant) -> impl Iterator<Item = IpAddr> {
        let leased = self.dhcp.iter().flat_map(dhcp::Client::name_servers);
        let ipv6 = self.dhcpv6.iter().flat_map(dhcpv6::Client::name_servers);
        (leased.map(IpAddr::V4)).chain(ipv6.chain(self.ndp.name_servers(now)).map(IpAddr::V6))
    }

    /// Brings the deadline forward to `latest`, for a timer that has just been set.
    pub fn schedule(&mut self, latest: Instant) {
        self.deadline = self.deadline.min(latest);
    }

    #[cold]
    pub fn run_timers(&mut self, ip: &mut IpLayer, tcp: &mut Tcp) {
        while let Some(frames) = resolution::run_timers(ip) {
            report_unreachable(&frames, tcp, ip.now);
        }
        if ip.now >= self.deadline {
            self.deadline = (self.run_dhcp_timer(ip))
                .min(self.run_dhcpv6_timer(ip))
                .min(self.arp.run_timer(ip))
                // Switches must know our groups before an answer to DAD's probe can reach us.
                .min(self.mld.run_timer(ip))
                .min(self.ndp.run_timers(ip))
                .min(ip.path_mtus.expire(ip.now))
                .min(self.run_reassembly_timer(ip));
            self.publish(ip, tcp);
        }
    }

    /// Announces our addresses and checks all that was learnt, as the link may be another one now.
    #[cold]
    pub fn reattach(&mut self, ip: &mut IpLayer) {
        self.arp.announce(ip.now);
        self.mld.announce(ip.now);
        self.ndp.reattach(ip.now);
        resolution::reprobe_all(ip);
        if let Some(client) = &mut self.dhcp {
            client.verify_lease(ip.now);
        }
        if let Some(client) = &mut self.dhcpv6 {
            client.verify_lease(ip.now);
        }
        self.schedule(ip.now);
    }

    /// Passes an informational ICMPv6 message of type `kind` to NDP or MLD.
    #[inline(never)]
    #[cold]
    pub fn on_icmpv6(
        &mut self,
        kind: u8,
        datagram: &IpDatagram<'_>,
        fragmented: bool,
        ip: &mut IpLayer,
    ) -> Result<(), Reason> {
        let result: Result<(), Reason> = match kind {
            mld::QUERY => self.mld.on_query(datagram, &mut ip.random, ip.now),
            ndp::ROUTER_ADVERTISEMENT..=ndp::NEIGHBOUR_ADVERTISEMENT => {
                self.ndp.receive(kind, datagram, fragmented, ip)
            }
            _ => Err(Reason::IcmpIgnored),
        };
        self.schedule(self.ndp.deadline().min(self.mld.deadline()));
        result
    }

    pub fn uses_dhcp(&self) -> bool {
        self.dhcp.is_some()
    }

    #[cold]
    pub fn on_dhcp(
        &mut self,
        message: &udp::Message<'_>,
        ip: &mut IpLayer,
        tcp: &mut Tcp,
    ) -> Result<(), Reason> {
        let (Some(client), dhcp::SERVER_PORT) = (&mut self.dhcp, message.source_port) else {
            return Err(Reason::DhcpUnexpected);
        };
        apply_lease(client.receive(message.data, ip.now)?, &mut self.arp, ip);
        self.schedule(ip.now);
        self.publish(ip, tcp);
        Ok(())
    }

    pub fn uses_dhcpv6(&self) -> bool {
        self.dhcpv6.is_some()
    }

    #[cold]
    pub fn on_dhcpv6(
        &mut self,
        message: &udp::Message<'_>,
        ip: &mut IpLayer,
        tcp: &mut Tcp,
    ) -> Result<(), Reason> {
        let client: &mut dhcpv6::Client = self.dhcpv6.as_mut().ok_or(Reason::DhcpUnexpected)?;
        if client.receive(message.data, ip)? {
            // The address is in a solicited-node group of its own.
            self.mld.announce(ip.now);
        }
        self.schedule(ip.now);
        self.publish(ip, tcp);
        Ok(())
    }

    /// Counts time that passed while the clock stood still against the leases.
    #[cold]
    pub fn note_missed_time(&mut self, missed: Span, ip: &mut IpLayer, tcp: &mut Tcp) {
        if let Some(client) = &mut self.dhcp {
            client.note_missed_time(missed);
            apply_lease(client.expire(ip.now), &mut self.arp, ip);
        }
        if let Some(client) = &mut self.dhcpv6 {
            client.note_missed_time(missed, ip);
        }
        self.schedule(ip.now);
        self.publish(ip, tcp);
    }

    /// Passes changes of the addresses and MTUs on to TCP, and notes them for the caller.
    #[cold]
    pub fn publish(&mut self, ip: &IpLayer, tcp: &mut Tcp) {
        let published: &mut Published = &mut self.published;
        let links: [LinkProperties; 2] = [ip.ipv4_link(), ip.ipv6_link()];
        if published.links.replace(links) != Some(links) {
            tcp.set_link(links[0], links[1]);
        }
        let current: Vec<Address> = ip.addresses().collect();
        published.addresses_changed |= current != published.addresses;
        for old in core::mem::replace(&mut published.addresses, current) {
            if !ip.has_address(old.ip) {
                tcp.address_lost(old.ip);
            }
        }
    }

    /// Returns true once after each change of the addresses.
    #[inline]
    pub fn take_address_change(&mut self) -> bool {
        core::mem::take(&mut self.published.addresses_changed)
    }

    fn run_dhcp_timer(&mut self, ip: &mut IpLayer) -> Instant {
        let Some(client) = &mut self.dhcp else {
            return Instant::NEVER;
        };
        apply_lease(client.expire(ip.now), &mut self.arp, ip);
        if let Some(transmission) = client.poll(ip.now, &mut ip.random) {
            send_dhcp(&transmission, ip);
        }
        client.deadline()
    }

    fn run_dhcpv6_timer(&mut self, ip: &mut IpLayer) -> Instant {
        if !self.ndp.is_managed() {
            return Instant::NEVER;
        }
        let client = self
            .dhcpv6
            .get_or_insert_with(|| dhcpv6::Client::new(ip.now));
        client.run_timer(ip)
    }

    fn run_reassembly_timer(&mut self, ip: &mut IpLayer) -> Instant {
        while let Some(first) = ip.reassembler.next_expired(ip.now, &mut ip.counts) {
            if icmp::parse_quote(&first).is_some_and(|quote| ip.has_address(quote.destination)) {
                self.errors.send(&first, ErrorCause::ReassemblyTimeout, ip);
            }
        }
        ip.reassembler.deadline()
    }
}

/// Tells TCP, as an ICMP error would, of its frames whose next hop never answered (RFC 4861 §7.2.2).
fn report_unreachable(frames: &[QueuedFrame], tcp: &mut Tcp, now: Instant) {
    for frame in frames {
        if let Some(quote) = icmp::parse_quote(&frame.header[ethernet::HEADER_LENGTH..])
            && quote.protocol == TCP
        {
            tcp.on_icmp(
                quote.source,
                quote.destination,
                quote.transport,
                IcmpError::Unreachable,
                now,
            );
        }
    }
}

#[cold]
fn apply_lease(change: Option<Change>, arp: &mut Arp, ip: &mut IpLayer) {
    match change {
        Some(Change::Granted(binding)) => {
            ip.counts.counters.count(Counter::DhcpLeases);
            if !ip.ipv4.is_ours(binding.address) {
                arp.announce(ip.now);
            }
            ip.ipv4.bind(binding);
        }
        Some(Change::Lost) => {
            ip.ipv4.unbind();
            *arp = Arp::new();
        }
        None => {}
    }
}

fn send_dhcp(transmission: &Transmission, ip: &mut IpLayer) {
    // A lease need not give a route to its own server.
    let destination: Ipv4Addr = match ip.ipv4.next_hop(transmission.destination) {
        Some(_) => transmission.destination,
        None => Ipv4Addr::BROADCAST,
    };
    ip.send_or_drop(&Message {
        class: FrameClass::Control,
        fields: HeaderFields::new(transmission.source.into(), destination.into(), UDP),
        mac: None,
        header: udp::header(dhcp::CLIENT_PORT, dhcp::SERVER_PORT, &transmission.bytes),
        body: &transmission.bytes,
    });
}
