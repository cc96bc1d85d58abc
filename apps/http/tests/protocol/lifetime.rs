//! Timeouts, lingering, slow clients and stopping.

use crate::client::{Client, request};
use crate::site::{BUDGET, large, server};
use eyot_http::{Connection, Dropped, Wait};
use eyot_net::Error;

const TIMEOUTS: [&str; 2] = ["http.header_timeout=10s", "http.idle_timeout=60s"];

#[test]
fn a_connection_is_small() {
    assert!(size_of::<Connection>() <= 88, "{}", size_of::<Connection>());
}

#[test]
fn a_silent_client_is_closed_without_a_reply() {
    let server = &mut server(&TIMEOUTS);
    let mut client = Client::new(server);
    assert_ne!(client.sleep(server, 9.9), Wait::Finished);
    assert_eq!(client.sleep(server, 0.1), Wait::Finished);
    assert_eq!(client.statuses(), [0u16; 0]);
    assert_eq!(client.machine.drops, [Dropped::Idle]);
}

#[test]
fn a_request_renews_the_idle_timeout_and_empty_lines_do_not() {
    let server = &mut server(&TIMEOUTS);
    let mut client = Client::new(server);
    for _ in 0..3 {
        client.send(server, request("GET /", &[]));
        client.sleep(server, 59.0);
    }
    assert_ne!(client.send(server, "\r\n"), Wait::Finished);
    assert_eq!(client.sleep(server, 1.0), Wait::Finished);
    assert_eq!(client.statuses(), [200; 3]);
}

#[test]
fn a_client_is_not_idle_while_it_downloads() {
    let server = &mut server(&TIMEOUTS);
    let mut client = Client::new(server);
    client.socket.unacknowledged = true;
    client.send(server, request("GET /large", &[]));
    assert_ne!(client.sleep(server, 600.0), Wait::Finished);
    client.socket.unacknowledged = false;
    assert_eq!(client.sleep(server, 60.0), Wait::Finished);
}

#[test]
fn sending_slowly_does_not_put_off_the_header_timeout() {
    let server = &mut server(&TIMEOUTS);
    let mut client = Client::new(server);
    client.send(server, "GET / HTTP/1.1\r\nX: ");
    for _ in 0..10 {
        assert!(client.is_open());
        client.send(server, "x");
        client.sleep(server, 1.0);
    }
    assert_eq!((client.statuses(), client.is_open()), (vec![408], false));
    assert_eq!(client.machine.drops, [Dropped::SlowRequest]);
}

#[test]
fn a_slow_body_is_timed_out_too() {
    let server = &mut server(&TIMEOUTS);
    let mut client = Client::new(server);
    client.send(server, request("GET /", &["Content-Length: 100"]));
    for _ in 0..10 {
        assert!(client.is_open());
        client.send(server, "x");
        client.sleep(server, 1.0);
    }
    assert_eq!((client.statuses(), client.is_open()), (vec![200], false));
}

#[test]
fn after_an_error_input_is_discarded_for_a_while() {
    let server = &mut server(&[]);
    let mut client = Client::new(server);
    client.send(server, request("POST /", &["Content-Length: 9999999"]));
    assert!(client.socket.shut_down);
    for _ in 0..5 {
        assert_ne!(client.send(server, request("GET /", &[])), Wait::Finished);
        assert!(client.socket.input.is_empty());
        client.sleep(server, 1.0);
    }
    assert_eq!(client.wait, Wait::Finished);
    assert_eq!(
        (client.statuses(), client.socket.aborted),
        (vec![413], false)
    );
}

#[test]
fn a_client_that_half_closes_gets_its_whole_reply() {
    let server = &mut server(&[]);
    let mut client = Client::new(server);
    client.socket.room = Some(1000);
    client.socket.input_ended = true;
    assert_eq!(client.send(server, request("GET /large", &[])), Wait::Room);
    client.socket.room = None;
    assert_eq!(client.poll(server), Wait::Finished);
    assert_eq!(client.responses()[0].body, large());
}

#[test]
fn requests_are_not_read_while_their_replies_are_not() {
    let server = &mut server(&[]);
    let mut client = Client::new(server);
    client.socket.room = Some(10);
    for _ in 0..100 {
        assert_eq!(client.send(server, request("GET /", &[])), Wait::Room);
    }
    assert_eq!(
        (client.socket.input.len(), client.machine.replies.len()),
        (99, 1)
    );
    client.socket.failure = Some(Error::TimedOut);
    assert_eq!(client.poll(server), Wait::Finished);
    assert_eq!(client.machine.drops, [Dropped::Unresponsive]);
}

#[test]
fn a_client_that_vanished_is_unresponsive_also_if_a_router_said_so() {
    let server = &mut server(&[]);
    let mut client = Client::new(server);
    client.socket.failure = Some(Error::Unreachable);
    assert_eq!(client.poll(server), Wait::Finished);
    assert_eq!(client.machine.drops, [Dropped::Unresponsive]);
}

#[test]
fn slow_clients_cannot_shut_out_one_whose_request_is_split() {
    let server = &mut server(&[]);
    let start = format!("GET / HTTP/1.1\r\nHost: x\r\nX: {}", "x".repeat(4000));
    let mut slow: Vec<Client> = (0..1000).map(|_| Client::new(server)).collect();
    for client in &mut slow {
        client.send(server, &start);
        let mut good = Client::new(server);
        good.send(server, &start);
        good.send(server, "\r\n\r\n");
        assert_eq!(good.statuses(), [200]);
    }
    let mut kept = 0;
    for client in &mut slow {
        client.send(server, "\r\n\r\n");
        match client.statuses()[..] {
            [200] => kept += 1,
            [503] => assert_eq!(client.machine.drops, [Dropped::Memory]),
            ref other => panic!("{other:?}"),
        }
    }
    assert!((1..=BUDGET / 4000).contains(&kept), "{kept}");
}

#[test]
fn a_reply_that_was_discarded_half_sent_ends_in_a_reset() {
    let server = &mut server(&[]);
    let mut clients: Vec<Client> = (0..2000).map(|_| Client::new(server)).collect();
    for client in &mut clients {
        client.socket.room = Some(10);
        client.send(server, request("GET /", &[]));
    }
    for client in &mut clients {
        client.socket.room = None;
        match client.poll(server) {
            Wait::Finished => assert!(client.socket.aborted && client.socket.output.len() == 10),
            _ => assert_eq!(client.responses()[0].text(), "home"),
        }
    }
    assert!(clients.iter().any(|client| client.socket.aborted));
}

#[test]
fn a_request_that_crosses_a_stop_is_answered_and_told_to_close() {
    let server = &mut server(&[]);
    let mut client = Client::new(server);
    server.stop();
    client.poll(server);
    client.sleep(server, 0.9);
    client.send(server, "GET / HTTP/1.1\r\n");
    client.sleep(server, 3.0);
    client.send(server, "Host: x\r\n\r\n");
    let response = &client.responses()[0];
    assert_eq!(
        (response.text(), response.field("Connection")),
        ("home", Some("close"))
    );
    assert!(client.socket.shut_down);
}

#[test]
fn a_stop_closes_idle_connections_and_lets_downloads_finish() {
    let server = &mut server(&[]);
    let (mut idle, mut busy) = (Client::new(server), Client::new(server));
    busy.socket.room = Some(1000);
    busy.send(server, request("GET /large", &[]));
    for client in [&mut idle, &mut busy] {
        server.stop();
        client.poll(server);
        client.sleep(server, 1.0);
    }
    assert_eq!((idle.wait, busy.wait), (Wait::Finished, Wait::Room));
    busy.socket.room = None;
    busy.poll(server);
    assert_eq!(busy.responses()[0].body, large());
    assert_eq!(busy.sleep(server, 1.0), Wait::Finished);
}
