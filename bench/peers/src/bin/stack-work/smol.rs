//! smoltcp on the in-process wire.

use crate::wire::{Outbound, Wire};
use eyot_bench_peers::server::{Server, capabilities};
use smoltcp::phy::{Device, DeviceCapabilities, RxToken, TxToken};
use smoltcp::time::Instant;
use std::slice;
use std::time::Duration;

struct Link<'a> {
    inbound: slice::Iter<'a, Vec<u8>>,
    outbound: &'a mut Outbound,
}

pub fn new(connections: usize) -> Server {
    Server::new(
        &mut Link {
            inbound: [].iter(),
            outbound: &mut Outbound::default(),
        },
        connections,
    )
}

impl crate::wire::Server for Server {
    fn turn(&mut self, now: Duration, wire: &mut Wire) {
        let mut link: Link<'_> = Link {
            inbound: wire.inbound.iter(),
            outbound: &mut wire.outbound,
        };
        Server::turn(
            self,
            Instant::from_micros(now.as_micros() as i64),
            &mut link,
        );
    }

    fn reuse_sockets(&mut self, now: Duration, wire: &mut Wire) {
        wire.inbound.clear();
        crate::wire::Server::turn(self, now, wire);
    }
}

struct Incoming<'a>(&'a [u8]);
struct Outgoing<'a>(&'a mut Outbound);

impl Device for Link<'_> {
    type RxToken<'a>
        = Incoming<'a>
    where
        Self: 'a;
    type TxToken<'a>
        = Outgoing<'a>
    where
        Self: 'a;

    fn receive(&mut self, _: Instant) -> Option<(Incoming<'_>, Outgoing<'_>)> {
        Some((Incoming(self.inbound.next()?), Outgoing(self.outbound)))
    }

    fn transmit(&mut self, _: Instant) -> Option<Outgoing<'_>> {
        Some(Outgoing(self.outbound))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        capabilities()
    }
}

impl RxToken for Incoming<'_> {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(self.0)
    }
}

impl TxToken for Outgoing<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, length: usize, write: F) -> R {
        write(self.0.push(length))
    }
}
