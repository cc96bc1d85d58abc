//! The client: one thread, in which each connection sends a request when it has the last reply, or
//! else when a [`Schedule`] says.
//!
//! It compares every byte of every body with the file, which `wrk` cannot do at full speed.

use crate::schedule::Schedule;
use anyhow::{Context, Result, bail, ensure};
use eyot_bench_peers::canned::File;
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};
use std::io::{ErrorKind, Read, Write};
use std::iter::Cycle;
use std::net::SocketAddr;
use std::slice;
use std::time::{Duration, Instant};

/// A request, and what must come back.
pub struct Exchange {
    request: Vec<u8>,
    body: Vec<u8>,
    /// How an HTTP reply must start.
    status: Option<&'static str>,
    /// The server closes the connection after the reply.
    closes: bool,
}

impl Exchange {
    pub fn get(file: File, closes: bool) -> Self {
        Self {
            request: file.request(closes),
            body: file.body(),
            status: Some("HTTP/1.1 200 "),
            closes,
        }
    }

    /// Asks for the first `length` bytes of a file.
    pub fn get_range(file: File, length: usize) -> Self {
        let mut exchange = Self::get(file, false);
        let range: String = format!("Range: bytes=0-{}\r\n", length - 1);
        let blank_line: usize = exchange.request.len() - 2;
        exchange
            .request
            .splice(blank_line..blank_line, range.bytes());
        exchange.body.truncate(length);
        exchange.status = Some("HTTP/1.1 206 ");
        exchange
    }

    pub fn echo(length: usize) -> Self {
        let body: Vec<u8> = eyot_tests::pattern(length);
        Self {
            request: body.clone(),
            body,
            status: None,
            closes: false,
        }
    }

    /// Makes the exchange once, on a blocking stream.
    pub fn make(&self, mut stream: &std::net::TcpStream) -> Result<()> {
        stream.write_all(&self.request)?;
        let mut reply = Reply::default();
        let mut buffer: [u8; 4096] = [0; 4096];
        while !reply.is_whole(self) {
            let length: usize = stream.read(&mut buffer)?;
            ensure!(length != 0, "the server closed the connection");
            reply.accept(&buffer[..length], self)?;
        }
        Ok(())
    }
}

/// A reply that is being checked as it comes.
#[derive(Default)]
struct Reply {
    /// The head so far, if it did not come in one piece.
    head: Vec<u8>,
    in_body: bool,
    checked: usize,
}

impl Reply {
    fn is_whole(&self, exchange: &Exchange) -> bool {
        self.checked == exchange.body.len()
    }

    fn accept(&mut self, mut bytes: &[u8], exchange: &Exchange) -> Result<()> {
        if let Some(status) = exchange.status.filter(|_| !self.in_body) {
            let Some(end) = self.end_of_head(bytes) else {
                self.head.extend_from_slice(bytes);
                return Ok(());
            };
            let start = self.head.iter().chain(bytes).take(status.len());
            ensure!(
                start.eq(status.as_bytes()),
                "a reply's status was not {}",
                status.trim_end()
            );
            (bytes, self.in_body) = (&bytes[end..], true);
        }
        ensure!(
            exchange.body[self.checked..].starts_with(bytes),
            "a reply had the wrong bytes"
        );
        self.checked += bytes.len();
        Ok(())
    }

    /// Where in `bytes` the blank line ends.
    fn end_of_head(&self, bytes: &[u8]) -> Option<usize> {
        let shift = |last: u32, &byte: &u8| -> u32 { last << 8 | u32::from(byte) };
        let mut last: u32 = self.head.iter().fold(0, shift);
        let end: Option<usize> = bytes.iter().position(|byte| {
            last = shift(last, byte);
            last == u32::from_be_bytes(*b"\r\n\r\n")
        });
        Some(end? + 1)
    }
}

/// One endless download on a blocking stream. Its requests are pipelined, so that the server never
/// waits for the next.
pub struct Download<'a> {
    stream: std::net::TcpStream,
    exchange: &'a Exchange,
    reply: Reply,
}

impl<'a> Download<'a> {
    /// Requests outstanding. Their replies must be more than any window.
    const PIPELINE: usize = 16;

    pub fn start(mut stream: std::net::TcpStream, exchange: &'a Exchange) -> Result<Self> {
        stream.set_nodelay(true)?;
        stream.write_all(&exchange.request.repeat(Self::PIPELINE))?;
        Ok(Self {
            stream,
            exchange,
            reply: Reply::default(),
        })
    }

    /// Reads for at least `length`, and returns the goodput in Mbit/s.
    pub fn run(&mut self, length: Duration) -> Result<f64> {
        let mut buffer: Vec<u8> = vec![0; self.exchange.body.len()];
        let (start, mut body_bytes): (Instant, usize) = (Instant::now(), 0);
        while start.elapsed() < length {
            // No read goes past the end of this reply.
            let before: usize = self.reply.checked;
            let read: usize = self.stream.read(&mut buffer[before..])?;
            ensure!(read != 0, "the server closed the connection");
            self.reply
                .accept(&buffer[before..before + read], self.exchange)?;
            body_bytes += self.reply.checked - before;
            if self.reply.is_whole(self.exchange) {
                self.reply = Reply::default();
                self.stream.write_all(&self.exchange.request)?;
            }
        }
        Ok(8e-6 * body_bytes as f64 / start.elapsed().as_secs_f64())
    }
}

/// What one period of load achieved.
#[derive(Default)]
pub struct Measurement {
    elapsed: Duration,
    pub replies: usize,
    body_bytes: usize,
    /// In order. A request that is still waiting counts with its age, so that stalls show.
    latencies: Vec<Duration>,
    /// The connections on which nothing came.
    pub unanswered: usize,
}

impl Measurement {
    pub fn per_second(&self) -> f64 {
        self.replies as f64 / self.elapsed.as_secs_f64()
    }

    pub fn mebibytes_per_second(&self) -> f64 {
        self.body_bytes as f64 / f64::from(1 << 20) / self.elapsed.as_secs_f64()
    }

    pub fn latency_microseconds(&self, percentile: f64) -> f64 {
        let rank: usize = (self.latencies.len() as f64 * percentile / 100.0).ceil() as usize;
        self.latencies[rank - 1].as_secs_f64() * 1e6
    }
}

struct Connection<'a> {
    stream: TcpStream,
    exchange: &'a Exchange,
    sent: usize,
    reply: Reply,
    /// `None` while it waits for the schedule.
    asked: Option<Instant>,
    answered: bool,
}

pub struct Load<'a> {
    server: SocketAddr,
    /// Each request is the next of these.
    exchanges: Cycle<slice::Iter<'a, Exchange>>,
    schedule: Option<Schedule>,
    poll: Poll,
    connections: Vec<Connection<'a>>,
    buffer: Vec<u8>,
    measurement: Measurement,
}

impl<'a> Load<'a> {
    const TIMER: Token = Token(usize::MAX);

    pub fn new(server: SocketAddr, exchanges: &'a [Exchange], connections: usize) -> Result<Self> {
        let mut load = Self {
            server,
            exchanges: exchanges.iter().cycle(),
            schedule: None,
            poll: Poll::new()?,
            connections: Vec::new(),
            buffer: vec![0; 256 << 10],
            measurement: Measurement::default(),
        };
        load.connections = (0..connections)
            .map(|index| load.connect(index))
            .collect::<Result<_>>()?;
        Ok(load)
    }

    /// From now on, sends `rate` requests a second over all the connections.
    pub fn fix_rate(&mut self, rate: u32) -> Result<()> {
        self.schedule = Some(Schedule::new(rate, self.poll.registry(), Self::TIMER)?);
        Ok(())
    }

    /// Keeps up the load for `length`. Any error or wrong byte ends it.
    pub fn run(&mut self, length: Duration) -> Result<Measurement> {
        let mut events = Events::with_capacity(self.connections.len() + 1);
        let start = Instant::now();
        while let Some(left) = length.checked_sub(start.elapsed()) {
            match self.poll.poll(&mut events, Some(left)) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                result => result?,
            }
            for event in events.iter().filter(|event| event.token() != Self::TIMER) {
                let Token(index) = event.token();
                if event.is_readable() || event.is_error() {
                    self.read(index, event.is_read_closed())?;
                }
                self.write(index)?;
            }
            self.send_due(events.iter().any(|event| event.token() == Self::TIMER))?;
        }
        let mut measurement: Measurement = std::mem::take(&mut self.measurement);
        measurement.elapsed = start.elapsed();
        for connection in &mut self.connections {
            if let Some(asked) = connection.asked {
                measurement.latencies.push(asked.elapsed());
                measurement.unanswered += usize::from(!connection.answered);
            }
            // At a fixed rate, a stall shows in the latencies alone.
            connection.answered = self.schedule.is_some();
        }
        measurement.latencies.sort_unstable();
        Ok(measurement)
    }

    fn send_due(&mut self, has_ticked: bool) -> Result<()> {
        if let Some(schedule) = self.schedule.as_mut().filter(|_| has_ticked) {
            schedule.on_tick()?;
        }
        while let Some((index, due)) = self.schedule.as_mut().and_then(Schedule::next) {
            self.connections[index].asked = Some(due);
            self.write(index)?;
        }
        Ok(())
    }

    fn next_exchange(&mut self) -> &'a Exchange {
        self.exchanges.next().expect("a load has a request")
    }

    fn connect(&mut self, index: usize) -> Result<Connection<'a>> {
        let (asked, exchange): (Instant, &Exchange) = (Instant::now(), self.next_exchange());
        let mut stream = TcpStream::connect(self.server).context("cannot connect")?;
        if !exchange.closes {
            stream.set_nodelay(true)?;
        }
        self.poll.registry().register(
            &mut stream,
            Token(index),
            Interest::READABLE | Interest::WRITABLE,
        )?;
        Ok(Connection {
            stream,
            exchange,
            sent: 0,
            reply: Reply::default(),
            asked: Some(asked),
            answered: false,
        })
    }

    fn write(&mut self, index: usize) -> Result<()> {
        let connection: &mut Connection<'_> = &mut self.connections[index];
        let request: &[u8] = &connection.exchange.request;
        while connection.asked.is_some() && connection.sent < request.len() {
            match connection.stream.write(&request[connection.sent..]) {
                Ok(length) => connection.sent += length,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => bail!("cannot send: {error}"),
            }
        }
        Ok(())
    }

    /// A short read has emptied the socket, so another is needed only to see that it has `ended`.
    fn read(&mut self, index: usize, ended: bool) -> Result<()> {
        let connection: &mut Connection<'_> = &mut self.connections[index];
        loop {
            let length: usize = match connection.stream.read(&mut self.buffer) {
                Ok(0) => return self.reconnect(index),
                Ok(length) => length,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => bail!("cannot receive: {error}"),
            };
            let before: usize = connection.reply.checked;
            connection
                .reply
                .accept(&self.buffer[..length], connection.exchange)?;
            connection.answered = true;
            self.measurement.body_bytes += connection.reply.checked - before;
            if length < self.buffer.len() && !ended {
                break;
            }
        }
        if connection.reply.is_whole(connection.exchange) && !connection.exchange.closes {
            self.finish(index);
        }
        Ok(())
    }

    fn reconnect(&mut self, index: usize) -> Result<()> {
        let Connection {
            exchange, reply, ..
        } = &self.connections[index];
        let expected = exchange.closes && reply.is_whole(exchange);
        ensure!(expected, "the server closed a connection");
        self.finish(index);
        self.connections[index] = Connection {
            answered: true,
            ..self.connect(index)?
        };
        Ok(())
    }

    fn finish(&mut self, index: usize) {
        let (now, exchange): (Instant, &Exchange) = (Instant::now(), self.next_exchange());
        let connection: &mut Connection<'_> = &mut self.connections[index];
        self.measurement.replies += 1;
        (self.measurement.latencies).extend(connection.asked.take().map(|asked| now - asked));
        (connection.sent, connection.reply, connection.exchange) = (0, Reply::default(), exchange);
        match &mut self.schedule {
            Some(schedule) => schedule.on_idle(index),
            None => connection.asked = Some(now),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use eyot_bench_peers::canned::PAGE;
    use std::net::TcpListener;
    use std::thread;

    #[test]
    fn a_reply_is_accepted_wherever_it_is_split() {
        let (exchange, bytes) = (Exchange::get(PAGE, false), PAGE.reply());
        for split in 0..bytes.len() {
            let mut reply = Reply::default();
            reply.accept(&bytes[..split], &exchange).unwrap();
            assert!(!reply.is_whole(&exchange));
            reply.accept(&bytes[split..], &exchange).unwrap();
            assert!(reply.is_whole(&exchange));
        }
    }

    #[test]
    fn a_wrong_status_byte_or_length_spoils_the_round() {
        let changed = |index: usize| {
            let mut bytes = PAGE.reply();
            bytes[index] ^= 1;
            bytes
        };
        for (bytes, cause) in [
            (changed(9), "status"),
            (changed(600), "wrong bytes"),
            ([PAGE.reply(), vec![0]].concat(), "wrong bytes"),
            (PAGE.reply()[..600].to_vec(), "closed"),
        ] {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let exchange = [Exchange::get(PAGE, true)];
            let mut load = Load::new(listener.local_addr().unwrap(), &exchange, 1).unwrap();
            thread::spawn(move || {
                let (mut stream, _) = listener.accept().unwrap();
                stream.read_exact(&mut PAGE.request(true)).unwrap();
                stream.write_all(&bytes).unwrap();
            });
            let error = load.run(Duration::from_secs(60)).err().unwrap().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
