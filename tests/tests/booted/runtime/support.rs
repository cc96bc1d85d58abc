//! What these tests share.

use eyot_sim::packet::{Datagram, IpHeader, Segment};
use eyot_tests::*;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::path::Path;
use std::sync::OnceLock;
use std::thread;
use std::time::Duration;

pub const METRICS: &str = "metrics.port=9100";
pub const ESTABLISHED: &str = r#"eyot_tcp_connections{state="ESTABLISHED"}"#;
pub const NETWORK_MEMORY: &str = "eyot_network_memory_used_bytes";
pub const HEAP: &str = "eyot_heap_used_bytes";
/// The few spare buffers and table pages that are kept, however large the peak was.
pub const HEAP_SLACK: u64 = 192 << 10;
pub const SMALL_PAGE: &[u8] = b"a small page\n";

/// The bytes of `/big` on the [`site`].
pub fn big_file() -> &'static [u8] {
    static BYTES: OnceLock<Vec<u8>> = OnceLock::new();
    BYTES.get_or_init(|| pattern(4 << 20))
}

/// The HTTP app with `/small` and `/big`.
pub fn site() -> Image {
    let folder = Scratch::new();
    folder.write("small", SMALL_PAGE);
    folder.write("big", big_file());
    Image::http(&folder)
}

/// A guest on the network's tap, with both static addresses and the metrics server.
pub fn guest(network: &Network, image: impl AsRef<Path>) -> VmBuilder {
    Vm::new(image)
        .tap(network.tap())
        .set(STATIC4)
        .set(STATIC6)
        .set(METRICS)
}

/// One scrape of the guest's `/metrics`.
pub struct Metrics(pub String);

impl Metrics {
    pub fn scrape() -> Self {
        Self(get((GUEST4, 9100), "/metrics").text())
    }

    #[track_caller]
    pub fn value(&self, series: &str) -> u64 {
        let value = self
            .0
            .lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value
            .unwrap_or_else(|| panic!("no {series} in\n{}", self.0))
            .parse()
            .unwrap()
    }

    #[track_caller]
    pub fn event(&self, name: &str) -> u64 {
        self.value(&format!("eyot_network_events_total{{event=\"{name}\"}}"))
    }

    #[track_caller]
    pub fn drops(&self, reason: &str) -> u64 {
        self.value(&format!("eyot_network_drops_total{{reason=\"{reason}\"}}"))
    }

    /// Waits until the guest holds no more than it did at this scrape.
    pub fn wait_for_return(&self) {
        // The scrapes themselves leave a few TIME-WAIT records.
        let allowed = self.value(NETWORK_MEMORY) + (8 << 10);
        let allowed_heap = self.value(HEAP) + HEAP_SLACK;
        wait_until("memory and tasks to return to their baseline", || {
            thread::sleep(Duration::from_millis(200));
            let now = Self::scrape();
            // This is shown if the test fails.
            println!("heap: {} then, {} now", self.value(HEAP), now.value(HEAP));
            now.value(NETWORK_MEMORY) <= allowed
                && now.value(HEAP) <= allowed_heap
                && now.value("eyot_tasks") <= self.value("eyot_tasks")
        });
    }
}

/// Sends `bytes` to an echo server and half-closes, while `between_reads` is told of progress.
pub fn echo_with(address: impl Into<SocketAddr>, bytes: &[u8], between_reads: impl FnMut(usize)) {
    let stream = connect(address);
    thread::scope(|scope| {
        scope.spawn(|| {
            (&stream).write_all(bytes).unwrap();
            stream.shutdown(Shutdown::Write).unwrap();
        });
        expect_bytes(&stream, bytes, between_reads).unwrap();
    });
}

pub fn echo(address: impl Into<SocketAddr>, bytes: &[u8]) {
    echo_with(address, bytes, |_| {});
}

/// Reads to the end of the stream. An error is passed on, but a wrong or missing byte is a panic.
pub fn expect_bytes(
    mut stream: &TcpStream,
    expected: &[u8],
    mut between_reads: impl FnMut(usize),
) -> io::Result<()> {
    let mut buffer = vec![0; 64 << 10];
    let mut offset = 0;
    loop {
        let length = stream.read(&mut buffer)?;
        if length == 0 {
            assert_eq!(offset, expected.len(), "the stream ended early");
            return Ok(());
        }
        assert!(
            expected[offset..].starts_with(&buffer[..length]),
            "wrong bytes after {offset}"
        );
        offset += length;
        between_reads(offset);
    }
}

/// Asks for `target` and reads the reply's head, so that the body is in flight.
pub fn begin_download(stream: &mut TcpStream, target: &str) -> io::Result<()> {
    let request = format!("GET {target} HTTP/1.1\r\nHost: eyot\r\nConnection: close\r\n\r\n");
    stream.write_all(request.as_bytes())?;
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        let mut byte = [0];
        stream.read_exact(&mut byte)?;
        head.push(byte[0]);
    }
    assert!(head.starts_with(b"HTTP/1.1 200"), "{}", head.escape_ascii());
    Ok(())
}

/// Starts a download of `/big`.
pub fn big_download() -> TcpStream {
    let mut stream = connect((GUEST4, 80));
    begin_download(&mut stream, "/big").unwrap();
    stream
}

/// Keeps Linux from taking a whole download into its buffers before the test reads it.
pub fn small_host_buffers() {
    sh("echo 4096 65536 65536 > /proc/sys/net/ipv4/tcp_rmem
        echo 4096 65536 65536 > /proc/sys/net/ipv4/tcp_wmem");
}

pub fn allow_many_sockets() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
}

/// The TCP segments that have gone one way, each with its time.
pub fn segments(capture: &Capture, direction: Direction) -> Vec<(Duration, IpHeader, Segment)> {
    let frames = capture
        .frames()
        .into_iter()
        .filter(|frame| frame.direction == direction);
    let parse = |frame: Frame| {
        let datagram = Datagram::parse(&frame.bytes).filter(|it| it.protocol == Datagram::TCP)?;
        Some((
            frame.time,
            datagram.header,
            Segment::parse(&datagram.payload),
        ))
    };
    frames.filter_map(parse).collect()
}
