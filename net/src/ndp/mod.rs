//! The Neighbour Discovery Protocol (NDP, RFC 4861), with DAD and SLAAC (RFC 4862).

mod message;
mod neighbours;
mod routers;

pub(crate) use message::{NEIGHBOUR_ADVERTISEMENT, ROUTER_ADVERTISEMENT, is_dad_message};
pub(crate) use neighbours::solicit;

use crate::Ipv6Config;
use crate::datagram::IpDatagram;
use crate::ip::IpLayer;
use crate::ipv6::addresses::DadStep;
use crate::repeat::RepeatTimer;
use crate::statistics::Reason;
use crate::time::{Instant, Span};
use message::{NEIGHBOUR_SOLICITATION, NdpMessage};
use neighbours::Finding;
use routers::RouterDiscovery;

pub(crate) struct Ndp {
    routers: RouterDiscovery,
    /// Unsolicited advertisements of our addresses (§7.2.6).
    announcements: RepeatTimer,
    deadline: Instant,
}

impl Ndp {
    pub fn new(config: Ipv6Config, now: Instant) -> Self {
        Self {
            routers: RouterDiscovery::new(config, now),
            announcements: RepeatTimer::new(2, Span::seconds(2)),
            deadline: now,
        }
    }

    pub fn name_servers(&self, now: Instant) -> impl Iterator<Item = core::net::Ipv6Addr> {
        self.routers.name_servers(now)
    }

    /// Whether a router has said to ask DHCPv6 for an address.
    pub fn is_managed(&self) -> bool {
        self.routers.is_managed()
    }

    /// Announces our addresses and solicits routers, as the link may be another one now.
    pub fn reattach(&mut self, now: Instant) {
        self.announcements.start(now);
        self.routers.solicit(now);
        self.deadline = now;
    }

    /// Takes a message of type `kind`, from [`ROUTER_ADVERTISEMENT`] to [`NEIGHBOUR_ADVERTISEMENT`].
    pub fn receive(
        &mut self,
        kind: u8,
        datagram: &IpDatagram<'_>,
        fragmented: bool,
        ip: &mut IpLayer,
    ) -> Result<(), Reason> {
        let message: NdpMessage<'_> = NdpMessage::parse(datagram, fragmented)?;
        let finding: Option<Finding> = match kind {
            NEIGHBOUR_SOLICITATION => neighbours::on_solicitation(&message, ip)?,
            NEIGHBOUR_ADVERTISEMENT => neighbours::on_advertisement(&message, ip)?,
            _ => {
                let fitted: bool = self.routers.on_advertisement(&message, ip)?;
                self.deadline = ip.now;
                return fitted.then_some(()).ok_or(Reason::DiscoveryTableFull);
            }
        };
        match finding {
            Some(Finding::Duplicate(address)) => neighbours::withdraw(address, ip),
            Some(Finding::NotRouter(address)) if self.routers.is_learnt(address, &ip.ipv6) => {
                ip.ipv6.routes.set_router(address, ip.now);
            }
            _ => return Ok(()),
        }
        self.deadline = ip.now;
        Ok(())
    }

    /// When [`run_timers`](Self::run_timers) is next needed.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Sends what is due, removes what has expired, and returns the new deadline.
    pub fn run_timers(&mut self, ip: &mut IpLayer) -> Instant {
        if self.announcements.fire(ip.now) {
            for address in ip.ipv6.addresses.confirmed() {
                neighbours::announce(address, ip);
            }
        }
        while let Some(step) = ip.ipv6.addresses.next_dad_step(ip.now) {
            match step {
                DadStep::Probe(address) => neighbours::send_dad_probe(address, ip),
                DadStep::Confirmed(address) => neighbours::announce(address, ip),
            }
        }
        self.deadline = (self.routers.run_timer(ip))
            .min(ip.ipv6.routes.expire(ip.now))
            .min(ip.ipv6.addresses.deadline(ip.now))
            .min(self.announcements.deadline());
        self.deadline
    }
}
