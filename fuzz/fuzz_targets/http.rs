//! Any bytes as a client's requests. The replies must not depend on how the bytes are cut up.

#![no_main]

use eyot_format::settings::Settings;
use eyot_format::site::Site;
use eyot_fuzz::{SITE, Script};
use eyot_http::{Clock, Connection, Dropped, Log, Metrics, Server, Status, Transport, Wait};
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error, Instant};
use std::net::IpAddr;
use std::time::Duration;

/// A socket that gives and takes so many bytes at a time, and blocks after each send.
struct Client {
    requests: Chunk,
    piece: usize,
    room: usize,
    replies: Vec<u8>,
}

impl Transport for Client {
    fn receive(&mut self) -> Result<Option<Chunk>, Error> {
        let piece: Chunk = self.requests.slice(0..self.piece);
        self.requests.advance(piece.len());
        Ok(Some(piece).filter(|piece| !piece.is_empty()))
    }

    fn send(&mut self, bytes: &[u8], _: SendFlags) -> Result<usize, Error> {
        if self.room == 0 {
            return Err(Error::WouldBlock);
        }
        let length: usize = bytes.len().min(self.room);
        self.room -= length;
        self.replies.extend(&bytes[..length]);
        Ok(length)
    }

    fn send_chunk(&mut self, chunk: &mut Chunk, flags: SendFlags) -> Result<usize, Error> {
        self.send(chunk, flags)
            .inspect(|&length| chunk.advance(length))
    }

    fn shutdown(&mut self) {}

    fn abort(&mut self) {}

    fn is_sending(&self) -> bool {
        false
    }

    fn peer(&self) -> IpAddr {
        [192, 0, 2, 1].into()
    }
}

struct Machine;

impl Clock for Machine {
    fn wall_clock(&self) -> Duration {
        Duration::from_secs(1_800_000_000)
    }
}

impl Log for Machine {
    fn log(&mut self, line: &[u8]) {
        assert!(
            line.iter().all(|byte| (b' '..=b'~').contains(byte)),
            "a client's text stays text"
        );
    }
}

impl Metrics for Machine {
    fn count_response(&mut self, _: Status) {}

    fn count_drop(&mut self, _: Dropped) {}
}

fn serve(requests: &'static [u8], piece: usize, room: usize) -> Vec<u8> {
    let mut settings = Settings::default();
    settings.http_access_log = true;
    let site: Site<'static> = Site::open(SITE).expect("the site is sound");
    let mut server = Server::new(site, &settings, 1 << 20).expect("there is no fallback to miss");
    let mut connection = Connection::new(&server, Instant::ZERO);
    let mut client = Client {
        requests: requests.into(),
        piece,
        room,
        replies: Vec::new(),
    };
    loop {
        match connection.poll(&mut server, &mut client, &mut Machine, Instant::ZERO) {
            Wait::Room => client.room = room,
            Wait::Finished => return client.replies,
            Wait::Input(_) => panic!("the client never pauses"),
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut script: Script<'_> = Script(input);
    let (piece, room): (usize, usize) = (script.below(256) + 1, script.below(256) + 1);
    // A head that never ends may be refused sooner or later, depending on the cuts.
    let ended: Vec<u8> = [script.0, b"\r\n\r\n"].concat();
    // SAFETY: only `serve` sees this reference, and it drops all that holds it before it returns.
    let requests: &'static [u8] = unsafe { &*std::ptr::from_ref(ended.as_slice()) };
    let whole: Vec<u8> = serve(requests, usize::MAX, usize::MAX);
    assert!(whole.is_empty() || whole.starts_with(b"HTTP/1.1 "));
    let cut: Vec<u8> = serve(requests, piece, room);
    assert!(
        whole == cut,
        "{}\n{}",
        whole.escape_ascii(),
        cut.escape_ascii()
    );
});
