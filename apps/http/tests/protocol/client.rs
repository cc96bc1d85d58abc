//! A mock socket, and a client at the other end of it.

use crate::response::Response;
use eyot_http::{Clock, Connection, Dropped, Log, Metrics, Server, Status, Transport, Wait};
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error, Instant};
use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

/// Fri, 13 Feb 2009 23:31:30 GMT.
const START: Duration = Duration::from_secs(1_234_567_890);

#[derive(Default)]
pub struct Socket {
    pub input: VecDeque<Chunk>,
    pub input_ended: bool,
    pub output: Vec<u8>,
    /// How much of the output was copied, and how much of it has been pushed.
    pub copied: usize,
    pub pushed: usize,
    pub pushes: usize,
    /// How much more can be sent; `None` for any amount.
    pub room: Option<usize>,
    pub failure: Option<Error>,
    pub unacknowledged: bool,
    pub shut_down: bool,
    pub aborted: bool,
}

/// The clock, the log and the metrics.
#[derive(Default)]
pub struct Machine {
    pub now: Instant,
    pub has_no_clock: bool,
    pub log: Vec<u8>,
    pub replies: Vec<Status>,
    pub drops: Vec<Dropped>,
}

impl Socket {
    fn take(&mut self, bytes: &[u8], flags: SendFlags) -> Result<usize, Error> {
        assert!(!self.shut_down && !bytes.is_empty());
        self.failure.map_or(Ok(()), Err)?;
        let length = bytes.len().min(self.room.unwrap_or(usize::MAX));
        if length == 0 {
            return Err(Error::WouldBlock);
        }
        self.room = self.room.map(|room| room - length);
        self.output.extend_from_slice(&bytes[..length]);
        if flags.push {
            self.pushed = self.output.len();
            self.pushes += 1;
        }
        Ok(length)
    }
}

impl Transport for Socket {
    fn receive(&mut self) -> Result<Option<Chunk>, Error> {
        self.failure.map_or(Ok(()), Err)?;
        match self.input.pop_front() {
            None if !self.input_ended => Err(Error::WouldBlock),
            chunk => Ok(chunk),
        }
    }

    fn send(&mut self, bytes: &[u8], flags: SendFlags) -> Result<usize, Error> {
        self.take(bytes, flags)
            .inspect(|length| self.copied += length)
    }

    fn send_chunk(&mut self, chunk: &mut Chunk, flags: SendFlags) -> Result<usize, Error> {
        self.take(chunk, flags)
            .inspect(|&length| chunk.advance(length))
    }

    fn shutdown(&mut self) {
        self.shut_down = true;
    }

    fn abort(&mut self) {
        self.aborted = true;
    }

    fn is_sending(&self) -> bool {
        self.unacknowledged
    }

    fn peer(&self) -> IpAddr {
        [192, 0, 2, 1].into()
    }
}

impl Clock for Machine {
    fn wall_clock(&self) -> Duration {
        START * u32::from(!self.has_no_clock) + (self.now - Instant::ZERO)
    }
}

impl Log for Machine {
    fn log(&mut self, line: &[u8]) {
        self.log.extend_from_slice(line);
        self.log.push(b'\n');
    }
}

impl Metrics for Machine {
    fn count_response(&mut self, status: Status) {
        self.replies.push(status);
    }

    fn count_drop(&mut self, reason: Dropped) {
        self.drops.push(reason);
    }
}

pub struct Client {
    pub socket: Socket,
    pub machine: Machine,
    connection: Connection,
    pub wait: Wait,
}

impl Client {
    pub fn new(server: &mut Server) -> Self {
        let mut client = Self {
            socket: Socket::default(),
            machine: Machine::default(),
            connection: Connection::new(server, Instant::ZERO),
            wait: Wait::Room,
        };
        client.poll(server);
        client
    }

    pub fn poll(&mut self, server: &mut Server) -> Wait {
        if self.wait != Wait::Finished {
            let now = self.machine.now;
            self.wait = self
                .connection
                .poll(server, &mut self.socket, &mut self.machine, now);
        }
        self.wait
    }

    pub fn send(&mut self, server: &mut Server, bytes: impl AsRef<[u8]>) -> Wait {
        let bytes: &'static [u8] = bytes.as_ref().to_vec().leak();
        self.socket.input.push_back(bytes.into());
        self.poll(server)
    }

    /// Lets time pass, polling at each deadline as the kernel would.
    pub fn sleep(&mut self, server: &mut Server, seconds: f64) -> Wait {
        let end = self.machine.now + Duration::from_secs_f64(seconds);
        while let Wait::Input(deadline) = self.wait
            && deadline <= end
        {
            assert!(deadline > self.machine.now);
            self.machine.now = deadline;
            self.poll(server);
        }
        self.machine.now = end;
        self.wait
    }

    /// Takes the replies so far, none of which is to HEAD.
    pub fn responses(&mut self) -> Vec<Response> {
        let output = self.output();
        let mut rest = &output[..];
        std::iter::from_fn(|| (!rest.is_empty()).then(|| Response::take(&mut rest, false)))
            .collect()
    }

    pub fn statuses(&mut self) -> Vec<u16> {
        let responses = self.responses();
        responses.iter().map(|response| response.status).collect()
    }

    pub fn output(&mut self) -> Vec<u8> {
        let pushed = std::mem::take(&mut self.socket.pushed);
        assert_eq!(pushed, self.socket.output.len(), "the end was not pushed");
        std::mem::take(&mut self.socket.output)
    }

    pub fn is_open(&self) -> bool {
        self.wait != Wait::Finished && !self.socket.shut_down
    }
}

/// A request such as `GET /`, with a Host and these other fields.
pub fn request(line: &str, fields: &[&str]) -> String {
    let fields: String = fields.iter().map(|field| format!("{field}\r\n")).collect();
    format!("{line} HTTP/1.1\r\nHost: example\r\n{fields}\r\n")
}
