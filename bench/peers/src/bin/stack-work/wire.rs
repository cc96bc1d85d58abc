//! The in-process wire between the client and either stack.

use eyot_bench_peers::server::FRAME_BYTES;
use std::time::Duration;

/// Frames on their way to the server and from it.
#[derive(Default)]
pub struct Wire {
    pub inbound: Vec<Vec<u8>>,
    pub outbound: Outbound,
}

/// Buffers that are reused, as a card's are.
#[derive(Default)]
pub struct Outbound {
    buffers: Vec<([u8; FRAME_BYTES], usize)>,
    pub used: usize,
}

impl Outbound {
    pub fn push(&mut self, length: usize) -> &mut [u8] {
        if self.used == self.buffers.len() {
            self.buffers.push(([0; FRAME_BYTES], 0));
        }
        let (buffer, filled) = &mut self.buffers[self.used];
        (*filled, self.used) = (length, self.used + 1);
        &mut buffer[..length]
    }

    pub fn drain(&mut self) -> impl Iterator<Item = &[u8]> {
        let used: usize = std::mem::take(&mut self.used);
        self.buffers[..used]
            .iter()
            .map(|(buffer, length)| &buffer[..*length])
    }
}

pub trait Server {
    /// Takes all inbound frames, answers requests, and sends what it can.
    fn turn(&mut self, now: Duration, wire: &mut Wire);

    /// Makes a socket that has closed listen again. It is not counted.
    fn reuse_sockets(&mut self, _now: Duration, _wire: &mut Wire) {}
}
