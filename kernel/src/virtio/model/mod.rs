//! A virtio device for tests, written from the specification. It is as strict as the strictest VMM,
//! and panics if the driver breaks a rule or points it at memory that was not set aside for it.

mod queue;
mod registers;

pub use queue::{Chain, is_shared, share, unshare};

use super::transport::{LegacyPci, Transport, VIRTIO_F_EVENT_IDX, VIRTIO_F_VERSION_1};
use alloc::boxed::Box;
use alloc::rc::Rc;
use core::cell::{RefCell, RefMut};
use queue::Queue;

/// Enough for a network card with three pairs and a control queue.
const QUEUES: usize = 7;

#[derive(Clone, Copy, Default, PartialEq)]
enum TransportKind {
    #[default]
    Modern,
    Legacy {
        msix: bool,
    },
}

#[derive(Default)]
pub struct State {
    kind: TransportKind,
    offered: u64,
    queue_size: u16,
    selected: usize,
    queues: [Option<Queue>; QUEUES],
    /// For the configuration, then for each queue.
    pub vectors: [Option<u16>; 4],
    pub accepted: u64,
    pub status: u8,
    pub config: [u8; 12],
    pub refuses_features: bool,
    pub kicks: [usize; QUEUES],
    pub interrupts: [usize; QUEUES],
}

#[derive(Clone)]
pub struct Model(Rc<RefCell<State>>);

impl Model {
    /// A virtio 1.0 device whose queues have at most `queue_size` entries.
    pub fn modern(offered: u64, queue_size: u16) -> Self {
        Self::new(
            TransportKind::Modern,
            offered | VIRTIO_F_VERSION_1,
            queue_size,
        )
    }

    /// A legacy PCI device, modelled port by port, whose queues have exactly `queue_size` entries.
    pub fn legacy(offered: u64, queue_size: u16, msix: bool) -> Self {
        Self::new(TransportKind::Legacy { msix }, offered, queue_size)
    }

    fn new(kind: TransportKind, offered: u64, queue_size: u16) -> Self {
        Self(Rc::new(RefCell::new(State {
            kind,
            offered,
            queue_size,
            ..State::default()
        })))
    }

    pub fn state(&self) -> RefMut<'_, State> {
        self.0.borrow_mut()
    }

    pub fn accepted(&self, features: u64) -> bool {
        self.state().accepted & features != 0
    }

    pub fn transport(&self) -> Box<dyn Transport> {
        match self.state().kind {
            TransportKind::Modern => Box::new(self.clone()),
            TransportKind::Legacy { msix } => Box::new(LegacyPci::new(self.clone(), msix)),
        }
    }

    fn queue(&self, queue: usize) -> RefMut<'_, Queue> {
        RefMut::map(self.state(), |state| {
            state.queues[queue].as_mut().expect("a queue in use")
        })
    }

    /// The next chain on offer. Once it has found none, the device sleeps until it is kicked.
    pub fn pop(&self, queue: usize) -> Option<Chain> {
        let event_index = self.accepted(VIRTIO_F_EVENT_IDX);
        self.queue(queue).pop(event_index)
    }

    /// Puts any entry in the used ring, and interrupts if the driver has asked.
    pub fn complete(&self, queue: usize, head: u32, length: u32) {
        let event_index = self.accepted(VIRTIO_F_EVENT_IDX);
        let interrupt = self.queue(queue).complete(head, length, event_index);
        self.state().interrupts[queue] += usize::from(interrupt);
    }

    /// Moves the used index on without taking any chains or writing any entries.
    pub fn skip_used(&self, queue: usize, count: u16) {
        self.queue(queue).skip_used(count);
    }
}
