//! Multicast listener discovery (RFC 3810), so that switches pass neighbour solicitations to us.

use crate::field::Fields;
use crate::ip::{Datagram, Envelope, ICMPV6, Interface};
use crate::link::Class;
use crate::statistics::Reason;
use crate::time::Span;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv6Addr};

pub(super) const QUERY: u8 = 130;
const OLD_REPORT: u8 = 131;
const REPORT: u8 = 143;
const ALL_MLD_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x16);

/// A record that excludes no source. As a change of state it also serves to answer a query.
const CHANGE_TO_EXCLUDE: [u8; 4] = [4, 0, 0, 0];
/// §9.12, with the default intervals.
const OLD_QUERIER_TIME: Span = Span::seconds(260);

impl Interface {
    /// §6.2: reports all our groups, after a random part of the time that the querier allows.
    pub(super) fn on_listener_query(&mut self, datagram: &Datagram<'_>) -> Result<(), Reason> {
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
            self.ipv6.old_querier_until = self.now.after(OLD_QUERIER_TIME);
        }
        // Large codes stand for still larger times, so reading them as they are is never late.
        let delay: u64 = self.random.next() % (u64::from(query.u16_at(4)) + 1);
        self.ipv6
            .reports
            .once_by(self.now.after(Span::millis(delay)));
        self.wake();
        Ok(())
    }

    pub(super) fn report_groups(&mut self) {
        let groups: Vec<Ipv6Addr> = self.ipv6.addresses.groups();
        let mut records: Vec<u8> = Vec::new();
        for &group in &groups {
            if self.now < self.ipv6.old_querier_until {
                self.send_report(group, [OLD_REPORT, 0, 0, 0, 0, 0, 0, 0], &group.octets());
            } else {
                records.extend_from_slice(&CHANGE_TO_EXCLUDE);
                records.extend_from_slice(&group.octets());
            }
        }
        if !records.is_empty() {
            self.send_report(
                ALL_MLD_ROUTERS,
                [REPORT, 0, 0, 0, 0, 0, 0, groups.len() as u8],
                &records,
            );
        }
    }

    fn send_report(&mut self, destination: Ipv6Addr, header: [u8; 8], body: &[u8]) {
        let source: Option<Ipv6Addr> = self.ipv6.addresses.source_for(destination, self.now);
        let source: Ipv6Addr = source
            .filter(Ipv6Addr::is_unicast_link_local)
            .unwrap_or(Ipv6Addr::UNSPECIFIED);
        let envelope: Envelope<'_> = Envelope {
            hop_limit: 1,
            router_alert: true,
            ..Envelope::new(source.into(), destination.into(), ICMPV6)
        };
        self.send_or_drop(Class::Control, &envelope, None, header, body);
    }
}
