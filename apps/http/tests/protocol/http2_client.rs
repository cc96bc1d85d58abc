//! An HTTP/2 client on the mock socket.

use crate::client::{Machine, Socket};
use crate::response::Response;
use crate::site::settings;
use eyot_http::{Server, Wait};
use eyot_https::http2::Connection;
use eyot_net::Instant;
use eyot_sim::http2::{END_STREAM, Frame, Kind, frame, headers, opening, pseudo_fields};
use std::collections::BTreeMap;
use std::time::Duration;

pub const NO_ERROR: u32 = 0;
pub const PROTOCOL_ERROR: u32 = 1;
pub const REFUSED_STREAM: u32 = 7;
pub const CANCEL: u32 = 8;
pub const ENHANCE_YOUR_CALM: u32 = 11;

pub struct Client<'a> {
    pub server: &'a mut Server,
    pub socket: Socket,
    pub machine: Machine,
    pub wait: Wait,
    /// All that has come.
    pub frames: Vec<Frame>,
    pub replies: BTreeMap<u32, Response>,
    connection: Connection,
    decoder: httlib_hpack::Decoder<'static>,
}

impl<'a> Client<'a> {
    /// One that has sent nothing.
    pub fn silent(server: &'a mut Server) -> Self {
        let mut client = Self {
            server,
            socket: Socket::default(),
            machine: Machine::default(),
            wait: Wait::Room,
            frames: Vec::new(),
            replies: BTreeMap::new(),
            connection: Connection::new(&settings(&[]), b""[..].into(), Instant::ZERO),
            decoder: httlib_hpack::Decoder::default(),
        };
        client.poll();
        client
    }

    /// One whose streams start with `window`.
    pub fn new(server: &'a mut Server, window: u32) -> Self {
        let mut client = Self::silent(server);
        client.send([opening(window), frame(Kind::Settings, END_STREAM, 0, &[])].concat());
        client
    }

    pub fn poll(&mut self) {
        if self.wait != Wait::Finished {
            let now = self.machine.now;
            self.wait =
                (self.connection).poll(self.server, &mut self.socket, &mut self.machine, now);
        }
        while let mut rest = &self.socket.output[..]
            && let Some(frame) = Frame::read(&mut rest)
        {
            self.socket.output = rest.to_vec();
            self.note(frame);
        }
    }

    fn note(&mut self, frame: Frame) {
        match frame.kind {
            Kind::Headers => {
                let mut fields = Vec::new();
                self.decoder
                    .decode(&mut frame.payload.clone(), &mut fields)
                    .unwrap();
                let text = |bytes| String::from_utf8(bytes).unwrap();
                let mut fields =
                    (fields.into_iter()).map(|(name, value, _)| (text(name), text(value)));
                let status = fields.next().unwrap().1.parse().unwrap();
                let reply = Response {
                    status,
                    fields: fields.collect(),
                    body: Vec::new(),
                };
                self.replies.insert(frame.stream, reply);
            }
            Kind::Data => {
                (self.replies.get_mut(&frame.stream).unwrap().body).extend(&frame.payload)
            }
            _ => {}
        }
        self.frames.push(frame);
    }

    pub fn send(&mut self, bytes: impl Into<Vec<u8>>) {
        self.socket.input.push_back(bytes.into().leak()[..].into());
        self.poll();
    }

    /// Lets time pass, polling at each deadline as the kernel would.
    pub fn sleep(&mut self, seconds: f64) {
        let end = self.machine.now + Duration::from_secs_f64(seconds);
        while let Wait::Input(deadline) = self.wait
            && deadline <= end
        {
            assert!(deadline > self.machine.now);
            self.machine.now = deadline;
            self.poll();
        }
        self.machine.now = end;
    }

    pub fn has_ended(&self, stream: u32) -> bool {
        (self.frames.iter()).any(|frame| frame.stream == stream && frame.ends_stream())
    }

    /// The code that ended `stream`; for stream 0, that of the last GOAWAY.
    pub fn error(&self, stream: u32) -> Option<u32> {
        let mut own = self.frames.iter().filter(|frame| frame.stream == stream);
        own.rfind(|frame| frame.error().is_some())?.error()
    }
}

/// The request as a proxy would translate it (RFC 9113 §8.3.1); `None` if only HTTP/1.1 can say it.
fn translate(line: &str, fields: &[&str]) -> Option<Vec<u8>> {
    let (method, target) = line.split_once(' ').unwrap();
    let absolute = (target.split_once("://"))
        .filter(|(scheme, _)| ["http", "https"].contains(&&*scheme.to_lowercase()));
    let (authority, path) = match absolute {
        Some((_, rest)) => {
            let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
            (
                authority,
                format!("/{}", path.strip_prefix('/').unwrap_or(path)),
            )
        }
        None => ("example", target.to_owned()),
    };
    let mut all = match method {
        "CONNECT" => vec![(":method", method), (":authority", target)],
        _ => pseudo_fields(method, authority, &path),
    };
    for field in fields.iter().flat_map(|lines| lines.split("\r\n")) {
        let (name, value) = field.split_once(':')?;
        all.push((name, value.trim()));
    }
    Some(headers(1, END_STREAM, &all))
}

pub fn check_same_reply(server: &mut Server, line: &str, fields: &[&str], expected: &Response) {
    let Some(request) = translate(line, fields) else {
        return;
    };
    let mut client = Client::new(server, 1 << 30);
    client.send(request);
    let Some(reply) = client.replies.get(&1) else {
        // RFC 9113 §8.1.1: a malformed request may get a stream error alone.
        let is_malformed = expected.status == 400 || line.contains(['<', '>']);
        assert!(
            is_malformed && client.error(1) == Some(PROTOCOL_ERROR),
            "{line}: {:?}",
            client.frames
        );
        return;
    };
    // The limit on all of a head comes before that on its target.
    if (expected.status, reply.status) == (414, 431) && line.len() > 32 << 10 {
        return;
    }
    let comparable = |reply: &Response| {
        let mut reply = reply.clone();
        reply.fields.retain(|(name, _)| name != "Connection");
        (reply.fields.iter_mut()).for_each(|(name, _)| name.make_ascii_lowercase());
        reply.fields.sort_by(|one, other| one.0.cmp(&other.0));
        reply
    };
    assert!(client.has_ended(1), "{line}");
    assert_eq!(comparable(reply), comparable(expected), "{line} {fields:?}");
}
