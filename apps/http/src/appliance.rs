//! The server's ties to the kernel, which the HTTP and the HTTPS appliance share.

use crate::{Clock, Dropped, Log, Metrics, ProxyHeader, ProxyReader, Server, Status, Transport};
use alloc::boxed::Box;
use alloc::string::{String, ToString};
use core::net::IpAddr;
use core::task::{Context, Poll};
use eyot_format::site::Site;
use eyot_kernel::metrics::{self, Counter};
use eyot_kernel::net::{self, NetworkError, Options};
use eyot_kernel::time::{self, Duration, Instant};
use eyot_kernel::{Chunk, Error, SendFlags, TcpStream, console, heap_size, settings};

/// The port of plain HTTP, unless `port` is set.
pub const DEFAULT_PORT: u16 = 80;
/// Unfinished requests and replies may take this share of the heap, or room for a few of the longest.
const HEAP_SHARE: usize = 32;
const MIN_BUDGET: usize = 128 << 10;

static RESPONSES: [Counter; Status::ALL.len()] = [const { Counter::new() }; _];
static DROPS: [Counter; Dropped::ALL.len()] = [const { Counter::new() }; _];

/// The server of the image's site, with its metrics registered.
///
/// The error is text, as a `dyn Error` would bring `Debug` and Unicode's tables into the image.
#[inline]
pub fn server() -> Result<Server, String> {
    let site: Site<'static> = Site::open(eyot_kernel::site())
        .map_err(|error| alloc::format!("{error}; make the image with `eyot image http`"))?;
    let budget: usize = (heap_size() / HEAP_SHARE).max(MIN_BUDGET);
    register_metrics();
    Server::new(site, settings(), budget).map_err(|error| error.to_string())
}

/// The options of a port that serves HTTP.
#[inline]
pub fn listener_options() -> Result<Options, &'static str> {
    let mut options: Options = net::default_options();
    options.user_timeout = Some(settings().http_user_timeout()?);
    // A balancer has no limit, so with one the limit applies once the client is known.
    options.limit_by_address = settings().http_proxy_protocol.is_empty();
    Ok(options)
}

/// The client that a balancer names, if any, and what came after its header. `None` if the
/// connection is not to be served.
pub async fn read_proxy_header(stream: &TcpStream) -> Option<(Option<IpAddr>, Chunk)> {
    let deadline: Instant = time::recent() + settings().http_header_timeout;
    let mut reader = ProxyReader::default();
    let reason: Dropped = loop {
        let mut input: Chunk = match time::timeout_at(deadline, stream.read_chunk()).await {
            Ok(Ok(Some(input))) => input,
            // A health check may only connect and close.
            Ok(_) => return None,
            Err(_) => break Dropped::SlowRequest,
        };
        let client: Option<IpAddr> = match reader.read(&mut input) {
            None => continue,
            Some(ProxyHeader::Client(client)) => Some(client),
            Some(ProxyHeader::Local) => None,
            Some(ProxyHeader::Malformed) => break Dropped::BadProxyHeader,
        };
        let is_admitted = client.is_none_or(|client| stream.count_as(client).is_ok());
        return is_admitted.then_some((client, input));
    };
    Kernel.count_drop(reason);
    stream.abort();
    None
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
pub struct Socket<'a, 'b> {
    /// The stream.
    pub stream: &'a TcpStream,
    /// Whom a balancer has named.
    pub client: Option<&'a IpAddr>,
    /// The task's context.
    pub context: &'a mut Context<'b>,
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
pub struct Kernel;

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
