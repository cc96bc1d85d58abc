//! The same in-process work for either stack, to be run under callgrind:
//! `stack-work eyot|smoltcp CONNECTIONS REQUESTS MEBIBYTES`.
//!
//! A scripted client opens the connections. It then asks for the page, and after that for the large
//! file, one request at a time and on each connection in turn. Every acknowledgment has a turn of its
//! own and the page's connections have been used before, so that the work is the same for any number
//! of connections. Only `counted_turn` is measured: the stack, a canned-reply server, and the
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

    fn fetch(&mut self, file: File, count: usize) {
        let (request, reply): (Vec<u8>, &'static [u8]) = (file.request(false), file.reply().leak());
        for _ in 0..count {
            self.client.request(&request, reply);
            self.run_until_idle();
        }
    }
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let numbers: Vec<usize> = arguments
        .iter()
        .filter_map(|word| word.parse().ok())
        .collect();
    let (server, connections, requests, files): (Box<dyn Server>, usize, usize, usize) =
        match (arguments.first().map(String::as_str), &numbers[..]) {
            (Some("eyot"), &[count @ 1..=50_000, requests, files]) => {
                (Box::new(eyot::Eyot::new()), count, requests, files)
            }
            (Some("smoltcp"), &[count @ 1..=50_000, requests, files]) => {
                (Box::new(smol::new(count)), count, requests, files)
            }
            _ => {
                eprintln!("usage: stack-work eyot|smoltcp CONNECTIONS REQUESTS MEBIBYTES");
                std::process::exit(2);
            }
        };
    let mut work = Work {
        server,
        client: Client::new(),
        wire: Wire::default(),
        now: Duration::ZERO,
    };
    for first in (0..connections).step_by(OPENING) {
        work.client.open(OPENING.min(connections - first));
        work.run_until_idle();
    }
    // This takes the last handshakes, and fills the pools.
    work.fetch(LARGE, 1);
    work.client.rewind();
    work.fetch(PAGE, requests);
    work.client.rewind();
    callgrind::start();
    work.fetch(PAGE, requests);
    callgrind::next_part();
    work.fetch(LARGE, files);
}
