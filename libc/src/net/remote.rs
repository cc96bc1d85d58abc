//! A connection to another host, through the stack.

use super::connection::{Addresses, Connection};
use crate::abi::copy_truncated;
use crate::errno::{self, Errno, Result};
use crate::file::{ERR, Events, HUP, IN, OUT, RDHUP, Waiters, when};
use crate::shared::Shared;
use alloc::rc::{Rc, Weak};
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::task::Poll;
use eyot_kernel::SendFlags;
use eyot_kernel::net::{Options, Report, State};
use eyot_kernel::platform::with_stack;
use eyot_kernel::time::{self, Instant};
use eyot_net::Error;
use eyot_net::tcp::{Ready, Socket, SocketId};

/// The most that `FIONREAD` counts, or that one peek sees.
const MAX_PEEK: usize = 64 << 10;

/// By the index of the stack's id.
static ALL: Shared<RefCell<Vec<Weak<Remote>>>> = Shared(RefCell::new(Vec::new()));
static COUNT: Shared<Cell<usize>> = Shared(Cell::new(0));

pub struct Remote {
    id: SocketId,
    waiters: Rc<Waiters>,
    /// A write was refused, and the stack has not yet said that there is room.
    is_full: Cell<bool>,
    /// What was taken from the stack to be peeked at.
    peeked: RefCell<Vec<u8>>,
    /// An ICMP error ended the handshake.
    is_unreachable: Cell<bool>,
    /// When data last moved.
    pub last_used: Cell<Instant>,
    pub was_accepted: bool,
}

pub(super) fn count() -> usize {
    COUNT.get()
}

pub(super) fn all() -> Vec<Rc<Remote>> {
    ALL.borrow().iter().filter_map(Weak::upgrade).collect()
}

/// Closes the connections that threads held in the middle of a call when the program ended.
pub fn close_all() {
    all().iter().for_each(|remote| remote.close_write());
}

#[inline]
pub fn on_event(id: SocketId, ready: Ready) {
    let Some(remote) = ALL.borrow().get(id.index()).and_then(Weak::upgrade) else {
        return;
    };
    if ready.writable {
        remote.is_full.set(false);
    }
    remote.waiters.notify(
        when(ready.readable, IN)
            | when(ready.writable, OUT)
            | when(ready.hang_up, IN | RDHUP | HUP)
            | when(ready.report, ERR),
    );
}

impl Remote {
    pub fn new(id: SocketId, waiters: &Rc<Waiters>, was_accepted: bool) -> Rc<Self> {
        let remote = Rc::new(Self {
            id,
            waiters: waiters.clone(),
            is_full: Cell::new(false),
            peeked: RefCell::default(),
            is_unreachable: Cell::new(false),
            last_used: Cell::new(time::recent()),
            was_accepted,
        });
        let all: &mut Vec<Weak<Self>> = &mut ALL.borrow_mut();
        all.resize(all.len().max(id.index() + 1), Weak::new());
        all[id.index()] = Rc::downgrade(&remote);
        COUNT.set(COUNT.get() + 1);
        remote
    }

    #[inline]
    fn with_socket<T>(&self, call: impl FnOnce(&mut Socket<'_>) -> T) -> T {
        with_stack(|stack| call(&mut stack.socket(self.id).expect("only drop releases it")))
    }

    /// With Fast Open, a connection is accepted and used before its handshake ends.
    fn is_connecting(&self, socket: &Socket<'_>) -> bool {
        !self.was_accepted && matches!(socket.state(), State::SynSent | State::SynReceived)
    }

    /// The stack takes ICMP as advice (RFC 9293 §3.9.2.2), but Linux gives up a handshake on it.
    fn abort_if_unreachable(&self, socket: &mut Socket<'_>) {
        while self.is_connecting(socket)
            && let Some(report) = socket.next_report()
        {
            if let Report::Icmp(_) = report {
                self.is_unreachable.set(true);
                socket.abort();
            }
        }
    }

    fn receive(&self, buffer: &mut [u8]) -> Result<usize> {
        let length: usize = self
            .with_socket(|socket| socket.receive(buffer))
            .map_err(errno::from_network)?;
        self.last_used.set(time::recent());
        Ok(length)
    }

    /// Moves data from the stack, until `wanted` bytes have been peeked at or there is no more.
    fn fill_peeked(&self, wanted: usize) -> Result<()> {
        let peeked: &mut Vec<u8> = &mut self.peeked.borrow_mut();
        let held: usize = peeked.len();
        peeked.resize(wanted.min(MAX_PEEK).max(held), 0);
        let result: Result<usize> = self.receive(&mut peeked[held..]);
        peeked.truncate(held + result.unwrap_or(0));
        peeked.shrink_to_fit();
        if held > 0 { Ok(()) } else { result.map(drop) }
    }

    #[cold]
    fn read_through_peeked(&self, buffer: &mut [u8], peeks: bool) -> Result<usize> {
        self.fill_peeked(buffer.len())?;
        let length: usize = copy_truncated(buffer, &self.peeked.borrow());
        if peeks {
            return Ok(length);
        }
        self.peeked.borrow_mut().drain(..length);
        // A short read must mean that nothing is left.
        Ok(length + self.receive(&mut buffer[length..]).unwrap_or(0))
    }
}

impl Connection for Remote {
    fn addresses(&self) -> Addresses {
        self.with_socket(|socket| Addresses {
            local: socket.local(),
            peer: socket.remote(),
        })
    }

    fn poll_handshake(&self) -> Poll<()> {
        self.with_socket(|socket| {
            self.abort_if_unreachable(socket);
            match self.is_connecting(socket) {
                true => Poll::Pending,
                false => Poll::Ready(()),
            }
        })
    }

    fn readiness(&self) -> Events {
        self.with_socket(|socket| {
            self.abort_if_unreachable(socket);
            let is_readable = socket.is_readable() || !self.peeked.borrow().is_empty();
            match socket.state() {
                _ if self.is_connecting(socket) => 0,
                State::CloseWait => IN | RDHUP | when(!self.is_full.get(), OUT),
                State::FinWait1 | State::FinWait2 => when(is_readable, IN) | OUT,
                State::Closing | State::LastAck | State::TimeWait | State::Closed => {
                    IN | OUT | RDHUP | HUP
                }
                _ => when(is_readable, IN) | when(!self.is_full.get(), OUT),
            }
        })
    }

    fn error(&self) -> Option<Errno> {
        match self.with_socket(|socket| socket.error())? {
            _ if self.is_unreachable.get() => Some(libc::EHOSTUNREACH),
            Error::Unreachable => Some(libc::EHOSTUNREACH),
            error => Some(errno::from_network(error)),
        }
    }

    fn read(&self, buffer: &mut [u8], peeks: bool) -> Result<usize> {
        if peeks || !self.peeked.borrow().is_empty() {
            return self.read_through_peeked(buffer, peeks);
        }
        self.receive(buffer)
    }

    fn available(&self) -> usize {
        self.fill_peeked(MAX_PEEK)
            .map_or(0, |()| self.peeked.borrow().len())
    }

    fn write(&self, bytes: &[u8]) -> Result<usize> {
        let result = self.with_socket(|socket| socket.send(bytes, SendFlags::PUSH));
        self.is_full.set(result == Err(Error::WouldBlock));
        self.last_used.set(time::recent());
        result.map_err(errno::from_network)
    }

    fn close_write(&self) {
        // It fails only if this side has closed already.
        self.with_socket(|socket| socket.close()).ok();
    }

    fn abort(&self) {
        self.with_socket(|socket| socket.abort());
        self.waiters.notify(IN | OUT | ERR | HUP);
    }

    fn set_options(&self, options: Options) -> Result<()> {
        self.with_socket(|socket| socket.set_options(options))
            .map_err(errno::from_network)
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        if !self.peeked.borrow().is_empty() {
            self.abort();
        }
        with_stack(|stack| stack.socket(self.id).map(Socket::release)).ok();
        ALL.borrow_mut()[self.id.index()] = Weak::new();
        COUNT.set(COUNT.get() - 1);
    }
}
