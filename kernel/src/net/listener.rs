//! Waiting for TCP connections.

use super::layer::{self, AcceptQueue};
use super::waiters::WakeSource;
use super::{Options, TcpStream, announce, default_options};
use crate::{Result, phase, settings};
use core::future::poll_fn;
use core::marker::PhantomData;
use core::net::{IpAddr, SocketAddr};
use core::task::{Context, Poll, ready};
use eyot_net::tcp::{ListenerId, SocketId};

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
        layer::with(|layer| layer.listeners.push((listener.id, AcceptQueue::new())));
        announce::listening(address, port);
        if phase::is_stopping() {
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
            id: layer::with(|layer| layer.stack.listen(address, port, backlog, options))?,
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
    #[inline]
    pub fn poll_accept(&self, context: &mut Context<'_>) -> Poll<Result<(TcpStream, SocketAddr)>> {
        ready!(layer::with(|layer| layer.poll_admission(context)));
        layer::poll(WakeSource::Listener(self.id), context, |layer| {
            let id: SocketId = layer.next_connection(self.id)?;
            let peer: SocketAddr = layer.stack.socket(id)?.remote();
            Ok((TcpStream::new(layer, id), peer))
        })
    }
}

impl Drop for TcpListener {
    fn drop(&mut self) {
        layer::with(|layer| {
            layer.waiters.forget(WakeSource::Listener(self.id));
            layer.stack.close_listener(self.id);
            let waiting: Option<AcceptQueue> = layer.accept_queue(self.id).map(core::mem::take);
            layer.listeners.retain(|(id, _)| *id != self.id);
            for id in waiting.unwrap_or_default() {
                if let Ok(mut socket) = layer.stack.socket(id) {
                    socket.abort();
                    socket.release();
                }
            }
        });
    }
}

/// Closes the app's listeners. Clients that are connected already will still be served.
pub(crate) fn stop_listening() {
    layer::with(|layer| {
        for &mut (id, ref mut queue) in &mut layer.listeners {
            // Those for which the heap has no room are reset with the listener.
            while queue.try_reserve(1).is_ok()
                && let Ok(waiting) = layer.stack.accept(id)
            {
                queue.push_back(waiting);
            }
            layer.stack.close_listener(id);
            layer.waiters.wake(WakeSource::Listener(id));
        }
    });
}
