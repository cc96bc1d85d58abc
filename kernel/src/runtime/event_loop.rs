//! The one loop: receive, run tasks, send, and halt when there is nothing to do.
//!
//! Each step is bounded, so a flood of frames cannot keep timers or tasks from their turn, and a
//! busy task cannot keep frames from theirs.

use super::spin::Spin;
use crate::console::{self, Backlog};
use crate::machine::{self, local::local};
use crate::net::{self, SocketLayer};
use crate::nic::Nic;
use crate::time::{Duration, Instant};
use crate::{settings, stop, task};
use core::cell::RefCell;

/// The serial port raises no interrupt, so a busy one is tried again after this long.
const CONSOLE_RETRY: Duration = Duration::from_millis(2);
/// With `busy_poll`, a turn is taken this often, as only a turn sees an interrupt.
const BUSY_POLL_TURN: Duration = Duration::from_millis(1);
/// Reading the clock costs more than polling the NIC.
const POLLS_PER_CLOCK_READ: usize = 32;

local! {
    static SPIN: RefCell<Spin> = RefCell::new(Spin::new(Instant::ZERO));
}

#[inline]
pub(super) fn run() -> ! {
    SPIN.with_borrow_mut(|spin| *spin = Spin::new(machine::now()));
    loop {
        wait_for_work(turn());
    }
}

/// Runs the event loop until `is_done` holds or `deadline` passes, and returns whether it held.
///
/// This is how a blocking call waits: the network and all other tasks go on meanwhile. `is_done`
/// must change nothing, as the guest may halt straight after it. A task may call this, and is
/// itself not polled until the call returns.
pub fn block_until(deadline: Option<Instant>, is_done: impl Fn() -> bool) -> bool {
    task::run_nested(|| {
        loop {
            let next_turn: Option<Instant> = turn();
            if is_done() {
                return true;
            }
            if deadline.is_some_and(|deadline| deadline <= machine::now()) {
                return false;
            }
            wait_for_work(next_turn.into_iter().chain(deadline).min());
        }
    })
}

/// Does one round of work, and never waits. Returns when the console needs the next, if it does.
#[inline]
fn turn() -> Option<Instant> {
    if machine::poll_stop_request() {
        stop::begin(settings().stop_delay);
    }
    let mut now: Instant = machine::now();
    net::with(|layer| layer.receive(now));
    if task::run_turn(now) {
        now = machine::now();
    }
    net::with(|layer| layer.transmit(now));
    match console::drain() {
        Backlog::None => None,
        Backlog::More => Some(now),
        Backlog::PortBusy => Some(now + CONSOLE_RETRY),
    }
}

/// Returns when another turn may have something to do, and at `limit` at the latest.
#[inline]
fn wait_for_work(limit: Option<Instant>) {
    if !task::is_ready() {
        SPIN.with_borrow_mut(|spin| net::with(|layer| idle(layer, spin, limit)));
    }
}

/// Returns when the NIC has work, a deadline has come, or an interrupt has arrived.
#[inline]
fn idle(layer: &mut SocketLayer, spin: &mut Spin, limit: Option<Instant>) {
    if layer.nic.has_work() {
        return;
    }
    let began: Instant = machine::now();
    let deadlines: [Option<Instant>; 3] =
        [layer.next_deadline(began), task::next_deadline(), limit];
    let deadline: Option<Instant> = deadlines.into_iter().flatten().min();
    if deadline.is_some_and(|deadline| deadline <= began) {
        return;
    }
    if settings().busy_poll {
        let end: Instant = began + BUSY_POLL_TURN;
        poll_nic(
            &layer.nic,
            deadline.map_or(end, |deadline| deadline.min(end)),
        );
        return;
    }
    let end: Instant = spin.begin_wait(began);
    match deadline {
        Some(deadline) if deadline <= end => _ = poll_nic(&layer.nic, deadline),
        _ if end > began && poll_nic(&layer.nic, end) => {}
        _ => halt(&mut layer.nic, deadline),
    }
    spin.end_wait(machine::now());
}

#[inline]
fn halt(nic: &mut impl Nic, deadline: Option<Instant>) {
    if !nic.arm_interrupts() {
        machine::wait(deadline);
    }
    nic.disarm_interrupts();
}

/// Spins, and returns whether the NIC has work before `end`.
#[inline]
fn poll_nic(nic: &impl Nic, end: Instant) -> bool {
    while !(0..POLLS_PER_CLOCK_READ).any(|_| nic.has_work()) {
        if machine::now() >= end {
            return false;
        }
    }
    true
}
