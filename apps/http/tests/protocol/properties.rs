//! Seeded random conversations. A failure names its seed.

use crate::client::{Client, request};
use crate::site::{BUDGET, archive, server, settings};
use eyot_format::site::Site;
use eyot_http::{Server, Wait};
use fastrand::Rng;

const TARGETS: &str =
    "/ /digits /all /empty /large /docs?q /bare/ /missing /docs/../%41 http://x/A";
const FIELDS: [&str; 10] = [
    "Range: bytes=1-3",
    "Range: bytes=0-0,-2,4-5",
    "Range: bytes=99-",
    "If-Range: Sun, 06 Nov 1994 08:49:37 GMT",
    "If-Modified-Since: Sunday, 06-Nov-94 08:49:37 GMT",
    "If-None-Match: \"a\", W/\"b\"",
    "If-Match: *",
    "Accept-Encoding: gzip;q=0.8, br, *;q=0",
    "Connection: keep-alive",
    "User-Agent: test",
];

/// Well-formed requests, and how many they are.
fn conversation(random: &mut Rng) -> (Vec<u8>, usize) {
    let targets: Vec<&str> = TARGETS.split(' ').collect();
    let count = random.usize(1..8);
    let mut text = String::new();
    for _ in 0..count {
        let method = random
            .choice(["GET", "GET", "GET", "POST", "OPTIONS"])
            .unwrap();
        let line = format!("{method} {}", random.choice(&targets).unwrap());
        let some = random.usize(0..4);
        let mut fields = random.choose_multiple(FIELDS, some);
        let (framing, body) = match random.u8(0..5) {
            0 => ("Content-Length: 7", "GET /\n\n"),
            1 => (
                "Transfer-Encoding: chunked",
                "2;x\r\n\r\n\r\n0\r\nA: b\r\n\r\n",
            ),
            2 => ("Content-Length: 0", "\r\n"),
            _ => ("X: y", ""),
        };
        fields.push(framing);
        text += &request(&line, &fields).replace("\r\n", random.choice(["\r\n", "\n"]).unwrap());
        text += body;
    }
    (text.into_bytes(), count)
}

/// Sends `bytes` in pieces of any size, through a socket that often fills up.
fn converse(server: &mut Server, mut bytes: &[u8], random: &mut Rng) -> Client {
    let mut client = Client::new(server);
    let longest = random.choice([1, 5, 200]).unwrap();
    while !bytes.is_empty() {
        let (piece, rest) = bytes.split_at(random.usize(1..=longest).min(bytes.len()));
        bytes = rest;
        client.socket.room = Some(random.usize(0..100));
        client.send(server, piece);
        while client.wait == Wait::Room && (bytes.is_empty() || random.bool()) {
            client.socket.room = Some(random.choice([1, 30, 50_000]).unwrap());
            client.poll(server);
        }
    }
    client
}

fn damage(bytes: &mut Vec<u8>, random: &mut Rng) {
    for _ in 0..random.usize(1..5) {
        let place = random.usize(..bytes.len());
        match random.u8(0..3) {
            0 => bytes[place] = random.u8(..),
            1 => bytes.insert(place, *random.choice(b"\r\n\0 ,;:-%./9\"").unwrap()),
            _ => drop(bytes.remove(place)),
        }
    }
}

#[test]
fn replies_do_not_depend_on_how_the_bytes_are_split() {
    let server = &mut server(&[]);
    for seed in 0..1000 {
        let random = &mut Rng::with_seed(seed);
        let (bytes, count) = conversation(random);
        let mut whole = Client::new(server);
        whole.send(server, &bytes);
        let expected = whole.responses();
        assert!(expected.len() == count && whole.is_open(), "seed {seed}");
        assert!(
            converse(server, &bytes, random).responses() == expected,
            "seed {seed}"
        );
    }
}

#[test]
fn damaged_requests_get_well_formed_replies_and_then_a_close() {
    let server = &mut server(&["http.access_log=on"]);
    for seed in 0..5000 {
        let random = &mut Rng::with_seed(seed);
        let (mut bytes, _) = conversation(random);
        damage(&mut bytes, random);
        let mut client = converse(server, &bytes, random);
        client.socket.room = None;
        assert_eq!(client.sleep(server, 100.0), Wait::Finished, "seed {seed}");
        let replies = client.responses().len();
        let log = &client.machine.log;
        let count = |wanted| log.iter().filter(|&&byte| byte == wanted).count();
        assert_eq!(
            (count(b'\n'), count(b'"')),
            (replies, 6 * replies),
            "seed {seed}"
        );
        assert!(
            log.iter().all(|byte| matches!(byte, b'\n' | b' '..=b'~')),
            "seed {seed}"
        );
    }
}

#[test]
fn a_damaged_archive_cannot_stop_the_server() {
    let intact = archive(true);
    let mut served = 0;
    for seed in 0..300 {
        let random = &mut Rng::with_seed(seed);
        let mut damaged = intact.clone();
        for _ in 0..40 {
            let from_end = random.usize(1..4000);
            let place = if random.bool() {
                from_end
            } else {
                damaged.len() - from_end
            };
            damaged[place] = random.u8(..);
        }
        let Ok(site) = Site::open(damaged.leak()) else {
            continue;
        };
        let server = &mut Server::new(site, &settings(&[]), BUDGET).unwrap();
        let (bytes, count) = conversation(random);
        assert_eq!(
            converse(server, &bytes, random).machine.replies.len(),
            count,
            "seed {seed}"
        );
        served += 1;
    }
    assert!(served > 100);
}
