//! eyot-net on the in-process wire, with its default features.

use crate::wire::{Outbound, Server, Wire};
use eyot_bench_peers::canned::Replies;
use eyot_bench_peers::server::{ADDRESS, MAC, PORT};
use eyot_net::tcp::{ListenerId, Options, SendFlags, SocketId};
use eyot_net::{
    Chunk, Config, Device, Event, Frame, Instant, Ipv4Config, Ipv6Config, Received, Stack,
};
use std::time::Duration;

pub struct Eyot {
    stack: Stack,
    listener: ListenerId,
    replies: Replies,
    /// The client waits for one large reply at a time.
    unsent: Option<(SocketId, Chunk)>,
}

impl Eyot {
    pub fn new() -> Self {
        let mut config = Config::new(MAC);
        config.ipv4 = Ipv4Config::Static {
            address: ADDRESS,
            prefix: 24,
            gateway: None,
        };
        config.ipv6 = Ipv6Config::Off;
        config.memory = 256 << 20;
        let mut stack = Stack::new(config, [0; 32], Instant::ZERO);
        let mut options = Options::default();
        options.no_delay = true;
        let listener: ListenerId = stack
            .listen(None, PORT, 1024, options)
            .expect("the port is free");
        Self {
            stack,
            listener,
            replies: Replies::default(),
            unsent: None,
        }
    }

    fn serve(&mut self, id: SocketId) {
        let Ok(mut socket) = self.stack.socket(id) else {
            return;
        };
        let (mut reply, is_last): (Chunk, bool) = match socket.receive_chunk() {
            Ok(Some(request)) => {
                let (reply, is_last): (&'static [u8], bool) = self.replies.answer(&request);
                (reply.into(), is_last)
            }
            _ => match self.unsent.take_if(|(waiting, _)| *waiting == id) {
                Some((_, rest)) => (rest, false),
                None => return,
            },
        };
        while !reply.is_empty() && socket.send_chunk(&mut reply, SendFlags::PUSH).is_ok() {}
        if !reply.is_empty() {
            self.unsent = Some((id, reply));
        } else if is_last {
            socket.release();
        }
    }
}

impl Server for Eyot {
    fn turn(&mut self, now: Duration, wire: &mut Wire) {
        let now = Instant::ZERO + now;
        for frame in &wire.inbound {
            self.stack.receive(frame, Received::default(), now);
        }
        while let Some(event) = self.stack.next_event() {
            match event {
                Event::Socket(id, _) => self.serve(id),
                Event::Acceptable(_) => {
                    while let Ok(id) = self.stack.accept(self.listener) {
                        self.serve(id);
                    }
                }
                _ => {}
            }
        }
        self.stack.poll(now, &mut wire.outbound);
    }
}

impl Device for Outbound {
    fn has_room(&mut self) -> bool {
        true
    }

    fn transmit(&mut self, frame: &Frame<'_>) {
        let parts = || {
            [frame.header]
                .into_iter()
                .chain(frame.payload.iter().map(|chunk| &**chunk))
        };
        let mut rest: &mut [u8] = self.push(parts().map(<[u8]>::len).sum());
        for part in parts() {
            let (filled, after): (&mut [u8], &mut [u8]) = rest.split_at_mut(part.len());
            filled.copy_from_slice(part);
            rest = after;
        }
    }
}
