//! The same in-process work for either stack, to be run under callgrind:
//! `stack-work eyot|smoltcp WORK CONNECTIONS COUNT`.
//!
//! A scripted client opens the connections, and then does `COUNT` of:
//!
//! - `pages`: a request for the page, on each connection in turn;
//! - `batches`: 32 such requests at once;
//! - `files`: a request for the large file;
//! - `lives`: a new connection, on which the server answers one request and closes.
//!
//! All that the client has to send at one moment is one turn of the server. The work is done once
//! before it is counted. Only `counted_turn` is measured: the stack, a canned-reply server, and the
//! writing of whole frames with their checksums.

#![deny(unsafe_code)]

mod callgrind;
mod client;
mod eyot;
mod smol;
mod wire;

use client::Client;
use eyot_bench_peers::canned::{File, LARGE, PAGE};
use std::hint::black_box;
use std::time::Duration;
use wire::{Server, Wire};

/// The time between turns, and between those in which the server had nothing to send.
const BUSY_STEP: Duration = Duration::from_micros(20);
const IDLE_STEP: Duration = Duration::from_millis(1);
const MAX_TURNS: usize = 100_000;
/// How many connections are opened at once; it is within any listener's backlog.
const OPENING: usize = 500;
const BATCH: usize = 32;

struct Work {
    server: Box<dyn Server>,
    client: Client,
    wire: Wire,
    now: Duration,
}

#[inline(never)]
fn counted_turn(server: &mut dyn Server, now: Duration, wire: &mut Wire) {
    server.turn(now, wire);
    // Without this the call above would be a jump, and callgrind would see no return.
    black_box(now);
}

impl Work {
    /// Takes turns until the client waits for nothing.
    fn run_until_idle(&mut self) {
        for _ in 0..MAX_TURNS {
            self.wire.inbound = self.client.take_frames();
            counted_turn(&mut *self.server, self.now, &mut self.wire);
            self.now += if self.wire.outbound.used == 0 {
                IDLE_STEP
            } else {
                BUSY_STEP
            };
            self.client.receive(self.wire.outbound.drain(), self.now);
            if self.client.is_idle() {
                return;
            }
        }
        panic!("the server has stopped answering");
    }

    fn open(&mut self, connections: usize) {
        for first in (0..connections).step_by(OPENING) {
            self.client.open(OPENING.min(connections - first));
            self.run_until_idle();
        }
        // This takes the last handshakes, and fills the pools.
        self.fetch(LARGE, 1, 1);
    }

    fn fetch(&mut self, file: File, count: usize, at_once: usize) {
        let (request, reply): (Vec<u8>, &'static [u8]) = (file.request(false), file.reply().leak());
        self.client.rewind();
        for _ in 0..count {
            (0..at_once).for_each(|_| self.client.request(&request, reply));
            self.run_until_idle();
        }
    }

    fn fetch_and_close(&mut self, count: usize) {
        let (request, reply): (Vec<u8>, &'static [u8]) = (PAGE.request(true), PAGE.reply().leak());
        for _ in 0..count {
            self.client.request_and_close(&request, reply);
            self.run_until_idle();
            self.server.reuse_sockets(self.now, &mut self.wire);
        }
    }
}

fn run(arguments: &[String]) -> Option<()> {
    let [stack, kind, connections, count] = arguments else {
        return None;
    };
    let (connections, count): (usize, usize) = (connections.parse().ok()?, count.parse().ok()?);
    let measured: fn(&mut Work, usize) = match (kind.as_str(), connections) {
        ("pages", 1..=50_000) => |work, count| work.fetch(PAGE, count, 1),
        ("batches", BATCH..=50_000) => |work, count| work.fetch(PAGE, count, BATCH),
        ("files", 1..=50_000) => |work, count| work.fetch(LARGE, count, 1),
        ("lives", 0) => Work::fetch_and_close,
        _ => return None,
    };
    let mut work = Work {
        server: match stack.as_str() {
            "eyot" => Box::new(eyot::Eyot::new()),
            "smoltcp" => Box::new(smol::new(connections.max(1))),
            _ => return None,
        },
        client: Client::new(),
        wire: Wire::default(),
        now: Duration::ZERO,
    };
    if connections > 0 {
        work.open(connections);
    }
    measured(&mut work, count);
    callgrind::start();
    measured(&mut work, count);
    Some(())
}

fn main() {
    if run(&std::env::args().skip(1).collect::<Vec<String>>()).is_none() {
        eprintln!("usage: stack-work eyot|smoltcp pages|batches|files|lives CONNECTIONS COUNT");
        std::process::exit(2);
    }
}
