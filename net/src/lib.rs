//! A TCP/IP stack, from Ethernet to TCP, that does no I/O and reads no clock.
//!
//! Frames and the time go into a [`Stack`]; frames, [`Event`]s and one deadline come out. It has
//! IPv4 and IPv6, ARP, NDP and MLD, DHCP, DHCPv6 and SLAAC, ICMP, UDP and [`tcp`]. It needs
//! `alloc` but not `std`, and has no `unsafe`. Given the same seed and the same calls it does the
//! same things, so it runs in virtual time as well as on hardware.
//!
//! # The calling contract
//!
//! A caller goes round one loop:
//!
//! 1. Give each frame that has arrived to [`Stack::receive`].
//! 2. Take each [`Event`] from [`Stack::next_event`], and use the socket that it names.
//! 3. Call [`Stack::poll`]. Timers run and frames are sent only here, so one acknowledgment
//!    covers a batch of frames, and rides on the reply if there is one.
//! 4. If the poll raised no event, sleep until a frame arrives, [`Stack::next_deadline`] passes,
//!    or a [`Device`] that was full has room.
//!
//! No call blocks. One that cannot progress returns [`Error::WouldBlock`], and an event says when
//! to try again. Events mark changes, so read or accept until that error before you wait.
//!
//! ```
//! use eyot_net::{Config, Device, Event, Frame, Instant, Ipv4Config, Received, Stack};
//! use std::net::Ipv4Addr;
//!
//! /// One direction of a cable.
//! #[derive(Default)]
//! struct Wire(Vec<Vec<u8>>);
//!
//! impl Device for Wire {
//!     fn has_room(&mut self) -> bool {
//!         true
//!     }
//!
//!     fn transmit(&mut self, frame: &Frame<'_>) {
//!         self.0.push(frame.to_vec());
//!     }
//! }
//!
//! fn host(number: u8) -> Stack {
//!     let mut config = Config::new([2, 0, 0, 0, 0, number]);
//!     let address = Ipv4Addr::new(192, 0, 2, number);
//!     config.ipv4 = Ipv4Config::Static { address, prefix: 24, gateway: None };
//!     Stack::new(config, [number; 32], Instant::ZERO) // A real seed must be random.
//! }
//!
//! let now = Instant::ZERO;
//! let (mut client, mut server) = (host(1), host(2));
//! let (sender, receiver) = (client.udp_bind(None, 0)?, server.udp_bind(None, 7)?);
//! client.udp_send(sender, b"hello", ([192, 0, 2, 2], 7).into(), None)?;
//!
//! let mut wire = Wire::default();
//! let mut buffer = [0; 5];
//! for _ in 0..2 {
//!     // The first round trip is ARP's.
//!     client.poll(now, &mut wire);
//!     wire.0.drain(..).for_each(|frame| server.receive(&frame, Received::default(), now));
//!     while let Some(event) = server.next_event() {
//!         if event == Event::Datagram(receiver) {
//!             server.udp_receive(receiver, &mut buffer)?;
//!         }
//!     }
//!     server.poll(now, &mut wire);
//!     wire.0.drain(..).for_each(|frame| client.receive(&frame, Received::default(), now));
//! }
//! assert_eq!(&buffer, b"hello");
//! # Ok::<(), eyot_net::Error>(())
//! ```
//!
//! `examples/tap.rs` is a TCP echo server on a Linux tap device.
//!
//! # Memory
//!
//! [`Config::memory`] is one budget for connections, buffers and queues, and everything that a
//! peer can make the stack hold has a bound derived from it. Running out sheds load, and every
//! drop is counted in [`Stack::drops`].

#![no_std]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;
#[cfg(test)]
extern crate std;

mod address;
mod arp;
mod backoff;
mod buffer;
mod checksum;
mod config;
mod control;
mod counters;
mod datagram;
mod device;
mod dhcp;
mod dhcpv6;
mod error;
mod field;
mod icmp;
mod ip;
mod ipv4;
mod ipv6;
mod link;
mod lru;
mod memory;
mod mld;
mod ndp;
mod quota;
mod repeat;
mod resolution;
mod secret;
mod stack;
mod statistics;
pub mod tcp;
mod time;
mod transport;
mod udp;

pub use address::Address;
pub use buffer::Chunk;
pub use config::{Config, Ipv4Config, Ipv6Config};
pub use device::{ChecksumRequest, Device, Frame, Offloads, Received, SegmentationRequest};
pub use error::Error;
pub use memory::MemoryUse;
pub use stack::{Event, Stack};
pub use time::Instant;
pub use transport::{IcmpError, SourceRoute};
pub use udp::{Datagram, UdpId};
