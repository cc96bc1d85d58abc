//! What all unfinished handshakes may take together, of the processor and of memory.

use crate::memory;
use eyot_kernel::TcpStream;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use tokio::sync::{Mutex, MutexGuard};

/// They may hold one part in this many of the heap.
const HEAP_SHARE: usize = 8;
/// What rustls holds for one, at most, beside our buffers.
const STATE_BYTES: usize = 8 << 10;

/// The right to do a step of a handshake. Its holder yields before it lets go, so each turn of the
/// event loop has at most one such step from each queue, and established clients have the rest.
pub type Turn<'a> = MutexGuard<'a, ()>;

pub struct Handshakes {
    first_steps: Mutex<()>,
    /// A queue of their own, so that a flood of new handshakes does not keep others from finishing.
    later_steps: Mutex<()>,
    /// The memory of each, the oldest first.
    open: RefCell<BTreeMap<u64, (Rc<TcpStream>, usize)>>,
    next_serial: Cell<u64>,
    bytes: Cell<usize>,
    budget: usize,
}

impl Handshakes {
    pub fn new(heap: usize) -> Self {
        Self {
            first_steps: Mutex::default(),
            later_steps: Mutex::default(),
            open: RefCell::default(),
            next_serial: Cell::new(0),
            bytes: Cell::new(0),
            budget: heap / HEAP_SHARE,
        }
    }

    /// Waits also until there is room for a new connection's state.
    pub async fn first_turn(&self) -> Turn<'_> {
        let turn: Turn<'_> = self.first_steps.lock().await;
        memory::wait_for_room().await;
        turn
    }

    pub async fn later_turn(&self) -> Turn<'_> {
        self.later_steps.lock().await
    }

    pub fn enter(&self, stream: Rc<TcpStream>) -> Entry<'_> {
        let serial: u64 = self.next_serial.replace(self.next_serial.get() + 1);
        self.open.borrow_mut().insert(serial, (stream, 0));
        Entry {
            handshakes: self,
            serial,
        }
    }

    /// The oldest are reset, rather than a new one refused. Otherwise clients that stall could fill
    /// the budget, and shut all others out.
    fn resize(&self, serial: u64, bytes: usize) {
        let open: &mut BTreeMap<u64, (Rc<TcpStream>, usize)> = &mut self.open.borrow_mut();
        if let Some((_, held)) = open.get_mut(&serial) {
            self.bytes
                .set(self.bytes.get() + bytes - std::mem::replace(held, bytes));
        }
        while self.bytes.get() > self.budget
            && let Some((_, (victim, held))) = open.pop_first()
        {
            self.bytes.set(self.bytes.get() - held);
            victim.abort();
        }
    }
}

/// One handshake's share of the budget.
pub struct Entry<'a> {
    handshakes: &'a Handshakes,
    serial: u64,
}

impl Entry<'_> {
    pub fn charge(&self, buffered: usize) {
        self.handshakes.resize(self.serial, STATE_BYTES + buffered);
    }

    pub fn was_shed(&self) -> bool {
        !self.handshakes.open.borrow().contains_key(&self.serial)
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        self.handshakes.resize(self.serial, 0);
        self.handshakes.open.borrow_mut().remove(&self.serial);
    }
}
