//! A TCP port that has been bound, and the connections that wait at it.

use super::admission;
use super::connection::{Addresses, Connection};
use super::local;
use super::options::SocketOptions;
use super::ports::{Binding, Ports};
use super::remote::Remote;
use crate::errno::{self, Result, require, warn_once};
use crate::file::{IN, Waiters};
use crate::shared::Shared;
use crate::sorted::SortedMap;
use alloc::collections::VecDeque;
use alloc::rc::Rc;
use core::cell::{Cell, RefCell};
use core::net::SocketAddr;
use eyot_kernel::platform::with_stack;
use eyot_kernel::settings;
use eyot_net::tcp::{ListenerId, SocketId};

static PORTS: Shared<Ports<Listener>> = Shared(Ports::new());
static WAITERS: Shared<RefCell<SortedMap<ListenerId, Rc<Waiters>>>> =
    Shared(RefCell::new(SortedMap::new()));

/// A connection, and the waiters that it notifies.
pub type Accepted = (Rc<dyn Connection>, Rc<Waiters>);

pub struct Listener {
    pub binding: Binding,
    is_port_chosen: bool,
    waiters: Rc<Waiters>,
    is_listening: Cell<bool>,
    /// None on a loopback address.
    id: Cell<Option<ListenerId>>,
    /// The stack cannot say whether a connection waits without handing it over.
    unadmitted: Cell<Option<SocketId>>,
    admitted: RefCell<VecDeque<Accepted>>,
}

pub fn on_event(id: ListenerId) {
    if let Some(waiters) = WAITERS.borrow().get(&id) {
        waiters.notify(IN);
    }
}

/// Connects to a listener of this guest.
pub fn connect_locally(addresses: Addresses, waiters: &Rc<Waiters>) -> Result<Rc<dyn Connection>> {
    let listening = PORTS
        .find(addresses.peer)
        .into_iter()
        .filter(|listener| listener.is_listening());
    let least_busy: Option<Rc<Listener>> =
        listening.min_by_key(|listener| listener.admitted.borrow().len());
    let listener: Rc<Listener> = least_busy.ok_or(libc::ECONNREFUSED)?;
    require(
        listener.admitted.borrow().len() < settings().tcp_backlog,
        libc::ECONNREFUSED,
    )?;
    let theirs: Rc<Waiters> = Rc::default();
    let [client, server] = local::pair(addresses, [waiters, &theirs], false);
    listener.admitted.borrow_mut().push_back((server, theirs));
    listener.waiters.notify(IN);
    Ok(client)
}

impl Listener {
    /// Takes the port, and does not listen yet.
    pub fn bind(
        address: SocketAddr,
        options: &SocketOptions,
        waiters: &Rc<Waiters>,
    ) -> Result<Rc<Self>> {
        if settings().metrics_port == Some(address.port()) {
            warn_once!(
                "setting `metrics.port` is the program's port, {}; choose another",
                address.port()
            );
            return Err(libc::EADDRINUSE);
        }
        let listener = Rc::new(Self {
            binding: PORTS.choose(address, options)?,
            is_port_chosen: address.port() == 0,
            waiters: waiters.clone(),
            is_listening: Cell::new(false),
            id: Cell::new(None),
            unadmitted: Cell::new(None),
            admitted: RefCell::default(),
        });
        PORTS.hold(listener.binding, Rc::downgrade(&listener));
        Ok(listener)
    }

    pub fn is_listening(&self) -> bool {
        self.is_listening.get()
    }

    /// The backlog is the setting's, whatever the program asks for.
    pub fn listen(&self, options: &SocketOptions) -> Result<()> {
        let binding: &Binding = &self.binding;
        if self.id.get().is_none() && !binding.is_loopback() {
            let (port, backlog): (u16, usize) = (binding.address.port(), settings().tcp_backlog);
            let id = with_stack(|stack| {
                stack.listen(binding.stack_address(), port, backlog, options.for_stack())
            });
            let id: ListenerId = id.map_err(errno::from_network)?;
            self.id.set(Some(id));
            WAITERS.borrow_mut().insert(id, self.waiters.clone());
        }
        // A port that was left to chance on loopback is for the program's own use.
        if !(self.is_port_chosen && binding.is_loopback()) {
            binding.announce();
        }
        self.is_listening.set(true);
        Ok(())
    }

    /// Admits the stack's next connection if need be, and returns whether `accept` has one.
    pub fn fetch(&self) -> bool {
        if !self.admitted.borrow().is_empty() {
            return true;
        }
        let from_stack = || with_stack(|stack| stack.accept(self.id.get()?).ok());
        let Some(id) = self.unadmitted.take().or_else(from_stack) else {
            return false;
        };
        if !admission::admit(&self.waiters) {
            self.unadmitted.set(Some(id));
            return false;
        }
        let waiters: Rc<Waiters> = Rc::default();
        self.admitted
            .borrow_mut()
            .push_back((Remote::new(id, &waiters, true), waiters));
        true
    }

    pub fn accept(&self) -> Result<Accepted> {
        require(self.is_listening(), libc::EINVAL)?;
        self.fetch();
        self.admitted.borrow_mut().pop_front().ok_or(libc::EAGAIN)
    }

    /// Stops listening, and resets the connections that wait.
    pub fn close(&self) {
        self.is_listening.set(false);
        if let Some(id) = self.unadmitted.take() {
            Remote::new(id, &Rc::default(), true).abort();
        }
        self.admitted
            .take()
            .iter()
            .for_each(|(connection, _)| connection.abort());
        if let Some(id) = self.id.take() {
            with_stack(|stack| stack.close_listener(id));
            WAITERS.borrow_mut().remove(&id);
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.close();
        PORTS.release(&self.binding);
    }
}
