//! The socket layer: it moves frames between the NIC and the stack, and wakes the waiting tasks.

use super::options::stack_config;
use super::waiters::{Waiters, WakeSource};
use crate::drivers::AnyNic;
use crate::machine::{self, local::local};
use crate::memory_policy::{self, ADMISSION_RETRY, HeapBudget};
use crate::nic::{Nic, NicEvent};
use crate::{Result, entropy, phase, task, time};
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::mem::ManuallyDrop;
use core::task::{Context, Poll, ready};
use core::time::Duration;
use eyot_net::tcp::{ListenerId, SocketId};
use eyot_net::{Error, Event, Instant, Stack};

/// The most frames that are taken before timers and tasks get their turn. With few, the host is
/// already delivering the first replies while the guest works on the next.
const FRAMES_PER_TURN: usize = 32;
/// How long nothing is sent after the NIC has been reset.
const RESET_PAUSE: Duration = Duration::from_millis(250);
/// A reset that follows another within this time is counted but not logged.
const RESET_LOG_INTERVAL: Duration = Duration::from_secs(10);

/// The connections that were waiting when a stop closed their listener.
pub(super) type AcceptQueue = VecDeque<SocketId>;

pub(crate) struct SocketLayer {
    pub nic: AnyNic,
    pub stack: Stack,
    budget: HeapBudget,
    pub(super) waiters: Waiters,
    /// The app's listeners.
    pub(super) listeners: Vec<(ListenerId, AcceptQueue)>,
    /// The connections that the app holds.
    pub(super) streams: usize,
    /// The `ready` line has been logged, or a task is waiting to log it.
    pub(super) announced: bool,
    /// A listener waits for [`WakeSource::Memory`].
    accept_paused: bool,
    last_reset: Option<Instant>,
    /// The link is held down for [`RESET_PAUSE`].
    link_paused: bool,
}

/// An `Option` that costs the image nothing: `Empty` is zero, so the static needs no stored bytes,
/// and no code to drop the stack is linked.
#[repr(u8)]
#[expect(
    clippy::large_enum_variant,
    reason = "a fixed address makes each request faster"
)]
enum Slot {
    Empty = 0,
    Started(ManuallyDrop<SocketLayer>),
}

local! {
    static LAYER: RefCell<Slot> = RefCell::new(Slot::Empty);
    pub(super) static OBSERVER: Cell<Option<fn(Event)>> = Cell::new(None);
    pub(super) static RESUME_COUNT: Cell<u32> = Cell::new(0);
}

/// Starts the stack on `nic`, or ends the VM with the reason why not.
pub(crate) fn start(nic: AnyNic) {
    log::info!("{nic}");
    let mac: [u8; 6] = nic.mac().unwrap_or_else(|| local_mac(entropy::seed()));
    let budget = HeapBudget::new();
    let config: eyot_net::Config = stack_config(&nic, mac, budget.limit());
    let mut stack = Stack::new(config, entropy::seed(), machine::now());
    stack.watch_heap(memory_policy::is_heap_low);
    if !nic.is_link_up() {
        log::warn!("the link is down");
        stack.set_link_up(false, machine::now());
    }
    let layer = SocketLayer {
        nic,
        stack,
        budget,
        waiters: Waiters::new(),
        listeners: Vec::new(),
        streams: 0,
        announced: false,
        accept_paused: false,
        last_reset: None,
        link_paused: false,
    };
    LAYER.with_borrow_mut(|slot| *slot = Slot::Started(ManuallyDrop::new(layer)));
}

/// A unicast address, marked as locally administered.
fn local_mac([a, b, c, d, e, f, ..]: [u8; 32]) -> [u8; 6] {
    [a & 0xFC | 0x02, b, c, d, e, f]
}

#[inline]
pub(crate) fn with<R>(action: impl FnOnce(&mut SocketLayer) -> R) -> R {
    LAYER.with_borrow_mut(|slot| match slot {
        Slot::Started(layer) => action(layer),
        Slot::Empty => panic!("sockets need a booted image"),
    })
}

/// Makes a call that may block, and if it would, has the task woken when `source` changes.
#[inline]
pub(super) fn poll<T>(
    source: WakeSource,
    context: &Context<'_>,
    call: impl FnOnce(&mut SocketLayer) -> Result<T, Error>,
) -> Poll<Result<T>> {
    ready!(task::poll_call_budget(context));
    with(|layer| match call(layer) {
        Err(Error::WouldBlock) => {
            layer.waiters.add(source, context.waker());
            Poll::Pending
        }
        result => Poll::Ready(Ok(result?)),
    })
}

impl SocketLayer {
    /// Gives the stack a batch of frames, and wakes the tasks that they concern.
    #[inline]
    pub fn receive(&mut self, now: Instant) {
        if machine::take_resume_event(now) {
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
    #[inline]
    pub fn transmit(&mut self, now: Instant) {
        self.budget.balance(&mut self.stack);
        self.stack.poll(now, &mut self.nic);
        self.nic.kick();
        self.wake_tasks();
        if self.accept_paused && memory_policy::can_admit_task() {
            self.accept_paused = false;
            self.waiters.wake(WakeSource::Memory);
        }
    }

    /// When `transmit` is next due.
    #[inline]
    pub fn next_deadline(&self, now: Instant) -> Option<Instant> {
        let retry: Option<Instant> = self.accept_paused.then(|| now + ADMISSION_RETRY);
        self.stack.next_deadline().into_iter().chain(retry).min()
    }

    /// What the stack has taken of its budget, and the budget.
    pub fn memory(&self) -> (usize, usize) {
        (self.budget.used(&self.stack), self.budget.limit())
    }

    pub(super) fn accept_queue(&mut self, listener: ListenerId) -> Option<&mut AcceptQueue> {
        self.listeners
            .iter_mut()
            .find_map(|(id, queue)| (*id == listener).then_some(queue))
    }

    /// Holds new connections back while the heap could not take their tasks.
    #[inline]
    pub(super) fn poll_admission(&mut self, context: &Context<'_>) -> Poll<()> {
        if memory_policy::can_admit_task() {
            return Poll::Ready(());
        }
        self.accept_paused = true;
        self.waiters.add(WakeSource::Memory, context.waker());
        Poll::Pending
    }

    #[inline]
    pub(super) fn next_connection(&mut self, listener: ListenerId) -> Result<SocketId, Error> {
        if phase::is_stopping()
            && let Some(queue) = self.accept_queue(listener)
        {
            return queue.pop_front().ok_or(Error::WouldBlock);
        }
        self.stack.accept(listener)
    }

    #[inline]
    fn wake_tasks(&mut self) {
        while let Some(event) = self.stack.next_event() {
            self.wake_for(event);
            if let Some(observer) = OBSERVER.get() {
                observer(event);
            }
        }
    }

    /// Wakes the tasks that `event` concerns. Any change of a stream's readiness wakes them all.
    ///
    /// If this is inlined, the loop above loads all of its state even when there is no event.
    #[inline(never)]
    fn wake_for(&mut self, event: Event) {
        self.waiters.wake(match event {
            Event::Socket(id, _) => WakeSource::Stream(id),
            Event::Acceptable(id) => WakeSource::Listener(id),
            Event::Datagram(id) => WakeSource::Udp(id),
            Event::Addresses => WakeSource::Addresses,
            _ => return,
        });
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
            NicEvent::Failed => self.reset_nic(now),
        }
    }

    /// The link stays down for a while, since a card may fail again with the first frame it sends.
    fn reset_nic(&mut self, now: Instant) {
        if !self.nic.reset() {
            machine::fail("the NIC has stopped working and cannot be reset; restart the VM");
        }
        let previous: Option<Instant> = self.last_reset.replace(now);
        if previous.is_none_or(|previous| now - previous > RESET_LOG_INTERVAL) {
            log::warn!("the NIC failed, and has been reset");
        }
        self.stack.set_link_up(false, now);
        if !core::mem::replace(&mut self.link_paused, true) {
            task::spawn(async {
                time::sleep(RESET_PAUSE).await;
                with(Self::end_link_pause);
            });
        }
    }

    fn end_link_pause(&mut self) {
        self.link_paused = false;
        self.stack
            .set_link_up(self.nic.is_link_up(), machine::now());
    }

    /// This may be a clone that shares its secrets with another VM, or be on another switch port.
    #[cold]
    fn resume(&mut self, now: Instant) {
        RESUME_COUNT.set(RESUME_COUNT.get().wrapping_add(1));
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
