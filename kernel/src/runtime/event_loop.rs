//! The one loop: receive, run tasks, send, and halt when there is nothing to do.
//!
//! Each step is bounded, so a flood of frames cannot keep timers or tasks from their turn, and a
//! busy task cannot keep frames from theirs.

use super::spin::Spin;
use crate::console::{self, Backlog};
use crate::net::{self, Interface};
use crate::time::{Duration, Instant};
use crate::{machine, settings, stop, task};

/// The serial port raises no interrupt, so a busy one is tried again after this long.
const CONSOLE_RETRY: Duration = Duration::from_millis(2);
/// Reading the clock costs more than looking at the NIC.
const LOOKS_PER_CLOCK_READ: usize = 32;

pub(super) fn run() -> ! {
    let mut spin = Spin::new(machine::now());
    loop {
        let now: Instant = turn();
        let console_retry: Option<Instant> = match console::drain() {
            Backlog::None => None,
            Backlog::More => continue,
            Backlog::PortBusy => Some(now + CONSOLE_RETRY),
        };
        if !task::is_ready() {
            net::with(|interface| idle(interface, &mut spin, console_retry));
        }
    }
}

/// Does one round of work, and returns the latest time that it read.
fn turn() -> Instant {
    if machine::stop_requested() {
        stop::begin(settings().stop_delay);
    }
    let mut now: Instant = machine::now();
    net::with(|interface| interface.receive(now));
    if task::run_turn(now) {
        now = machine::now();
    }
    net::with(|interface| interface.transmit(now));
    now
}

/// Returns when the NIC has work, a deadline has come, or an interrupt has arrived.
fn idle(interface: &mut Interface, spin: &mut Spin, console_retry: Option<Instant>) {
    if interface.nic.has_work() {
        return;
    }
    let began: Instant = machine::now();
    let deadlines: [Option<Instant>; 3] = [
        interface.next_deadline(began),
        task::next_deadline(),
        console_retry,
    ];
    let deadline: Option<Instant> = deadlines.into_iter().flatten().min();
    if deadline.is_some_and(|deadline| deadline <= began) {
        return;
    }
    let end: Instant = spin.begin_wait(began);
    match deadline {
        Some(deadline) if deadline <= end => _ = watch(interface, deadline),
        _ if end > began && watch(interface, end) => {}
        _ => halt(interface, deadline),
    }
    spin.end_wait(machine::now());
}

fn halt(interface: &mut Interface, deadline: Option<Instant>) {
    if !interface.nic.arm_interrupts() {
        machine::wait(deadline);
    }
    interface.nic.disarm_interrupts();
}

/// Returns whether the NIC has work before `end`.
fn watch(interface: &Interface, end: Instant) -> bool {
    while !(0..LOOKS_PER_CLOCK_READ).any(|_| interface.nic.has_work()) {
        if machine::now() >= end {
            return false;
        }
    }
    true
}
