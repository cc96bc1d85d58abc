//! A TCP echo server at 192.0.2.2, on a Linux tap device that it makes. It answers pings too.
//!
//! ```text
//! cargo build -p eyot-net --example tap
//! unshare -rn                                 # a private network, with no need for root
//! target/debug/examples/tap eyot0 &
//! ip address add 192.0.2.1/24 dev eyot0
//! nc 192.0.2.2 7
//! ```

use eyot_net::tcp::{ListenerId, Options, SendFlags, Socket, SocketId};
use eyot_net::{Chunk, Config, Device, Error, Event, Frame, Instant, Ipv4Config, Received, Stack};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use std::collections::HashMap;
use std::io::Read;
use std::os::fd::AsFd;
use std::time::Duration;
use tappers::{Interface, Tap};

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

/// Frames taken in before the stack gets its turn to send.
const BATCH: usize = 64;

struct Card(Tap);

impl Device for Card {
    fn has_room(&mut self) -> bool {
        true
    }

    fn transmit(&mut self, frame: &Frame<'_>) {
        // A frame that the tap refuses is lost, as it might be on any link.
        let _ = self.0.send(&frame.to_vec());
    }
}

struct Server {
    stack: Stack,
    /// For each connection, what it has read and not yet been able to send back.
    unsent: HashMap<SocketId, Chunk>,
}

impl Server {
    /// Returns whether there were any events.
    fn handle_events(&mut self) -> bool {
        let mut any = false;
        while let Some(event) = self.stack.next_event() {
            any = true;
            match event {
                Event::Acceptable(listener) => self.accept(listener),
                Event::Socket(id, _) => self.serve(id),
                Event::Addresses => self
                    .stack
                    .addresses()
                    .for_each(|address| println!("at {address}")),
                _ => {}
            }
        }
        any
    }

    fn accept(&mut self, listener: ListenerId) {
        while let Ok(id) = self.stack.accept(listener) {
            self.unsent.insert(id, Chunk::from(&[][..]));
            self.serve(id);
        }
    }

    fn serve(&mut self, id: SocketId) {
        if let (Ok(mut socket), Some(unsent)) = (self.stack.socket(id), self.unsent.get_mut(&id))
            && echo(&mut socket, unsent) != Err(Error::WouldBlock)
        {
            socket.release();
            self.unsent.remove(&id);
        }
    }
}

/// Echoes until the socket would block, fails, or comes to the end of its stream.
fn echo(socket: &mut Socket<'_>, unsent: &mut Chunk) -> Result<(), Error> {
    loop {
        while !unsent.is_empty() {
            socket.send_chunk(unsent, SendFlags::PUSH)?;
        }
        match socket.receive_chunk()? {
            Some(chunk) => *unsent = chunk,
            None => return Ok(()),
        }
    }
}

fn new_stack() -> Outcome<Stack> {
    let mut config = Config::new([0x02, 0, 0, 0, 0, 2]);
    config.ipv4 = Ipv4Config::Static {
        address: [192, 0, 2, 2].into(),
        prefix: 24,
        gateway: None,
    };
    let mut seed: [u8; 32] = [0; 32];
    std::fs::File::open("/dev/urandom")?.read_exact(&mut seed)?;
    Ok(Stack::new(config, seed, Instant::ZERO))
}

fn sleep(tap: &Tap, longest: Option<Duration>) -> Outcome<()> {
    // Rounded up, as waking just short of a deadline would only mean another sleep.
    let milliseconds: Option<u128> = longest.map(|time| time.as_micros().div_ceil(1000));
    let timeout: PollTimeout = milliseconds
        .map(|time| u16::try_from(time).unwrap_or(u16::MAX))
        .into();
    poll(&mut [PollFd::new(tap.as_fd(), PollFlags::POLLIN)], timeout)?;
    Ok(())
}

fn main() -> Outcome<()> {
    let name: String = std::env::args()
        .nth(1)
        .ok_or("give a name for the new tap device")?;
    let mut card = Card(Tap::new_named(Interface::new(&name)?)?);
    card.0.set_nonblocking(true)?;
    card.0.set_up()?;

    let start = std::time::Instant::now();
    let now = || Instant::ZERO + start.elapsed();
    let mut server = Server {
        stack: new_stack()?,
        unsent: HashMap::new(),
    };
    server.stack.listen(None, 7, 128, Options::default())?;

    let mut frame: [u8; 1514] = [0; 1514];
    loop {
        for _ in 0..BATCH {
            let Ok(length) = card.0.recv(&mut frame) else {
                break;
            };
            server
                .stack
                .receive(&frame[..length], Received::default(), now());
        }
        server.handle_events();
        server.stack.poll(now(), &mut card);
        if !server.handle_events() {
            sleep(
                &card.0,
                server
                    .stack
                    .next_deadline()
                    .map(|deadline| deadline - now()),
            )?;
        }
    }
}
