//! Lines for the serial port that must never hold the app up, such as an access log.
//!
//! The `log` macros wait for the port. These lines are queued instead, and the event loop passes
//! on a few in each turn.

use crate::machine::{self, local::local};
use alloc::collections::VecDeque;
use core::cell::{Cell, RefCell};

const CAPACITY: usize = 64 << 10;
/// A turn starts no new line after this many bytes: each byte costs an exit to the VMM.
const BYTES_PER_TURN: usize = 256;

local! {
    static QUEUE: RefCell<LineQueue> = RefCell::new(LineQueue(VecDeque::new()));
    static DROPPED_LINES: Cell<u64> = Cell::new(0);
}

/// Queues `line` and a line ending. If it does not fit it is dropped whole, and counted.
pub fn try_write_line(line: &[u8]) -> bool {
    let queued: bool = QUEUE.with(|queue| queue.borrow_mut().push(line));
    if !queued {
        DROPPED_LINES.set(DROPPED_LINES.get() + 1);
    }
    queued
}

/// What is left after a turn's writing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Backlog {
    None,
    More,
    PortBusy,
}

pub(crate) fn drain() -> Backlog {
    QUEUE.with(|queue| queue.borrow_mut().drain(machine::console_write))
}

pub(crate) fn dropped_lines() -> u64 {
    DROPPED_LINES.get()
}

pub(crate) fn is_empty() -> bool {
    QUEUE.with(|queue| queue.borrow().0.is_empty())
}

struct LineQueue(VecDeque<u8>);

impl LineQueue {
    fn push(&mut self, line: &[u8]) -> bool {
        let room: usize = CAPACITY - self.0.len();
        if line.len() >= room || self.0.try_reserve_exact(room).is_err() {
            return false;
        }
        self.0.extend(line);
        self.0.push_back(b'\n');
        true
    }

    /// Stops at the end of a line if it can, so that a log message does not land inside one.
    fn drain(&mut self, mut write: impl FnMut(&[u8]) -> usize) -> Backlog {
        let mut written: usize = 0;
        while let Some(piece) = self
            .0
            .as_slices()
            .0
            .split_inclusive(|byte| *byte == b'\n')
            .next()
        {
            let taken: usize = write(piece);
            if taken == 0 {
                return Backlog::PortBusy;
            }
            written += taken;
            let at_line_end: bool = piece[..taken].ends_with(b"\n");
            self.0.drain(..taken);
            if at_line_end && written >= BYTES_PER_TURN {
                return Backlog::More;
            }
        }
        Backlog::None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::vec::Vec;

    #[test]
    fn a_busy_port_loses_whole_lines_and_the_rest_arrive_in_order() {
        let mut queue = LineQueue(VecDeque::new());
        let (mut expected, mut output) = (Vec::new(), Vec::<u8>::new());
        let mut slow_port = |bytes: &[u8]| {
            output.extend(bytes.iter().take(16));
            bytes.len().min(16)
        };
        let mut dropped = 0;
        for number in 0..5000 {
            let line = alloc::format!("{number:99}");
            match queue.push(line.as_bytes()) {
                true => expected.extend(line.bytes().chain([b'\n'])),
                false => dropped += 1,
            }
            match number % 10 {
                9 => assert_eq!(queue.drain(&mut slow_port), Backlog::More),
                _ => assert_eq!(queue.drain(|_| 0), Backlog::PortBusy),
            }
        }
        while queue.drain(&mut slow_port) != Backlog::None {}
        assert!(dropped > 0 && queue.0.capacity() == CAPACITY);
        assert_eq!(output, expected);
    }
}
