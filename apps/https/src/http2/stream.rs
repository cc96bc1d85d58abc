//! One exchange whose head has been answered: the rest of its reply, and of its request.

use bytes::Buf;
use eyot_http::MAX_BODY;
use eyot_net::{Chunk, Instant};
use h2::{Reason, RecvStream, SendStream};
use std::task::{Context, Poll, Waker};

/// A stream asks for this much of the windows at a time, so that streams take turns.
pub const SEND_QUANTUM: usize = 16 << 10;

/// The payload of DATA frames, which refers to the image.
pub struct Data(Chunk);

impl Buf for Data {
    fn remaining(&self) -> usize {
        self.0.len()
    }

    fn chunk(&self) -> &[u8] {
        &self.0
    }

    fn advance(&mut self, count: usize) {
        self.0.advance(count);
    }
}

pub struct Stream {
    sender: SendStream<Data>,
    /// What `h2` has not been given, the last piece first.
    unsent: Vec<Chunk>,
    /// A request's body, until it ends. No route reads one.
    receiver: Option<RecvStream>,
    received: u64,
    /// When the reply last moved.
    pub moved_at: Instant,
    /// The memory that the reply has taken beside the image, roughly.
    pub footprint: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Waiting,
    Moved,
    Done,
    /// The client has reset it, or has made `h2` do so.
    Reset,
}

impl Stream {
    pub fn new(
        sender: SendStream<Data>,
        unsent: Vec<Chunk>,
        receiver: Option<RecvStream>,
        now: Instant,
    ) -> Self {
        let size =
            |piece: &Chunk| size_of::<Chunk>() + piece.len() * usize::from(piece.is_pooled());
        Self {
            footprint: unsent.iter().map(size).sum(),
            sender,
            unsent,
            receiver,
            received: 0,
            moved_at: now,
        }
    }

    /// Whether the whole reply is with `h2`.
    pub fn has_replied(&self) -> bool {
        self.unsent.is_empty()
    }

    pub fn advance(&mut self, now: Instant) -> Progress {
        let context: &mut Context<'_> = &mut Context::from_waker(Waker::noop());
        if !self.has_replied() && self.sender.poll_reset(context).is_ready() {
            return Progress::Reset;
        }
        match (self.discard_body(context), self.send(now)) {
            (Err(_), _) | (_, Err(_)) => Progress::Reset,
            _ if self.has_replied() && self.receiver.is_none() => Progress::Done,
            (Ok(false), Ok(false)) => Progress::Waiting,
            _ => Progress::Moved,
        }
    }

    /// Gives up. If the reply is whole, `h2` lets it arrive, and only asks for the request to end
    /// (RFC 9113 §8.1).
    pub fn cancel(&mut self) {
        if !self.has_replied() {
            self.sender.send_reset(Reason::CANCEL);
        }
    }

    /// Hands over what the windows have room for, and returns whether that was anything.
    fn send(&mut self, now: Instant) -> Result<bool, h2::Error> {
        let mut has_moved = false;
        while let Some(piece) = self.unsent.last_mut() {
            self.sender.reserve_capacity(piece.len().min(SEND_QUANTUM));
            let part: Chunk = piece.slice(0..self.sender.capacity());
            if part.is_empty() {
                break;
            }
            piece.advance(part.len());
            self.unsent.pop_if(|piece| piece.is_empty());
            self.sender.send_data(Data(part), self.unsent.is_empty())?;
            (has_moved, self.moved_at) = (true, now);
        }
        Ok(has_moved)
    }

    /// Returns whether there was any.
    fn discard_body(&mut self, context: &mut Context<'_>) -> Result<bool, h2::Error> {
        let before: u64 = self.received;
        while let Some(receiver) = &mut self.receiver
            && let Poll::Ready(data) = receiver.poll_data(context)
        {
            let length: Option<usize> = data.transpose()?.map(|data| data.len());
            receiver
                .flow_control()
                .release_capacity(length.unwrap_or(0))?;
            self.received += length.unwrap_or(0) as u64;
            if length.is_none() || self.received > MAX_BODY {
                self.receiver = None;
            }
        }
        Ok(self.received > before)
    }
}
