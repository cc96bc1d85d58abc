//! Any bytes as a client's requests. The replies must not depend on how the bytes are cut up.

#![no_main]

use eyot_format::settings::Settings;
use eyot_format::site::Site;
use eyot_fuzz::{EXTENDED_SITE, SITE, Script};
use eyot_http::{
    Clock, Connection, Dropped, Log, Metrics, ProxyHeader, ProxyReader, Server, Status, Transport,
    Wait,
};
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
    address: IpAddr,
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
        self.address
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

/// Each bit of `variant` chooses a setting.
fn server(variant: usize) -> Server {
    let mut settings = Settings::default();
    settings.http_access_log = true;
    settings.http_access_log_json = variant & 1 != 0;
    settings.http_fallback = (variant & 2 != 0).then(|| "/".into());
    let archive: &[u8] = if variant & 4 != 0 {
        EXTENDED_SITE
    } else {
        SITE
    };
    let site: Site<'static> = Site::open(archive).expect("the site is sound");
    Server::new(site, &settings, 1 << 20).expect("the site has a home page")
}

/// What follows the PROXY header, unless that is malformed or cut short.
fn read_proxy_header(client: &mut Client) -> Option<Chunk> {
    let mut reader = ProxyReader::default();
    loop {
        let mut input: Chunk = client.receive().ok()??;
        match reader.read(&mut input) {
            None => continue,
            Some(ProxyHeader::Malformed) => return None,
            Some(ProxyHeader::Client(address)) => client.address = address,
            Some(ProxyHeader::Local) => {}
        }
        return Some(input);
    }
}

/// Every redirect of the sites is local, and no request may make it otherwise.
fn check_locations(replies: &[u8]) {
    let lines = replies.split(|&byte| byte == b'\n');
    for location in lines.filter_map(|line| line.strip_prefix(b"Location: ")) {
        let location: &[u8] = location.strip_suffix(b"\r").expect("the line is whole");
        let is_local = match location {
            [b'/', b'/' | b'\\', ..] => false,
            _ => location.starts_with(b"/") || location.starts_with(b"./"),
        };
        assert!(is_local && location.iter().all(u8::is_ascii_graphic));
    }
}

fn serve(requests: &'static [u8], variant: usize, piece: usize, room: usize) -> (Vec<u8>, IpAddr) {
    let mut server: Server = server(variant);
    let mut connection = Connection::new(&server, Instant::ZERO);
    let mut client = Client {
        requests: requests.into(),
        piece,
        room,
        replies: Vec::new(),
        address: [192, 0, 2, 1].into(),
    };
    if variant & 8 != 0 {
        match read_proxy_header(&mut client) {
            Some(input) => connection = connection.with_input(input),
            None => return (client.replies, client.address),
        }
    }
    loop {
        match connection.poll(&mut server, &mut client, &mut Machine, Instant::ZERO) {
            Wait::Room => client.room = room,
            Wait::Finished => return (client.replies, client.address),
            Wait::Input(_) => panic!("the client never pauses"),
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut script: Script<'_> = Script(input);
    let (piece, room): (usize, usize) = (script.below(256) + 1, script.below(256) + 1);
    let variant: usize = script.below(16);
    // A head that never ends may be refused sooner or later, depending on the cuts.
    let ended: Vec<u8> = [script.0, b"\r\n\r\n"].concat();
    // SAFETY: only `serve` sees this reference, and it drops all that holds it before it returns.
    let requests: &'static [u8] = unsafe { &*std::ptr::from_ref(ended.as_slice()) };
    let (whole, address): (Vec<u8>, IpAddr) = serve(requests, variant, usize::MAX, usize::MAX);
    assert!(whole.is_empty() || whole.starts_with(b"HTTP/1.1 "));
    check_locations(&whole);
    let (cut, cut_address): (Vec<u8>, IpAddr) = serve(requests, variant, piece, room);
    assert_eq!(address, cut_address);
    assert!(
        whole == cut,
        "{}\n{}",
        whole.escape_ascii(),
        cut.escape_ascii()
    );
});
