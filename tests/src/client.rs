//! Clients that use the host's TCP.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use crate::wait::{WAIT_TIMEOUT, wait_for_value};

/// Connects, trying again until something listens. No read or write on the stream hangs for ever.
#[track_caller]
pub fn connect(address: impl Into<SocketAddr>) -> TcpStream {
    let address: SocketAddr = address.into();
    let stream: TcpStream = wait_for_value(&format!("a connection to {address}"), || {
        TcpStream::connect_timeout(&address, Duration::from_secs(10)).ok()
    });
    with_timeouts(stream)
}

/// Connects at the first attempt, so that a refusal fails the test.
#[track_caller]
pub fn connect_once(address: impl Into<SocketAddr>) -> TcpStream {
    let stream: std::io::Result<TcpStream> =
        TcpStream::connect_timeout(&address.into(), WAIT_TIMEOUT);
    with_timeouts(stream.expect("the connection is accepted"))
}

fn with_timeouts(stream: TcpStream) -> TcpStream {
    stream
        .set_read_timeout(Some(WAIT_TIMEOUT))
        .expect("the timeout is not zero");
    stream
        .set_write_timeout(Some(WAIT_TIMEOUT))
        .expect("the timeout is not zero");
    stream
}

/// An HTTP response.
#[derive(Clone, Debug)]
pub struct Reply {
    /// The status code.
    pub status: u16,
    /// The status line and the header lines.
    pub head: String,
    /// All that followed the head.
    pub body: Vec<u8>,
}

impl Reply {
    /// The value of the first header with this name, in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self
            .head
            .lines()
            .skip(1)
            .filter_map(|line| line.split_once(':'));
        headers
            .find(|(found, _)| found.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim())
    }

    /// The body as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }
}

/// Gets `target` on a connection of its own.
#[track_caller]
pub fn get(address: impl Into<SocketAddr>, target: &str) -> Reply {
    request(
        address,
        format!("GET {target} HTTP/1.1\r\nHost: eyot\r\nConnection: close\r\n\r\n"),
    )
}

/// Sends these bytes on a connection of their own, and reads until the server closes it.
#[track_caller]
pub fn request(address: impl Into<SocketAddr>, bytes: impl AsRef<[u8]>) -> Reply {
    let mut stream: TcpStream = connect(address);
    stream
        .write_all(bytes.as_ref())
        .expect("the request is sent");
    let mut received: Vec<u8> = Vec::new();
    stream
        .read_to_end(&mut received)
        .expect("the reply arrives");
    let end: Option<usize> = received.windows(4).position(|window| window == b"\r\n\r\n");
    let end: usize =
        end.unwrap_or_else(|| panic!("not HTTP: {:?}", String::from_utf8_lossy(&received)));
    let head = String::from_utf8_lossy(&received[..end]).into_owned();
    let status: Option<u16> = head.split(' ').nth(1).and_then(|code| code.parse().ok());
    Reply {
        status: status.expect("a status line"),
        head,
        body: received.split_off(end + 4),
    }
}

/// The same `length` bytes each time. They neither repeat nor compress, so a misplaced one shows.
pub fn pattern(length: usize) -> Vec<u8> {
    let mut state: u64 = 0x9E37_79B9_7F4A_7C15;
    let mut bytes: Vec<u8> = Vec::with_capacity(length + 8);
    while bytes.len() < length {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        bytes.extend_from_slice(&state.to_le_bytes());
    }
    bytes.truncate(length);
    bytes
}
