//! The Address Resolution Protocol (RFC 826), with announcements (RFC 5227).

use crate::field::{Fields, put};
use crate::ip::Interface;
use crate::link::{Claim, Class, Mac, Packet, ethernet};
use crate::statistics::{Counter, Reason};
use crate::time::{Instant, Span};
use alloc::{vec, vec::Vec};
use core::net::Ipv4Addr;

const LENGTH: usize = 28;
/// Ethernet addresses of six bytes, for IPv4 addresses of four.
const PREAMBLE: [u8; 6] = [0, 1, 0x08, 0x00, 6, 4];
const REQUEST: u16 = 1;
const REPLY: u16 = 2;
const DEFEND_INTERVAL: Span = Span::seconds(10);

impl Interface {
    pub fn on_arp(&mut self, payload: &[u8]) -> Result<(), Reason> {
        let message: &[u8; LENGTH] = payload.first_chunk().ok_or(Reason::ArpMalformed)?;
        let operation: u16 = message.u16_at(6);
        if message.array_at(0) != PREAMBLE || !matches!(operation, REQUEST | REPLY) {
            return Err(Reason::ArpMalformed);
        }
        let (mac, sender): (Mac, Ipv4Addr) = (Mac(message.array_at(8)), message.ipv4_at(14));
        if mac.is_group() || mac == self.mac {
            return Err(Reason::ImpossibleMac);
        }
        if self.ipv4.is_ours(sender) {
            self.defend(sender);
            return Ok(());
        }
        let for_us: bool = self.ipv4.is_ours(message.ipv4_at(24));
        if self.ipv4.is_peer(sender) {
            let claim = Claim {
                solicited: for_us && operation == REPLY,
                creates: for_us,
                ..Claim::of_asker(mac)
            };
            self.learn(sender.into(), claim);
        } else if !sender.is_unspecified() {
            // A host that is checking whether an address is free has none of its own.
            return Err(Reason::ImpossibleSource);
        }
        if for_us && operation == REQUEST {
            self.send_arp(REPLY, Some(mac), sender);
        }
        Ok(())
    }

    pub fn request_arp(&mut self, target: Ipv4Addr, mac: Option<Mac>) {
        self.send_arp(REQUEST, mac, target);
    }

    /// Sends an announcement if one is due, and returns when the next is.
    pub fn run_arp_timer(&mut self) -> Instant {
        if self.ipv4.announcements.fire(self.now)
            && let Some(address) = self.ipv4.ip()
        {
            self.request_arp(address, None);
        }
        self.ipv4.announcements.deadline()
    }

    /// A server keeps its address and says so, but seldom (RFC 5227 §2.4 c).
    fn defend(&mut self, address: Ipv4Addr) {
        self.counts.counters.count(Counter::AddressConflicts);
        if self.now >= self.ipv4.next_defence {
            self.ipv4.next_defence = self.now.after(DEFEND_INTERVAL);
            log::warn!("another host on the link is using {address}");
            self.request_arp(address, None);
        }
    }

    fn send_arp(&mut self, operation: u16, mac: Option<Mac>, target: Ipv4Addr) {
        let Some(ours) = self.ipv4.ip() else {
            return;
        };
        let class: Class = if operation == REPLY {
            Class::Answer
        } else {
            Class::Control
        };
        if !self
            .outbox
            .has_room(class, 1, ethernet::HEADER_LENGTH + LENGTH)
        {
            return self.counts.drops.count(Reason::QueueFull);
        }
        let mut frame: Vec<u8> = vec![0; ethernet::HEADER_LENGTH + LENGTH];
        ethernet::write_header(&mut frame, self.mac, ethernet::ARP);
        ethernet::write_destination(&mut frame, mac.unwrap_or(Mac::BROADCAST));
        let message: &mut [u8] = &mut frame[ethernet::HEADER_LENGTH..];
        put(message, 0, PREAMBLE);
        put(message, 6, operation.to_be_bytes());
        put(message, 8, self.mac.0);
        put(message, 14, ours.octets());
        put(message, 18, mac.unwrap_or_default().0);
        put(message, 24, target.octets());
        self.outbox.push(class, Packet::new(frame, None));
    }
}
