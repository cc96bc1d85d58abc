//! Where one request ends and the next begins, and the limits on them.

use crate::client::{Client, request};
use crate::exchange::{ask, ask_by_http1, outcome};
use crate::site::server;
use eyot_http::{Dropped, Wait};

const NEXT: &str = "GET /A HTTP/1.1\r\nHost: example\r\n\r\n";
const CHUNKED: &str = "Transfer-Encoding: chunked";

#[test]
fn lenient_spellings_are_understood() {
    for text in [
        "GET / HTTP/1.1\nHost: example\n\n",
        "\r\n\r\nGET / HTTP/1.1\r\nhOST:example\r\n\r\n",
        "GET  /  HTTP/1.1\r\nHost: \t[2001:db8::2]:80 \r\nEmpty:\r\n\n",
    ] {
        assert_eq!(outcome(text), (vec![200], true), "{text:?}");
    }
}

#[test]
fn persistence_follows_the_version_and_the_connection_field() {
    for (version, field, open, announced) in [
        ("1.1", "X: y", true, None),
        ("1.1", "Connection: TE, Close", false, Some("close")),
        ("1.0", "X: y", false, Some("close")),
        ("1.0", "connection: Keep-Alive", true, Some("keep-alive")),
    ] {
        let server = &mut server(&[]);
        let mut client = Client::new(server);
        let wait = client.send(
            server,
            format!("GET / HTTP/{version}\r\nHost: x\r\n{field}\r\n\r\n"),
        );
        assert_eq!(wait != Wait::Finished, open);
        assert_eq!(client.responses()[0].field("Connection"), announced);
    }
    assert_eq!(outcome("GET / HTTP/1.0\r\n\r\n"), (vec![200], false));
}

#[test]
fn pipelined_requests_are_answered_in_order_until_a_close() {
    let requests = [
        request("GET /missing", &[]),
        request("GET /docs", &[]),
        request("GET /", &["Connection: close"]),
        request("GET /", &[]),
    ];
    assert_eq!(outcome(requests.concat()), (vec![404, 301, 200], false));
}

#[test]
fn a_body_is_skipped_even_if_it_looks_like_a_request() {
    let hidden = request("GET /missing", &[]);
    let length = hidden.len();
    let sized = request("POST /", &[&format!("Content-Length: {length}")]) + &hidden;
    assert_eq!(outcome(sized + NEXT), (vec![405, 200], true));
    let chunks = format!("{length:X} ;a=\"b\"\r\n{hidden}\r\n01\r\nx\r\n0\r\nA: b\r\n\r\n");
    let chunked = request("GET /", &["transfer-encoding: CHUNKED"]) + &chunks;
    assert_eq!(outcome(chunked + NEXT), (vec![200, 200], true));
}

#[test]
fn a_bad_chunk_ends_the_connection() {
    let endless = "1\r\nx\r\n".repeat(200_000) + "0\r\n\r\n";
    for chunks in [
        "x\r\n",
        "\r\n\r\n",
        "-1\r\n",
        "0x0\r\n\r\n",
        "0 0\r\n\r\n",
        "1\r\nxy\r\n0\r\n\r\n",
        "1\nx\r\n0\r\n\r\n",
        "1;\nx\r\nx\r\n0\r\n\r\n",
        "0\r\n\n",
        "10000000000000000\r\n\r\n",
        &endless,
    ] {
        let server = &mut server(&[]);
        let mut client = Client::new(server);
        client.send(server, request("POST /", &[CHUNKED]) + chunks + NEXT);
        assert_eq!((client.statuses(), client.is_open()), (vec![405], false));
        assert_eq!(client.machine.drops, [Dropped::BadBody]);
    }
}

#[test]
fn doubtful_framing_is_refused_and_nothing_after_it_is_read() {
    for (fields, status) in [
        (&["Content-Length: 1", "Content-Length: 2"][..], 400),
        (&["Content-Length: 0", "content-length: 0"], 400),
        (&["Content-Length: 0, 0"], 400),
        (&["Content-Length: +0"], 400),
        (&["Content-Length:"], 400),
        (&["Content-Length : 0"], 400),
        (&["Content-Length: 0", CHUNKED], 400),
        (&[CHUNKED, CHUNKED], 400),
        (&["Transfer-Encoding: gzip, chunked"], 501),
        (&["Transfer-Encoding: gzip"], 400),
        (&["Transfer-Encoding: chunked, gzip"], 400),
        (&["Transfer-Encoding:", " chunked"], 400),
        (&["X: a\rContent-Length: 1"], 400),
        (&["X: \0"], 400),
        (&["Host: again"], 400),
        (&["Content-Length: 1048577"], 413),
        (&["Content-Length: 18446744073709551616"], 413),
    ] {
        let text = request("POST /", fields) + NEXT;
        assert_eq!(outcome(text), (vec![status], false), "{fields:?}");
    }
}

#[test]
fn a_malformed_start_is_refused() {
    for (text, status) in [
        ("GET / HTTP/1.1\r\n\r\n", 400),
        ("GET / HTTP/1.1\r\nHost: a/b\r\n\r\n", 400),
        ("GET / HTTP/1.1\r\nHost:\r\n\r\n", 400),
        (
            "GET / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
            400,
        ),
        ("GET /a b HTTP/1.1\r\nHost: x\r\n\r\n", 400),
        ("GET /\r\n", 400),
        ("\x16\x03\x01", 400),
        ("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 505),
    ] {
        assert_eq!(outcome(text), (vec![status], false), "{text:?}");
    }
}

#[test]
fn a_client_that_awaits_continue_is_answered_and_closed() {
    let text = request("PUT /", &["Expect: 100-continue", "Content-Length: 5"]);
    assert_eq!(outcome(text), (vec![405], false));
}

#[test]
fn each_limit_is_exact() {
    let target = |length: usize| ask(&format!("GET /?{}", "x".repeat(length - 2)), &[]).status;
    assert_eq!([8192, 8193, 40_000].map(target), [200, 414, 414]);

    let least = request("GET /", &["X: "]).len();
    // HTTP/2 counts the size of a head differently.
    let head = |length| {
        ask_by_http1(
            &mut server(&[]),
            "GET /",
            &[&format!("X: {}", "x".repeat(length - least))],
        )
        .status
    };
    assert_eq!([32_768, 32_769].map(head), [200, 431]);

    let count = |count: usize| ask("GET /", &vec!["X: y"; count - 1]).status;
    assert_eq!([100, 101].map(count), [200, 431]);

    let longest = request("GET /", &["Content-Length: 1048576"]) + &"x".repeat(1 << 20);
    assert_eq!(outcome(longest + NEXT), (vec![200, 200], true));
}
