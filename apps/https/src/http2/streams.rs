//! The open streams of one connection, and the limits on them together.

use super::incident::Incident;
use super::message;
use super::stream::{Data, Progress, Stream};
use eyot_http::{Fields, Method, Request, Server, Services, Status, Transport};
use eyot_net::{Chunk, Instant};
use h2::server::SendResponse;
use h2::{Reason, RecvStream};
use std::task::{Context, Waker};
use std::time::Duration;

/// How many more streams a client may reset than it lets finish (CVE-2023-44487).
const RESET_ALLOWANCE: i32 = 500;
/// With this much memory in unsent heads and composed bodies, new streams are refused.
const MAX_HELD: usize = 512 << 10;

pub struct Streams {
    open: Vec<Stream>,
    resets_left: i32,
    /// The fields that have been given to `h2` since it last had nothing to write.
    head_bytes: usize,
    /// When a stream last began, moved or ended.
    changed_at: Option<Instant>,
    send_timeout: Duration,
    body_timeout: Duration,
}

impl Streams {
    pub fn new(send_timeout: Duration, body_timeout: Duration) -> Self {
        Self {
            open: Vec::new(),
            resets_left: RESET_ALLOWANCE,
            head_bytes: 0,
            changed_at: None,
            send_timeout,
            body_timeout,
        }
    }

    pub fn changed_at(&self) -> Option<Instant> {
        self.changed_at
    }

    pub fn has_too_many_resets(&self) -> bool {
        self.resets_left < 0
    }

    /// Answers a request. Most replies end here, and are never among the open streams.
    pub fn start(
        &mut self,
        (request, mut reply): (http::Request<RecvStream>, SendResponse<Data>),
        server: &mut Server,
        transport: &impl Transport,
        services: &mut impl Services,
        now: Instant,
    ) {
        self.changed_at = Some(now);
        if (reply.poll_reset(&mut Context::from_waker(Waker::noop()))).is_ready() {
            self.note(Progress::Reset);
            return;
        } else if self.held() > MAX_HELD {
            Incident::RefusedStream.count();
            return reply.send_reset(Reason::REFUSED_STREAM);
        }
        let (parts, body) = request.into_parts();
        let fields: Vec<httparse::Header<'_>> = message::request_fields(&parts);
        let request = Request {
            method: Method::of(parts.method.as_str()),
            target: (parts.uri.path_and_query()).map_or(b"", |target| target.as_str().as_bytes()),
            fields: Fields::new(&fields),
        };
        let (response, common) =
            server.respond_to(parts.method.as_str(), &request, transport, services, now);
        self.head_bytes += common.size() + response.fields.size();
        let pieces: Vec<Chunk> = match request.method {
            Method::Head => Vec::new(),
            _ => message::pieces(&response.body),
        };
        let discards_body = !body.is_end_stream() && response.status != Status::ContentTooLarge;
        match reply.send_response(message::response_head(&response, common), pieces.is_empty()) {
            Ok(sender) => self.add(
                Stream::new(sender, pieces, discards_body.then_some(body), now),
                now,
            ),
            Err(_) => reply.send_reset(Reason::INTERNAL_ERROR),
        }
    }

    fn add(&mut self, mut stream: Stream, now: Instant) {
        if self.note(stream.advance(now)) {
            self.open.push(stream);
        }
    }

    fn held(&self) -> usize {
        self.head_bytes
            + self
                .open
                .iter()
                .map(|stream| stream.footprint)
                .sum::<usize>()
    }

    /// Keeps the count of resets, and returns whether the stream is still open.
    fn note(&mut self, progress: Progress) -> bool {
        match progress {
            Progress::Waiting | Progress::Moved => return true,
            Progress::Done => self.resets_left = RESET_ALLOWANCE.min(self.resets_left + 1),
            Progress::Reset => self.resets_left -= 1,
        }
        false
    }

    /// Returns whether any stream moved or ended.
    pub fn advance(&mut self, now: Instant) -> bool {
        let mut open: Vec<Stream> = std::mem::take(&mut self.open);
        let mut has_moved = false;
        open.retain_mut(|stream| {
            let progress: Progress = stream.advance(now);
            has_moved |= progress != Progress::Waiting;
            self.note(progress)
        });
        if has_moved {
            self.changed_at = Some(now);
        }
        if !open.is_empty() {
            self.open = open;
        }
        has_moved
    }

    /// `h2` has written all that it can.
    pub fn note_written(&mut self) {
        self.head_bytes = 0;
    }

    /// A `wait` for room in TCP does not count towards a stream's timeout, as TCP has its own.
    pub fn extend_deadlines(&mut self, wait: Duration, now: Instant) {
        for stream in &mut self.open {
            stream.moved_at = now.min(stream.moved_at + wait);
        }
        self.changed_at = self.changed_at.map(|_| now);
    }

    /// When the next stream will have stalled for too long; `None` if none is open.
    pub fn deadline(&self) -> Option<Instant> {
        self.open
            .iter()
            .map(|stream| self.deadline_of(stream))
            .min()
    }

    fn deadline_of(&self, stream: &Stream) -> Instant {
        match stream.has_replied() {
            true => stream.moved_at + self.body_timeout,
            false => stream.moved_at + self.send_timeout,
        }
    }

    pub fn cancel_stalled(&mut self, now: Instant) {
        while let Some(index) =
            (self.open.iter()).position(|stream| self.deadline_of(stream) <= now)
        {
            self.open.remove(index).cancel();
            Incident::StalledStream.count();
        }
    }
}
