//! The Address Resolution Protocol (ARP, RFC 826), with announcements and defence (RFC 5227).

use crate::field::{Fields, put};
use crate::ip::IpLayer;
use crate::link::{FrameClass, Mac, NeighbourUpdate, QueuedFrame, ethernet};
use crate::repeat::RepeatTimer;
use crate::statistics::{Counter, Reason};
use crate::time::{Instant, Span};
use alloc::{vec, vec::Vec};
use core::net::Ipv4Addr;

const LENGTH: usize = 28;
const FRAME_LENGTH: usize = ethernet::HEADER_LENGTH + LENGTH;
/// Ethernet addresses of six bytes, for IPv4 addresses of four.
const PREAMBLE: [u8; 6] = [0, 1, 0x08, 0x00, 6, 4];
const REQUEST: u16 = 1;
const REPLY: u16 = 2;
const DEFEND_INTERVAL: Span = Span::seconds(10);

pub(crate) struct Arp {
    /// Gratuitous ARP (RFC 5227 §2.3).
    announcements: RepeatTimer,
    /// When a conflict over our address may next be logged and answered.
    next_defence: Instant,
}

impl Arp {
    pub fn new() -> Self {
        Self {
            announcements: RepeatTimer::new(2, Span::seconds(2)),
            next_defence: Instant::ZERO,
        }
    }

    pub fn announce(&mut self, now: Instant) {
        self.announcements.start(now);
    }

    #[cold]
    pub fn receive(&mut self, payload: &[u8], ip: &mut IpLayer) -> Result<(), Reason> {
        let message: &[u8; LENGTH] = payload.first_chunk().ok_or(Reason::ArpMalformed)?;
        let operation: u16 = message.u16_at(6);
        if message.array_at(0) != PREAMBLE || !matches!(operation, REQUEST | REPLY) {
            return Err(Reason::ArpMalformed);
        }
        let (mac, sender): (Mac, Ipv4Addr) = (Mac(message.array_at(8)), message.ipv4_at(14));
        if mac.is_group() || mac == ip.link.mac {
            return Err(Reason::ImpossibleMac);
        }
        if ip.ipv4.is_ours(sender) {
            self.defend(sender, ip);
            return Ok(());
        }
        let for_us: bool = ip.ipv4.is_ours(message.ipv4_at(24));
        if ip.ipv4.is_peer(sender) {
            let update = NeighbourUpdate {
                solicited: for_us && operation == REPLY,
                creates: for_us,
                ..NeighbourUpdate::from_request(mac)
            };
            ip.update_neighbour(sender.into(), update);
        } else if !sender.is_unspecified() {
            // A host that is checking whether an address is free has none of its own.
            return Err(Reason::ImpossibleSource);
        }
        if for_us && operation == REQUEST {
            send(REPLY, sender, Some(mac), ip);
        }
        Ok(())
    }

    /// Sends an announcement if one is due, and returns when the next is.
    pub fn run_timer(&mut self, ip: &mut IpLayer) -> Instant {
        if self.announcements.fire(ip.now)
            && let Some(address) = ip.ipv4.ip()
        {
            request(address, None, ip);
        }
        self.announcements.deadline()
    }

    /// A server keeps its address and says so, but seldom (RFC 5227 §2.4 c).
    fn defend(&mut self, address: Ipv4Addr, ip: &mut IpLayer) {
        ip.counts.counters.count(Counter::AddressConflicts);
        if ip.now >= self.next_defence {
            self.next_defence = ip.now.after(DEFEND_INTERVAL);
            log::warn!("another host on the link is using {address}");
            request(address, None, ip);
        }
    }
}

/// Asks for the Ethernet address of `target`: at `mac`, or else by broadcast.
pub(crate) fn request(target: Ipv4Addr, mac: Option<Mac>, ip: &mut IpLayer) {
    send(REQUEST, target, mac, ip);
}

#[cold]
fn send(operation: u16, target: Ipv4Addr, mac: Option<Mac>, ip: &mut IpLayer) {
    let Some(ours) = ip.ipv4.ip() else {
        return;
    };
    let class: FrameClass = match operation {
        REPLY => FrameClass::Reply,
        _ => FrameClass::Control,
    };
    if !ip.link.queue.try_reserve(class, 1, FRAME_LENGTH) {
        return ip.counts.drops.count(Reason::QueueFull);
    }
    let mut frame: Vec<u8> = vec![0; FRAME_LENGTH];
    ethernet::write_header(&mut frame, ip.link.mac, ethernet::ARP);
    ethernet::write_destination(&mut frame, mac.unwrap_or(Mac::BROADCAST));
    let message: &mut [u8] = &mut frame[ethernet::HEADER_LENGTH..];
    put(message, 0, PREAMBLE);
    put(message, 6, operation.to_be_bytes());
    put(message, 8, ip.link.mac.0);
    put(message, 14, ours.octets());
    put(message, 18, mac.unwrap_or_default().0);
    put(message, 24, target.octets());
    ip.link.queue.push(class, QueuedFrame::new(frame, None));
}
