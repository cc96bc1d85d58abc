//! Multicast Listener Discovery (MLD, RFC 3810), so that switches pass NDP's solicitations to us.

use crate::datagram::{HeaderFields, ICMPV6, IpDatagram};
use crate::field::Fields;
use crate::ip::{IpLayer, Message};
use crate::link::FrameClass;
use crate::repeat::RepeatTimer;
use crate::secret::Random;
use crate::statistics::Reason;
use crate::time::{Instant, Span};
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv6Addr};

pub(crate) const QUERY: u8 = 130;
const V1_REPORT: u8 = 131;
const V2_REPORT: u8 = 143;
const ALL_MLD_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x16);

/// A record that excludes no source. As a change of state it also serves to answer a query.
const CHANGE_TO_EXCLUDE: [u8; 4] = [4, 0, 0, 0];
/// §9.12, with the default intervals.
const V1_QUERIER_TIME: Span = Span::seconds(260);

pub(crate) struct Mld {
    reports: RepeatTimer,
    /// Until when a querier that speaks only MLDv1 is taken to be present.
    v1_querier_until: Instant,
}

impl Mld {
    pub fn new() -> Self {
        Self {
            reports: RepeatTimer::new(2, Span::seconds(1)),
            v1_querier_until: Instant::ZERO,
        }
    }

    /// Reports our groups without being asked (§6.1).
    pub fn announce(&mut self, now: Instant) {
        self.reports.start(now);
    }

    /// §6.2: reports all our groups, after a random part of the time that the querier allows.
    pub fn on_query(
        &mut self,
        datagram: &IpDatagram<'_>,
        random: &mut Random,
        now: Instant,
    ) -> Result<(), Reason> {
        let (query, rest) = datagram
            .payload
            .split_first_chunk::<24>()
            .ok_or(Reason::IcmpMalformed)?;
        let from_link =
            matches!(datagram.source, IpAddr::V6(source) if source.is_unicast_link_local());
        if !from_link || datagram.hop_limit != 1 || matches!(rest.len(), 1..4) {
            return Err(Reason::DiscoveryInvalid);
        }
        if rest.is_empty() {
            self.v1_querier_until = now.after(V1_QUERIER_TIME);
        }
        // Large codes stand for still larger times, so reading them as they are is never late.
        let delay: u64 = random.next() % (u64::from(query.u16_at(4)) + 1);
        self.reports.once_by(now.after(Span::millis(delay)));
        Ok(())
    }

    pub fn deadline(&self) -> Instant {
        self.reports.deadline()
    }

    /// Sends a report if one is due, and returns when the next is.
    pub fn run_timer(&mut self, ip: &mut IpLayer) -> Instant {
        if self.reports.fire(ip.now) {
            self.report_groups(ip);
        }
        self.deadline()
    }

    fn report_groups(&self, ip: &mut IpLayer) {
        let groups: Vec<Ipv6Addr> = ip.ipv6.addresses.groups();
        let mut records: Vec<u8> = Vec::new();
        for &group in &groups {
            if ip.now < self.v1_querier_until {
                send_report(group, [V1_REPORT, 0, 0, 0, 0, 0, 0, 0], &group.octets(), ip);
            } else {
                records.extend_from_slice(&CHANGE_TO_EXCLUDE);
                records.extend_from_slice(&group.octets());
            }
        }
        if !records.is_empty() {
            let header: [u8; 8] = [V2_REPORT, 0, 0, 0, 0, 0, 0, groups.len() as u8];
            send_report(ALL_MLD_ROUTERS, header, &records, ip);
        }
    }
}

#[cold]
fn send_report(destination: Ipv6Addr, header: [u8; 8], body: &[u8], ip: &mut IpLayer) {
    let source: Option<Ipv6Addr> = ip.ipv6.addresses.source_for(destination, ip.now);
    let source: Ipv6Addr = source
        .filter(Ipv6Addr::is_unicast_link_local)
        .unwrap_or(Ipv6Addr::UNSPECIFIED);
    ip.send_or_drop(&Message {
        class: FrameClass::Control,
        fields: HeaderFields {
            hop_limit: 1,
            router_alert: true,
            ..HeaderFields::new(source.into(), destination.into(), ICMPV6)
        },
        mac: None,
        header,
        body,
    });
}
