//! The NIC and the stack joined together, and the way from a socket call to them.

use super::listener::Queue;
use super::memory::{Budget, heap_is_low};
use super::options::stack_config;
use super::waiters::{Source, Waiters};
use crate::machine::{self, local::local};
use crate::runtime::entropy;
use crate::virtio::{Nic, NicEvent};
use crate::{Result, task};
use alloc::vec::Vec;
use core::cell::RefCell;
use core::task::{Context, Poll, ready};
use core::time::Duration;
use eyot_net::tcp::ListenerId;
use eyot_net::{Error, Event, Instant, Stack};

/// The most frames that are taken before timers and tasks get their turn. With few, the host is
/// already delivering the first replies while the guest works on the next.
const FRAMES_PER_TURN: usize = 32;
/// The stack sheds only what has been stalled for a while, so a shortage is put to it again.
const SHORTAGE_RETRY: Duration = Duration::from_millis(100);

pub(crate) struct Interface {
    pub nic: Nic,
    pub stack: Stack,
    pub(super) budget: Budget,
    pub(super) waiters: Waiters,
    /// The app's listeners.
    pub(super) listeners: Vec<(ListenerId, Queue)>,
    /// The connections that are in the app's hands.
    pub(super) streams: usize,
    pub(super) announced: bool,
    /// A listener waits for [`Source::Memory`].
    pub(super) starved: bool,
}

local! {
    static INTERFACE: RefCell<Option<Interface>> = RefCell::new(None);
}

/// Finds the NIC and starts the stack, or ends the VM with the reason why not.
pub(crate) fn start() {
    let nic = Nic::find().unwrap_or_else(|error| machine::fail(error));
    log::info!("{nic}");
    let mac: [u8; 6] = nic.mac().unwrap_or_else(|| local_mac(entropy::seed()));
    let budget = Budget::new();
    let config: eyot_net::Config = stack_config(&nic, mac, budget.limit());
    let mut stack = Stack::new(config, entropy::seed(), machine::now());
    stack.watch_heap(heap_is_low);
    if !nic.link_up() {
        log::warn!("the link is down");
        stack.set_link_up(false, machine::now());
    }
    let interface = Interface {
        nic,
        stack,
        budget,
        waiters: Waiters::new(),
        listeners: Vec::new(),
        streams: 0,
        announced: false,
        starved: false,
    };
    INTERFACE.with(|slot| slot.replace(Some(interface)));
}

/// A unicast address, marked as locally administered.
fn local_mac([a, b, c, d, e, f, ..]: [u8; 32]) -> [u8; 6] {
    [a & 0xFC | 0x02, b, c, d, e, f]
}

#[inline]
pub(crate) fn with<R>(action: impl FnOnce(&mut Interface) -> R) -> R {
    INTERFACE.with(|slot| {
        action(
            slot.borrow_mut()
                .as_mut()
                .expect("sockets need a booted image"),
        )
    })
}

/// Makes a call that may block, and if it would, has the task woken when `source` changes.
#[inline]
pub(super) fn poll<T>(
    source: Source,
    context: &Context<'_>,
    call: impl FnOnce(&mut Interface) -> Result<T, Error>,
) -> Poll<Result<T>> {
    ready!(task::spend_call(context));
    with(|interface| match call(interface) {
        Err(Error::WouldBlock) => {
            interface.waiters.add(source, context.waker());
            Poll::Pending
        }
        result => Poll::Ready(Ok(result?)),
    })
}

impl Interface {
    /// Gives the stack a batch of frames, and wakes the tasks that they concern.
    pub fn receive(&mut self, now: Instant) {
        if machine::resumed(now) {
            self.resume(now);
        }
        while let Some(event) = self.nic.next_event() {
            self.on_nic_event(event, now);
        }
        let stack: &mut Stack = &mut self.stack;
        self.nic.receive(FRAMES_PER_TURN, |frame, received| {
            stack.receive(frame, received, now)
        });
        self.wake_tasks();
    }

    /// Runs the stack's timers, and sends all that this turn has produced with one kick.
    pub fn transmit(&mut self, now: Instant) {
        self.budget.balance(&mut self.stack);
        self.stack.poll(now, &mut self.nic);
        self.nic.kick();
        self.wake_tasks();
        if self.starved && self.budget.has_room() {
            self.starved = false;
            self.waiters.wake(Source::Memory);
        }
    }

    /// When `transmit` is next due.
    pub fn next_deadline(&self, now: Instant) -> Option<Instant> {
        let retry: Option<Instant> = self.starved.then(|| now + SHORTAGE_RETRY);
        self.stack.next_deadline().into_iter().chain(retry).min()
    }

    /// What the stack has taken of its budget, and the budget.
    pub fn memory(&self) -> (usize, usize) {
        (self.budget.used(&self.stack), self.budget.limit())
    }

    fn wake_tasks(&mut self) {
        while let Some(event) = self.stack.next_event() {
            self.waiters.wake(match event {
                Event::Socket(id, _) => Source::Stream(id),
                Event::Acceptable(id) => Source::Listener(id),
                Event::Datagram(id) => Source::Udp(id),
                Event::Addresses => Source::Addresses,
                _ => continue,
            });
        }
    }

    #[cold]
    fn on_nic_event(&mut self, event: NicEvent, now: Instant) {
        match event {
            NicEvent::Link(up) => {
                log::info!("the link is {}", if up { "up" } else { "down" });
                self.stack.set_link_up(up, now);
            }
            NicEvent::Announce => {
                log::info!("resumed: the NIC has moved");
                self.resume(now);
            }
            NicEvent::Failed => machine::fail("the NIC has stopped working; restart the VM"),
        }
    }

    /// This may be a clone that shares its secrets with another VM, or be on another switch port.
    #[cold]
    fn resume(&mut self, now: Instant) {
        self.stack
            .note_missed_time(machine::take_missed_time(), now);
        self.stack.resume(entropy::seed(), now);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_made_up_address_is_unicast_and_local() {
        assert_eq!(
            super::local_mac([0xFF; 32]),
            [0xFE, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF]
        );
        assert_eq!(super::local_mac([0; 32]), [2, 0, 0, 0, 0, 0]);
    }
}
