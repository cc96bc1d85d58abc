//! Answers to ARP requests and neighbour solicitations.

use super::bytes::{array, be16};
use super::ip::{Datagram, ETHERNET_HEADER, IpHeader, Mac, octets};
use std::net::IpAddr;

const ETHERTYPE_ARP: u16 = 0x0806;
const ARP_REQUEST: u16 = 1;
const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
const SOLICITED_AND_OVERRIDE: u8 = 0x60;

/// The address whose MAC `frame` asks for. Announcements and probes for a duplicate ask for none.
pub fn neighbour_sought(frame: &[u8]) -> Option<IpAddr> {
    question(frame).map(|(_, sought)| sought)
}

/// The answer to `frame`, if it asks for a neighbour, that gives `mac` for whatever was sought.
pub fn answer_neighbour(frame: &[u8], mac: Mac) -> Option<Vec<u8>> {
    let (asker, sought): (IpAddr, IpAddr) = question(frame)?;
    let asker_mac: Mac = array(frame, 6);
    if sought.is_ipv4() {
        let ethernet: Vec<u8> = [&asker_mac[..], &mac, &ETHERTYPE_ARP.to_be_bytes()].concat();
        let reply: [u8; 8] = [0, 1, 8, 0, 6, 4, 0, 2];
        let (sender, target): (Vec<u8>, Vec<u8>) = (octets(sought), octets(asker));
        return Some([&ethernet[..], &reply, &mac, &sender, &asker_mac, &target].concat());
    }
    let start: [u8; 8] = [ADVERTISEMENT, 0, 0, 0, SOLICITED_AND_OVERRIDE, 0, 0, 0];
    let message: Vec<u8> = [&start[..], &octets(sought), &[2, 1], &mac].concat();
    let mut header = IpHeader::new(sought, asker);
    header.ttl = 255;
    Some(Datagram::sealed(header, Datagram::ICMPV6, message).to_frame(mac, asker_mac))
}

/// Who asks, and for whom.
fn question(frame: &[u8]) -> Option<(IpAddr, IpAddr)> {
    let (asker, sought): (IpAddr, IpAddr) = if be16(frame, 12) == ETHERTYPE_ARP {
        let arp: &[u8] = &frame[ETHERNET_HEADER..];
        let address = |at: usize| IpAddr::from(array::<4>(arp, at));
        (be16(arp, 6) == ARP_REQUEST).then(|| (address(14), address(24)))?
    } else {
        let datagram = Datagram::parse(frame)?;
        let message: &[u8] = &datagram.payload;
        (datagram.protocol == Datagram::ICMPV6 && message[0] == SOLICITATION)
            .then(|| (datagram.header.source, array::<16>(message, 8).into()))?
    };
    (!asker.is_unspecified() && asker != sought).then_some((asker, sought))
}
