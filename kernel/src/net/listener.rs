//! Waiting for TCP connections.

use super::interface::{self, Interface};
use super::waiters::Source;
use super::{Options, TcpStream, announce, default_options};
use crate::{Result, settings, stop};
use alloc::collections::VecDeque;
use core::future::poll_fn;
use core::marker::PhantomData;
use core::net::{IpAddr, SocketAddr};
use core::task::{Context, Poll, ready};
use eyot_net::Error;
use eyot_net::tcp::{ListenerId, SocketId};

/// The connections that were waiting when a stop closed their listener.
pub(super) type Queue = VecDeque<SocketId>;

/// A port that takes TCP connections. Dropping it resets those that were not accepted.
#[derive(Debug)]
pub struct TcpListener {
    id: ListenerId,
    one_thread: PhantomData<*const ()>,
}

impl TcpListener {
    /// Listens on `port` of every address, IPv4 and IPv6, with the [default options](default_options).
    ///
    /// Port 0 is refused; no port is chosen for the app.
    pub fn bind(port: u16) -> Result<Self> {
        Self::bind_with(None, port, default_options())
    }

    /// Listens on one address or on all, and gives `options` to each connection.
    ///
    /// Several listeners may share a port.
    pub fn bind_with(address: Option<IpAddr>, port: u16, options: Options) -> Result<Self> {
        if settings().metrics_port == Some(port) {
            crate::machine::fail(format_args!(
                "setting `metrics.port` is the app's port, {port}; choose another"
            ));
        }
        let listener = Self::bind_for_kernel(address, port, options)?;
        interface::with(|interface| interface.listeners.push((listener.id, Queue::new())));
        announce::listening(address, port);
        if stop::is_stopping() {
            stop_listening();
        }
        Ok(listener)
    }

    /// A listener that stays open during a stop.
    pub(crate) fn bind_for_kernel(
        address: Option<IpAddr>,
        port: u16,
        options: Options,
    ) -> Result<Self> {
        let backlog: usize = settings().tcp_backlog;
        Ok(Self {
            id: interface::with(|interface| {
                interface.stack.listen(address, port, backlog, options)
            })?,
            one_thread: PhantomData,
        })
    }

    /// Waits for a connection, and gives it with the peer's address.
    ///
    /// A connection that fails while it waits is never an error here, and neither is a shortage
    /// of memory.
    pub fn accept(&self) -> impl Future<Output = Result<(TcpStream, SocketAddr)>> {
        poll_fn(|context| self.poll_accept(context))
    }

    /// [`accept`](Self::accept), for a hand-written future.
    pub fn poll_accept(&self, context: &mut Context<'_>) -> Poll<Result<(TcpStream, SocketAddr)>> {
        ready!(interface::with(|interface| interface.poll_room(context)));
        interface::poll(Source::Listener(self.id), context, |interface| {
            let id: SocketId = interface.next_connection(self.id)?;
            let peer: SocketAddr = interface.stack.socket(id)?.remote();
            Ok((TcpStream::new(interface, id), peer))
        })
    }
}

impl Drop for TcpListener {
    fn drop(&mut self) {
        interface::with(|interface| {
            interface.waiters.forget(Source::Listener(self.id));
            interface.stack.close_listener(self.id);
            let waiting: Option<Queue> = interface.queue_of(self.id).map(core::mem::take);
            interface.listeners.retain(|(id, _)| *id != self.id);
            for id in waiting.unwrap_or_default() {
                if let Ok(mut socket) = interface.stack.socket(id) {
                    socket.abort();
                    socket.release();
                }
            }
        });
    }
}

impl Interface {
    fn queue_of(&mut self, listener: ListenerId) -> Option<&mut Queue> {
        self.listeners
            .iter_mut()
            .find_map(|(id, queue)| (*id == listener).then_some(queue))
    }

    /// Holds new connections back while the heap could not take their tasks.
    fn poll_room(&mut self, context: &Context<'_>) -> Poll<()> {
        if self.budget.has_room() {
            return Poll::Ready(());
        }
        self.starved = true;
        self.waiters.add(Source::Memory, context.waker());
        Poll::Pending
    }

    fn next_connection(&mut self, listener: ListenerId) -> Result<SocketId, Error> {
        if stop::is_stopping()
            && let Some(queue) = self.queue_of(listener)
        {
            return queue.pop_front().ok_or(Error::WouldBlock);
        }
        self.stack.accept(listener)
    }
}

/// Closes the app's listeners. Clients that are connected already will still be served.
pub(crate) fn stop_listening() {
    interface::with(|interface| {
        for &mut (id, ref mut queue) in &mut interface.listeners {
            // Those for which the heap has no room are reset with the listener.
            while queue.try_reserve(1).is_ok()
                && let Ok(waiting) = interface.stack.accept(id)
            {
                queue.push_back(waiting);
            }
            interface.stack.close_listener(id);
            interface.waiters.wake(Source::Listener(id));
        }
    });
}
