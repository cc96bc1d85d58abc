//! Once its buffers have grown, the server allocates nothing.

use crate::client::{Client, request};
use crate::site::{BUDGET, server, settings};
use eyot_format::site::Site;
use eyot_http::{Server, Wait};

#[test]
fn no_kind_of_request_allocates_in_steady_state() {
    let requests = [
        request("GET /", &[]),
        request(
            "HEAD /all",
            &["Accept-Encoding: gzip;q=0.5, br", "User-Agent: \"x\""],
        ),
        request("GET /a%20b+c%23d%25.txt", &[]),
        request("GET /digits", &["If-None-Match: *"]),
        request("GET /digits", &["Range: bytes=1-2"]),
        request("GET /digits", &["Range: bytes=1-2,4-5"]),
        request("GET /docs?query", &[]),
        request("GET /missing", &[]),
        request("POST /", &["Transfer-Encoding: chunked"]) + "1\r\nx\r\n0\r\n\r\n",
    ];
    let bytes: &'static [u8] = requests.concat().leak().as_bytes();
    // Whole and unhindered; then split, with a socket that keeps filling up.
    for (piece, room) in [(bytes.len(), None), (7, Some(50))] {
        let server = &mut server(&["http.access_log=on", "http.header=X: y"]);
        let mut client = Client::new(server);
        let mut round = || {
            client.socket.output.clear();
            client.machine.log.clear();
            client.machine.replies.clear();
            client.sleep(server, 1.0);
            client
                .socket
                .input
                .extend(bytes.chunks(piece).map(eyot_net::Chunk::from));
            client.socket.room = room;
            while client.poll(server) == Wait::Room {
                client.socket.room = room;
            }
            assert_eq!(client.machine.replies.len(), requests.len());
        };
        (0..5).for_each(|_| round());
        let counted = allocation_counter::measure(|| (0..20).for_each(|_| round()));
        assert_eq!(counted.count_total, 0);
    }
}

#[test]
fn rules_and_named_sites_allocate_nothing_either() {
    let archive = include_bytes!("../../../../format/tests/fixtures/format-1-extended.site");
    let settings = settings(&["http.access_log=json", "http.fallback=/"]);
    let server = &mut Server::new(Site::open(archive).unwrap(), &settings, BUDGET).unwrap();
    let targets = "/go/a/b.x?c /app/a /v1/index /folder/old /folder/a.js /a http://blog.example/";
    let requests = targets
        .split(' ')
        .map(|target| request(&format!("GET {target}"), &[]));
    let bytes: &'static [u8] = requests.collect::<String>().leak().as_bytes();
    let mut client = Client::new(server);
    let mut round = || {
        client.socket.output.clear();
        client.machine.log.clear();
        client.machine.replies.clear();
        client.socket.input.push_back(bytes.into());
        client.poll(server);
        let codes = client.machine.replies.iter().map(|status| status.code());
        assert!(codes.eq(["308", "200", "200", "410", "404", "200", "200"]));
    };
    round();
    assert_eq!(allocation_counter::measure(round).count_total, 0);
}

/// A heap of slabs spends a slab on each size of block.
#[test]
fn unfinished_heads_take_blocks_of_few_sizes() {
    let server = &mut server(&[]);
    let start = format!("GET /{}", "x".repeat(1500)).leak().as_bytes();
    let mut sizes = std::collections::BTreeSet::new();
    for length in (5..1500).step_by(16) {
        let mut client = Client::new(server);
        client.socket.input.push_back(start[..length].into());
        sizes.insert(allocation_counter::measure(|| _ = client.poll(server)).bytes_current);
    }
    assert!(sizes.len() <= 6, "{sizes:?}");
}

#[test]
fn memory_returns_when_slow_clients_leave() {
    let server = &mut server(&[]);
    let start = format!("GET /{}", "x".repeat(100)).leak().as_bytes();
    let counted = allocation_counter::measure(|| {
        let mut clients: Vec<Client> = (0..5000).map(|_| Client::new(server)).collect();
        for client in &mut clients {
            client.socket.input.push_back(start.into());
            client.poll(server);
        }
        for client in &mut clients {
            client.socket.input_ended = true;
            assert_eq!(client.poll(server), Wait::Finished);
        }
    });
    assert!(counted.bytes_current <= 24 << 10, "{counted:?}");
}
