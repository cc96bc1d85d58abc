//! The HTTP appliance: joins the protocol in this package's library to the kernel's sockets.

#![no_std]
#![no_main]
#![forbid(unsafe_code)]

extern crate alloc;

use alloc::boxed::Box;
use core::cell::RefCell;
use core::future::poll_fn;
use core::net::IpAddr;
use core::pin::Pin;
use core::task::{Context, Poll};
use eyot_format::site::Site;
use eyot_http::{Clock, Connection, Dropped, Log, Metrics, Server, Status, Transport, Wait};
use eyot_http::{ProxyHeader, ProxyReader, is_trusted_proxy};
use eyot_kernel::metrics::{self, Counter};
use eyot_kernel::net::{self, NetworkError, Options};
use eyot_kernel::time::{self, Duration, Instant, Sleep};
use eyot_kernel::{Chunk, Error, SendFlags, TcpListener, TcpStream};
use eyot_kernel::{console, heap_size, settings, spawn, stop};

const DEFAULT_PORT: u16 = 80;
/// Unfinished requests and replies may take this share of the heap, or room for a few of the longest.
const HEAP_SHARE: usize = 32;
const MIN_BUDGET: usize = 128 << 10;
const NO_INPUT: &[u8] = &[];

static RESPONSES: [Counter; Status::ALL.len()] = [const { Counter::new() }; _];
static DROPS: [Counter; Dropped::ALL.len()] = [const { Counter::new() }; _];

eyot_kernel::main!(main);

async fn main() -> Result<(), Box<dyn core::error::Error>> {
    let site: Site<'static> = Site::open(eyot_kernel::site())
        .map_err(|error| alloc::format!("{error}; make the image with `eyot image http`"))?;
    let budget: usize = (heap_size() / HEAP_SHARE).max(MIN_BUDGET);
    let server = Server::new(site, settings(), budget)?;
    let server: &'static RefCell<Server> = Box::leak(Box::new(RefCell::new(server)));
    register_metrics();

    let mut options: Options = net::default_options();
    options.user_timeout = Some(settings().http_user_timeout()?);
    // A balancer has no limit, so with one the limit applies once the client is known.
    let proxies: &[(IpAddr, u8)] = &settings().http_proxy_protocol;
    options.limit_by_address = proxies.is_empty();
    let port: u16 = settings().port.unwrap_or(DEFAULT_PORT);
    let listener = TcpListener::bind_with(None, port, options)?;
    loop {
        let (stream, peer) = listener.accept().await?;
        if is_trusted_proxy(peer.ip(), proxies) {
            spawn(serve_proxied(stream, server));
        } else if proxies.is_empty() || stream.count_as(peer.ip()).is_ok() {
            spawn(serve(stream, None, NO_INPUT.into(), server));
        }
    }
}

/// Reads the PROXY header, and hands the rest to a task that is as small as any other client's.
async fn serve_proxied(stream: TcpStream, server: &'static RefCell<Server>) {
    let deadline: Instant = time::recent() + settings().http_header_timeout;
    let mut reader = ProxyReader::default();
    let reason: Dropped = loop {
        let mut input: Chunk = match time::timeout_at(deadline, stream.read_chunk()).await {
            Ok(Ok(Some(input))) => input,
            // A health check may only connect and close.
            Ok(_) => return,
            Err(_) => break Dropped::SlowRequest,
        };
        let client: Option<IpAddr> = match reader.read(&mut input) {
            None => continue,
            Some(ProxyHeader::Client(client)) => Some(client),
            Some(ProxyHeader::Local) => None,
            Some(ProxyHeader::Malformed) => break Dropped::BadProxyHeader,
        };
        if client.is_none_or(|client| stream.count_as(client).is_ok()) {
            spawn(serve(stream, client.map(Box::new), input, server));
        }
        return;
    };
    Kernel.count_drop(reason);
    stream.abort();
}

/// `client` is whom a balancer has named, and `input` what came with its header.
///
/// Not an `async fn`, whose future would be twice the size: there is one for each idle client.
fn serve(
    stream: TcpStream,
    client: Option<Box<IpAddr>>,
    input: Chunk,
    server: &'static RefCell<Server>,
) -> impl Future<Output = ()> {
    let mut connection = Connection::new(&server.borrow(), time::recent()).with_input(input);
    let mut timeout: Sleep = time::sleep_until(Instant::ZERO);
    poll_fn(move |context| {
        let mut socket = Socket {
            stream: &stream,
            client: client.as_deref(),
            context,
        };
        let server: &mut Server = &mut server.borrow_mut();
        // The kernel wakes every connection when a stop begins.
        if stop::is_stopping() {
            server.stop();
        }
        match connection.poll(server, &mut socket, &mut Kernel, time::recent()) {
            Wait::Finished => return Poll::Ready(()),
            Wait::Room => {}
            Wait::Input(deadline) => {
                timeout.reset(deadline);
                if Pin::new(&mut timeout).poll(context).is_ready() {
                    context.waker().wake_by_ref();
                }
            }
        }
        Poll::Pending
    })
}

fn register_metrics() {
    for &status in Status::ALL {
        metrics::register(
            "eyot_http_requests_total",
            "HTTP requests, by the status of their reply.",
            Box::leak(Box::new([("status", status.code())])),
            &RESPONSES[status as usize],
        );
    }
    for &reason in Dropped::ALL {
        metrics::register(
            "eyot_http_connections_dropped_total",
            "HTTP connections that the server gave up, by reason.",
            Box::leak(Box::new([("reason", reason.label())])),
            &DROPS[reason as usize],
        );
    }
}

/// A stream during one poll of its task.
struct Socket<'a, 'b> {
    stream: &'a TcpStream,
    client: Option<&'a IpAddr>,
    context: &'a mut Context<'b>,
}

impl Transport for Socket<'_, '_> {
    #[inline]
    fn receive(&mut self) -> Result<Option<Chunk>, NetworkError> {
        outcome(self.stream.poll_read_chunk(self.context))
    }

    #[inline]
    fn send(&mut self, bytes: &[u8], flags: SendFlags) -> Result<usize, NetworkError> {
        outcome(self.stream.poll_send(self.context, bytes, flags))
    }

    #[inline(always)]
    fn send_chunk(&mut self, chunk: &mut Chunk, flags: SendFlags) -> Result<usize, NetworkError> {
        outcome(self.stream.poll_send_chunk(self.context, chunk, flags))
    }

    fn shutdown(&mut self) {
        // If the connection has failed, the next receive says so.
        let _ = self.stream.close();
    }

    fn abort(&mut self) {
        self.stream.abort();
    }

    fn is_sending(&self) -> bool {
        self.stream.queued() > 0
    }

    fn peer(&self) -> IpAddr {
        (self.client.copied()).unwrap_or_else(|| self.stream.peer_addr().ip())
    }
}

/// The kernel's clock, console and metrics.
struct Kernel;

impl Clock for Kernel {
    fn wall_clock(&self) -> Duration {
        time::wall_clock()
    }
}

impl Log for Kernel {
    fn log(&mut self, line: &[u8]) {
        // The console counts the lines that it has no room for.
        console::try_write_line(line);
    }
}

impl Metrics for Kernel {
    #[inline]
    fn count_response(&mut self, status: Status) {
        RESPONSES[status as usize].increment();
    }

    fn count_drop(&mut self, reason: Dropped) {
        DROPS[reason as usize].increment();
    }
}

#[inline]
fn outcome<T>(poll: Poll<Result<T, Error>>) -> Result<T, NetworkError> {
    match poll {
        Poll::Ready(Ok(value)) => Ok(value),
        Poll::Ready(Err(Error::Network(error))) => Err(error),
        Poll::Ready(Err(_)) => Err(NetworkError::ConnectionAborted),
        Poll::Pending => Err(NetworkError::WouldBlock),
    }
}
