//! The task of an established connection.

use crate::link::Link;
use crate::port::Port;
use crate::tls::Session;
use crate::{App, http2, memory};
use eyot_http::appliance::{Kernel, Socket};
use eyot_http::{Connection, Dropped, Metrics, Server, Transport, Wait};
use eyot_kernel::net::{NetworkError, Options};
use eyot_kernel::time::{self, Duration, Instant, Sleep};
use eyot_kernel::{Chunk, TcpStream, settings, stop};
use std::future::poll_fn;
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};

/// A reply waits behind no more than this of the downloads on its HTTP/2 connection.
const HTTP2_UNSENT_LIMIT: Option<NonZeroU32> = NonZeroU32::new(32 << 10);
/// How long input is discarded after the last reply has arrived. A late `close_notify` or
/// WINDOW_UPDATE would draw a reset, which could destroy that reply.
const LINGER: Duration = Duration::from_secs(1);

pub struct Client {
    app: &'static App,
    stream: Rc<TcpStream>,
    /// Whom a balancer has named.
    address: Option<IpAddr>,
    port: Port,
    session: Option<Box<Session>>,
    timeout: Sleep,
}

enum Protocol {
    Http1(Connection),
    Http2(Box<http2::Connection>),
    /// HTTP is over. The connection is released at this time, if the client has not closed.
    Closing(Instant),
}

impl Client {
    pub fn new(
        app: &'static App,
        stream: Rc<TcpStream>,
        address: Option<IpAddr>,
        port: Port,
        session: Option<Box<Session>>,
    ) -> Self {
        let timeout: Sleep = time::sleep_until(Instant::ZERO);
        Self {
            app,
            stream,
            address,
            port,
            session,
            timeout,
        }
    }

    /// `input` is what has been read already.
    pub fn serve_http1(self, input: Chunk) -> impl Future<Output = ()> {
        let connection = Connection::new(&self.app.server.borrow(), time::recent());
        self.run(Protocol::Http1(connection.with_input(input)))
    }

    pub fn serve_http2(self, input: Chunk) -> impl Future<Output = ()> {
        let mut options: Options = self.stream.options();
        options.unsent_limit = HTTP2_UNSENT_LIMIT;
        // If the connection has failed, the next receive says so.
        let _ = self.stream.set_options(options);
        let connection = http2::Connection::new(settings(), input, time::recent());
        self.run(Protocol::Http2(Box::new(connection)))
    }

    pub fn close(self) -> impl Future<Output = ()> {
        self.run(Protocol::Closing(time::recent() + LINGER))
    }

    fn run(mut self, mut protocol: Protocol) -> impl Future<Output = ()> {
        poll_fn(move |context| {
            let Some(wait) = memory::guard(|| self.poll(&mut protocol, context)) else {
                Kernel.count_drop(Dropped::Memory);
                self.stream.abort();
                return Poll::Ready(());
            };
            match wait {
                Wait::Finished => return Poll::Ready(()),
                Wait::Room => {}
                Wait::Input(deadline) => {
                    self.timeout.reset(deadline);
                    if Pin::new(&mut self.timeout).poll(context).is_ready() {
                        context.waker().wake_by_ref();
                    }
                }
            }
            Poll::Pending
        })
    }

    fn poll(&mut self, protocol: &mut Protocol, context: &mut Context<'_>) -> Wait {
        let socket = Socket {
            stream: &self.stream,
            client: self.address.as_ref(),
            context,
        };
        let mut link = Link::new(self.app, self.port, socket, self.session.as_deref_mut());
        let server: &mut Server = &mut self.app.server.borrow_mut();
        // The kernel wakes every connection when a stop begins.
        if stop::is_stopping() {
            server.stop();
        }
        let wait: Wait = protocol.poll(server, &mut link, time::recent());
        // A failure here is the socket's, which wakes the task for it.
        let _ = link.flush();
        wait
    }
}

impl Protocol {
    fn poll(&mut self, server: &mut Server, link: &mut Link<'_, '_>, now: Instant) -> Wait {
        let wait: Wait = match self {
            Self::Http1(connection) => connection.poll(server, link, &mut Kernel, now),
            Self::Http2(connection) => connection.poll(server, link, &mut Kernel, now),
            Self::Closing(deadline) => return close(link, deadline, now),
        };
        // Plain HTTP/1.1 has seen to its own close.
        if wait != Wait::Finished || (matches!(self, Self::Http1(_)) && !link.has_tls()) {
            return wait;
        }
        *self = Self::Closing(now + LINGER);
        self.poll(server, link, now)
    }
}

fn close(link: &mut Link<'_, '_>, deadline: &mut Instant, now: Instant) -> Wait {
    link.shutdown();
    match link.flush().and_then(|()| link.discard_input()) {
        Err(NetworkError::WouldBlock) if now < *deadline => Wait::Input(*deadline),
        Err(NetworkError::WouldBlock) if link.is_sending() => {
            *deadline = now + LINGER;
            Wait::Input(*deadline)
        }
        _ => Wait::Finished,
    }
}
