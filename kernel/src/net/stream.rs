//! A TCP connection: the user interface of RFC 9293 §3.9.1, as async calls.

use super::layer::{self, SocketLayer};
use super::waiters::WakeSource;
use super::{Options, Report, State, Status, announce, default_options};
use crate::time::{self, Duration, Instant, timeout_at};
use crate::{Chunk, Error, Result, SendFlags};
use core::future::poll_fn;
use core::marker::PhantomData;
use core::net::{IpAddr, SocketAddr};
use core::task::{Context, Poll, ready};
use eyot_net::Error as NetworkError;
use eyot_net::tcp::{Socket, SocketId};

/// For this long after boot, `connect` waits for DHCP or a router rather than failing.
const TIME_TO_CONFIGURE: Duration = Duration::from_secs(30);

/// A TCP connection.
///
/// Every call takes `&self`, so tasks may share a stream through `Rc`, one reading and one
/// writing. What a task writes leaves together when it next waits.
///
/// Dropping a stream closes it, and the stack still delivers what is queued. If received data is
/// left unread, the connection is reset instead.
#[derive(Debug)]
pub struct TcpStream {
    id: SocketId,
    one_thread: PhantomData<*const ()>,
}

/// A stream's level-triggered state, for a layer that offers `poll` or `epoll`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Readiness {
    /// A read would not wait (`EPOLLIN`).
    pub readable: bool,
    /// The peer will send no more, though data may still be unread (`EPOLLRDHUP`).
    pub read_hang_up: bool,
    /// Neither side will send any more (`EPOLLHUP`).
    pub hang_up: bool,
}

impl Readiness {
    fn of(socket: &Socket<'_>) -> Self {
        use State::{CloseWait, Closed, Closing, LastAck, TimeWait};
        let state: State = socket.state();
        let hang_up = matches!(state, Closing | LastAck | TimeWait | Closed);
        Self {
            readable: socket.is_readable(),
            read_hang_up: hang_up || state == CloseWait,
            hang_up,
        }
    }
}

impl TcpStream {
    #[inline]
    pub(super) fn new(layer: &mut SocketLayer, id: SocketId) -> Self {
        layer.streams += 1;
        Self {
            id,
            one_thread: PhantomData,
        }
    }

    /// Connects to `remote` with the [default options](default_options).
    pub async fn connect(remote: SocketAddr) -> Result<Self> {
        Self::connect_with(remote, None, default_options()).await
    }

    /// Connects to `remote`. An unspecified address or port 0 in `local` is left to the stack.
    ///
    /// In the first 30 s after boot, this waits until the guest has an address to connect from.
    /// With a Fast Open cookie for `remote` it returns at once, so that what is written next can go
    /// in the SYN. A later call then tells if the connection failed.
    pub async fn connect_with(
        remote: SocketAddr,
        local: Option<SocketAddr>,
        options: Options,
    ) -> Result<Self> {
        let stream = Self::start_connect(remote, local, options).await?;
        if !stream.status().fast_open {
            poll_fn(|context| stream.poll(context, handshake)).await?;
        }
        Ok(stream)
    }

    /// Like [`connect_with`](Self::connect_with), but returns before the handshake.
    /// [`connect_progress`](Self::connect_progress) then tells how that goes.
    pub async fn start_connect(
        remote: SocketAddr,
        local: Option<SocketAddr>,
        options: Options,
    ) -> Result<Self> {
        let suits = |own: IpAddr| {
            own.is_ipv4() == remote.is_ipv4()
                && (announce::is_routable(own) || !announce::is_routable(remote.ip()))
        };
        // If no address has come by then, the stack says what is wrong.
        timeout_at(Instant::ZERO + TIME_TO_CONFIGURE, announce::address(suits))
            .await
            .ok();
        layer::with(|layer| {
            let id: SocketId = layer.stack.connect(remote, local, options, time::now())?;
            Ok(Self::new(layer, id))
        })
    }

    /// Waits for a report of a problem in the handshake. `None` once the connection is open.
    ///
    /// The stack goes on trying after a report. To give up sooner, drop the stream: a dead host on
    /// the link is reported as unreachable within about three seconds.
    pub fn connect_progress(&self) -> impl Future<Output = Result<Option<Report>>> {
        let next = |socket: &mut Socket<'_>| match handshake(socket) {
            Err(NetworkError::WouldBlock) => {
                (socket.next_report().map(Some)).ok_or(NetworkError::WouldBlock)
            }
            outcome => outcome.map(|()| None),
        };
        poll_fn(move |context| self.poll(context, next))
    }

    /// Reads some bytes into `buffer`, and says how many. Zero is the end of the stream.
    pub fn read(&self, buffer: &mut [u8]) -> impl Future<Output = Result<usize>> {
        poll_fn(move |context| self.poll_read(context, buffer))
    }

    /// Fills the whole of `buffer`.
    pub async fn read_exact(&self, mut buffer: &mut [u8]) -> Result<()> {
        while !buffer.is_empty() {
            match self.read(buffer).await? {
                0 => return Err(Error::UnexpectedEnd),
                length => buffer = &mut buffer[length..],
            }
        }
        Ok(())
    }

    /// Takes some bytes without copying them. `None` is the end of the stream.
    ///
    /// A task that waits here holds no buffer. A chunk counts against the network's memory for
    /// as long as it is kept.
    pub fn read_chunk(&self) -> impl Future<Output = Result<Option<Chunk>>> {
        poll_fn(|context| self.poll_read_chunk(context))
    }

    /// Queues some of `bytes`, and says how many.
    pub fn write(&self, bytes: &[u8]) -> impl Future<Output = Result<usize>> {
        poll_fn(move |context| self.poll_send(context, bytes, SendFlags::PUSH))
    }

    /// Queues all of `bytes`.
    pub fn write_all(&self, mut bytes: &[u8]) -> impl Future<Output = Result<()>> {
        poll_fn(move |context| {
            while !bytes.is_empty() {
                bytes = &bytes[ready!(self.poll_send(context, bytes, SendFlags::PUSH))?..];
            }
            Poll::Ready(Ok(()))
        })
    }

    /// Queues all of `chunk` without copying it.
    pub fn write_chunk(&self, mut chunk: Chunk) -> impl Future<Output = Result<()>> {
        poll_fn(move |context| {
            while !chunk.is_empty() {
                ready!(self.poll_send_chunk(context, &mut chunk, SendFlags::PUSH))?;
            }
            Poll::Ready(Ok(()))
        })
    }

    /// Like [`write`](Self::write), with a choice of the push and urgent flags.
    pub fn send(&self, bytes: &[u8], flags: SendFlags) -> impl Future<Output = Result<usize>> {
        poll_fn(move |context| self.poll_send(context, bytes, flags))
    }

    /// Like [`send`](Self::send), without a copy. Advances `chunk` by what was queued.
    pub fn send_chunk(
        &self,
        chunk: &mut Chunk,
        flags: SendFlags,
    ) -> impl Future<Output = Result<usize>> {
        poll_fn(move |context| self.poll_send_chunk(context, chunk, flags))
    }

    /// Pushes out data that was sent with [`SendFlags::MORE`].
    pub async fn flush(&self) -> Result<()> {
        match self.send(&[], SendFlags::PUSH).await {
            Ok(_) | Err(Error::Network(NetworkError::Closing)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Ends our direction after the data that is queued. Reading goes on.
    pub fn close(&self) -> Result<()> {
        self.with_socket(|socket| socket.close())?;
        // After the peer's FIN, ours completes the hang-up, for which another task may be waiting.
        if self.readiness().hang_up {
            layer::with(|layer| layer.waiters.wake(WakeSource::Stream(self.id)));
        }
        Ok(())
    }

    /// [`close`](Self::close), under Tokio's name.
    pub async fn shutdown(&self) -> Result<()> {
        self.close()
    }

    /// Ends reading. What is unread and what still arrives is discarded, and the peer is not told.
    #[doc(alias = "SHUT_RD")]
    pub fn close_read(&self) {
        self.with_socket(|socket| socket.close_read());
    }

    /// Counts the connection against `client` in place of its peer, which is a proxy. If `client`
    /// is at `tcp.connections_per_address`, the connection is reset and this fails.
    ///
    /// Turn [`Options::limit_by_address`] off on the listener, or the proxy itself is limited.
    pub fn count_as(&self, client: IpAddr) -> Result<()> {
        Ok(self.with_socket(|socket| socket.count_as(client))?)
    }

    /// Resets the connection, and discards what is queued both ways.
    pub fn abort(&self) {
        self.with_socket(|socket| socket.abort());
        layer::with(|layer| layer.waiters.wake(WakeSource::Stream(self.id)));
    }

    /// The RFC's FLUSH: discards the data that has not been sent, and says how much it was.
    pub fn discard_unsent(&self) -> usize {
        self.with_socket(|socket| socket.discard_unsent())
    }

    /// Waits for a report of urgent data or of a path problem. `None` once the connection is over.
    pub fn report(&self) -> impl Future<Output = Result<Option<Report>>> {
        let next = |socket: &mut Socket<'_>| match (socket.next_report(), socket.state()) {
            (None, State::Closed | State::TimeWait) => socket.error().map_or(Ok(None), Err),
            (None, _) => Err(NetworkError::WouldBlock),
            (report, _) => Ok(report),
        };
        poll_fn(move |context| self.poll(context, next))
    }

    /// The state, the windows, the extensions in use, and more.
    pub fn status(&self) -> Status {
        self.with_socket(|socket| socket.status())
    }

    /// The bytes that the peer has yet to acknowledge, counting a FIN as one.
    pub fn queued(&self) -> u64 {
        self.with_socket(|socket| socket.queued())
    }

    /// Our address and port.
    pub fn local_addr(&self) -> SocketAddr {
        self.with_socket(|socket| socket.local())
    }

    /// The peer's address and port.
    pub fn peer_addr(&self) -> SocketAddr {
        self.with_socket(|socket| socket.remote())
    }

    /// No-delay, keep-alive, TTL, Diffserv, R1 and R2, the user timeout, and the rest.
    pub fn options(&self) -> Options {
        self.with_socket(|socket| socket.options().clone())
    }

    /// Changes the options. Start from [`options`](Self::options).
    pub fn set_options(&self, options: Options) -> Result<()> {
        Ok(self.with_socket(|socket| socket.set_options(options))?)
    }

    /// Turns the Nagle algorithm off, or on.
    pub fn set_nodelay(&self, no_delay: bool) -> Result<()> {
        let mut options: Options = self.options();
        options.no_delay = no_delay;
        self.set_options(options)
    }

    /// The stream's readiness at this moment.
    #[doc(hidden)]
    pub fn readiness(&self) -> Readiness {
        self.with_socket(|socket| Readiness::of(socket))
    }

    /// Waits until the stream's readiness is `wanted`, without reading from it.
    #[doc(hidden)]
    pub fn poll_readiness(
        &self,
        context: &mut Context<'_>,
        wanted: impl FnOnce(&Readiness) -> bool,
    ) -> Poll<Result<Readiness>> {
        self.poll(context, |socket| {
            Some(Readiness::of(socket))
                .filter(wanted)
                .ok_or(NetworkError::WouldBlock)
        })
    }

    /// [`read`](Self::read), for a hand-written future.
    pub fn poll_read(&self, context: &mut Context<'_>, buffer: &mut [u8]) -> Poll<Result<usize>> {
        if buffer.is_empty() {
            return Poll::Ready(Ok(0));
        }
        self.poll(context, |socket| socket.receive(buffer))
    }

    /// [`read_chunk`](Self::read_chunk), for a hand-written future.
    #[inline]
    pub fn poll_read_chunk(&self, context: &mut Context<'_>) -> Poll<Result<Option<Chunk>>> {
        self.poll(context, |socket| socket.receive_chunk())
    }

    /// [`send`](Self::send), for a hand-written future.
    #[inline]
    pub fn poll_send(
        &self,
        context: &mut Context<'_>,
        bytes: &[u8],
        flags: SendFlags,
    ) -> Poll<Result<usize>> {
        self.poll(context, |socket| socket.send(bytes, flags))
    }

    /// [`send_chunk`](Self::send_chunk), for a hand-written future.
    #[inline]
    pub fn poll_send_chunk(
        &self,
        context: &mut Context<'_>,
        chunk: &mut Chunk,
        flags: SendFlags,
    ) -> Poll<Result<usize>> {
        self.poll(context, |socket| socket.send_chunk(chunk, flags))
    }

    #[inline]
    fn poll<T>(
        &self,
        context: &Context<'_>,
        call: impl FnOnce(&mut Socket<'_>) -> Result<T, NetworkError>,
    ) -> Poll<Result<T>> {
        layer::poll(WakeSource::Stream(self.id), context, |layer| {
            call(&mut layer.stack.socket(self.id)?)
        })
    }

    #[inline]
    fn with_socket<T>(&self, call: impl FnOnce(&mut Socket<'_>) -> T) -> T {
        layer::with(|layer| {
            call(
                &mut layer
                    .stack
                    .socket(self.id)
                    .expect("only drop releases the socket"),
            )
        })
    }
}

/// How the handshake has ended.
fn handshake(socket: &mut Socket<'_>) -> Result<(), NetworkError> {
    match socket.state() {
        State::SynSent | State::SynReceived => Err(NetworkError::WouldBlock),
        _ => socket.error().map_or(Ok(()), Err),
    }
}

impl Drop for TcpStream {
    fn drop(&mut self) {
        layer::with(|layer| {
            layer.streams -= 1;
            layer.waiters.forget(WakeSource::Stream(self.id));
            layer.waiters.trim(layer.streams);
            if let Ok(socket) = layer.stack.socket(self.id) {
                socket.release();
            }
        });
    }
}
