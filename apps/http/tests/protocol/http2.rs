//! What only HTTP/2 has: streams, windows, their limits and their timeouts. That its replies are
//! those of HTTP/1.1 is checked by every call of `ask`.

use crate::http2_client::*;
use crate::site::{large, server};
use eyot_http::{Dropped, Wait};
use eyot_sim::http2::*;

const WIDE: u32 = 1 << 30;

fn streams(count: u32) -> impl Iterator<Item = u32> {
    (0..count).map(|index| 2 * index + 1)
}

fn post(stream: u32, more: &[(&str, &str)]) -> Vec<u8> {
    headers(
        stream,
        0,
        &[&pseudo_fields("POST", "example", "/")[..], more].concat(),
    )
}

#[test]
fn requests_may_come_a_byte_at_a_time_and_replies_leave_so() {
    let server = &mut server(&[]);
    let mut client = Client::silent(server);
    for byte in [opening(WIDE), get(1, "/digits"), get(3, "/A")].concat() {
        client.socket.room = Some(1);
        client.send([byte]);
    }
    while client.wait == Wait::Room {
        client.socket.room = Some(1);
        client.poll();
    }
    assert_eq!(
        [1, 3].map(|stream| client.replies[&stream].text()),
        ["0123456789", "letter"]
    );
}

#[test]
fn a_batch_of_small_replies_is_one_write() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, WIDE);
    client.socket.pushes = 0;
    client.send(Vec::from_iter(
        streams(20).flat_map(|stream| get(stream, "/digits")),
    ));
    assert!(streams(20).all(|stream| client.has_ended(stream)));
    assert_eq!(client.socket.pushes, 1);
}

#[test]
fn a_reply_keeps_to_its_window() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, 1000);
    client.send(get(1, "/large"));
    assert_eq!(client.replies[&1].body.len(), 1000);
    client.send([window_update(1, 50_000), get(3, "/digits")].concat());
    assert!(client.replies[&1].body.len() == 51_000 && client.has_ended(3));
    client.send(window_update(1, 49_000));
    assert!(client.replies[&1].body == large() && client.has_ended(1));
}

#[test]
fn a_small_reply_overtakes_a_download() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, WIDE);
    client.socket.room = Some(1000);
    client.send(get(1, "/large"));
    client.send(get(3, "/digits"));
    client.socket.room = Some(50_000);
    client.poll();
    assert!(client.has_ended(3) && !client.has_ended(1));
}

#[test]
fn a_client_that_does_not_read_is_not_read() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, WIDE);
    client.socket.room = Some(0);
    (0..100).for_each(|_| client.send(frame(Kind::Ping, 0, 0, &[0; 8])));
    assert_eq!((client.wait, client.socket.input.len()), (Wait::Room, 99));
}

#[test]
fn a_request_body_is_drained_up_to_a_mebibyte() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, WIDE);
    for (stream, pieces, error) in [(1, 64, None), (3, 65, Some(NO_ERROR))] {
        client.send(post(stream, &[]));
        // Beyond 64 KiB this breaks the windows, unless the server opens them.
        (0..pieces).for_each(|_| client.send(frame(Kind::Data, 0, stream, &[0; 16 << 10])));
        assert_eq!(
            (client.replies[&stream].status, client.error(stream)),
            (405, error)
        );
    }
    client.send(frame(Kind::Data, END_STREAM, 1, &[]));
    client.send(post(5, &[("content-length", "1048577")]));
    assert_eq!(
        (client.replies[&5].status, client.error(5)),
        (413, Some(NO_ERROR))
    );
    client.sleep(60.0);
    assert_eq!((client.error(0), client.error(1)), (None, None));
}

#[test]
fn a_host_must_be_given_and_agree_with_the_authority() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, WIDE);
    let whole = pseudo_fields("GET", "example", "/");
    let without = [whole[0], whole[1], whole[3]];
    for (stream, (start, host, status)) in streams(4).zip([
        (&whole[..], Some("EXAMPLE"), 200),
        (&whole, Some("other"), 400),
        (&without, Some("example"), 200),
        (&without, None, 400),
    ]) {
        let fields = Vec::from_iter(start.iter().copied().chain(host.map(|host| ("host", host))));
        client.send(headers(stream, END_STREAM, &fields));
        assert_eq!(client.replies[&stream].status, status, "{fields:?}");
    }
}

#[test]
fn a_long_header_list_gets_431_and_an_endless_one_ends_the_connection() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, WIDE);
    for (stream, length, status) in [(1, 32_000, 200), (3, 33_000, 431)] {
        let value = "x".repeat(length);
        let fields = [pseudo_fields("GET", "example", "/"), vec![("x", &value)]].concat();
        client.send(headers(stream, END_STREAM, &fields));
        assert_eq!(client.replies[&stream].status, status);
    }
    client.send(frame(Kind::Headers, END_STREAM, 5, &[0x82]));
    (0..100).for_each(|_| client.send(frame(Kind::Continuation, 0, 5, &[])));
    assert_eq!(
        (client.error(0), client.wait),
        (Some(ENHANCE_YOUR_CALM), Wait::Finished)
    );
}

#[test]
fn the_hundred_and_first_stream_is_refused() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, 0);
    streams(101).for_each(|stream| client.send(get(stream, "/large")));
    assert_eq!(
        (client.replies.len(), client.error(201)),
        (100, Some(REFUSED_STREAM))
    );
}

#[test]
fn resets_are_allowed_in_proportion_to_finished_streams() {
    // The reset comes with its request, or after it.
    for is_apart in [false, true] {
        let server = &mut server(&[]);
        let mut client = Client::new(server, 100);
        let mut numbers = streams(u32::MAX);
        let open_and_reset = |client: &mut Client<'_>, stream| match is_apart {
            true => [get(stream, "/large"), cancel(stream)]
                .into_iter()
                .for_each(|bytes| client.send(bytes)),
            false => client.send([get(stream, "/large"), cancel(stream)].concat()),
        };
        for _ in 0..1000 {
            open_and_reset(&mut client, numbers.next().unwrap());
            client.send(get(numbers.next().unwrap(), "/digits"));
        }
        (numbers.by_ref().take(500)).for_each(|stream| open_and_reset(&mut client, stream));
        assert_eq!(client.error(0), None);
        open_and_reset(&mut client, numbers.next().unwrap());
        assert_eq!(
            (client.error(0), client.wait),
            (Some(ENHANCE_YOUR_CALM), Wait::Finished)
        );
    }
}

#[test]
fn the_preface_and_the_first_request_are_due_within_the_header_timeout() {
    for start in [vec![], PREFACE[..20].to_vec(), opening(WIDE)] {
        let server = &mut server(&[]);
        let mut client = Client::silent(server);
        client.send(start);
        client.sleep(29.9);
        assert_ne!(client.wait, Wait::Finished);
        client.sleep(0.1);
        assert_eq!(
            (client.wait, &client.machine.drops[..]),
            (Wait::Finished, &[Dropped::Idle][..])
        );
    }
}

#[test]
fn pings_do_not_keep_an_idle_connection_but_a_download_does() {
    for is_downloading in [false, true] {
        let server = &mut server(&[]);
        let mut client = Client::new(server, WIDE);
        client.send(get(1, "/large"));
        client.socket.unacknowledged = is_downloading;
        client.sleep(74.9);
        client.send(frame(Kind::Ping, 0, 0, &[0; 8]));
        assert_eq!(client.error(0), None);
        client.sleep(0.1);
        assert_eq!(client.wait == Wait::Finished, !is_downloading);
        client.socket.unacknowledged = false;
        client.sleep(1.0);
        assert_eq!(
            (client.error(0), client.wait),
            (Some(NO_ERROR), Wait::Finished)
        );
    }
}

#[test]
fn a_stalled_stream_is_reset_and_a_slow_one_is_not() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, 1000);
    client.send([get(1, "/large"), get(3, "/large"), post(5, &[])].concat());
    client.sleep(30.0);
    assert_eq!(
        [1, 3, 5].map(|stream| client.error(stream)),
        [None, None, Some(NO_ERROR)]
    );
    client.send(window_update(3, 1000));
    client.sleep(30.0);
    assert_eq!(
        [0, 1, 3].map(|stream| client.error(stream)),
        [None, Some(CANCEL), None]
    );
}

#[test]
fn waiting_for_tcp_is_not_held_against_a_stream() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, 50_000);
    client.send(get(1, "/large"));
    client.socket.room = Some(0);
    client.send(get(3, "/digits"));
    client.sleep(100.0);
    client.socket.room = None;
    client.poll();
    client.send(window_update(1, 50_000));
    assert!(client.has_ended(1) && client.has_ended(3));
}

#[test]
fn a_stop_sends_goaway_twice_and_lets_streams_finish() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, 1000);
    client.send(get(1, "/large"));
    client.server.stop();
    client.poll();
    // This was on its way.
    client.send(get(3, "/digits"));
    let ping = client.frames.iter().find(|frame| frame.kind == Kind::Ping);
    client.send(frame(Kind::Ping, END_STREAM, 0, &ping.unwrap().payload));
    client.sleep(10.0);
    assert_ne!(client.wait, Wait::Finished);
    client.send(window_update(1, WIDE));
    let goaways = (client.frames.iter()).filter(|frame| frame.kind == Kind::GoAway);
    assert_eq!(
        Vec::from_iter(goaways.map(|frame| (frame.word(0), frame.word(1)))),
        [(u32::MAX >> 1, NO_ERROR), (3, NO_ERROR)]
    );
    assert!(client.replies[&1].body == large() && client.has_ended(3));
    assert_eq!(client.wait, Wait::Finished);
}

#[test]
fn a_stop_waits_a_second_for_an_idle_client_that_does_not_answer() {
    let server = &mut server(&[]);
    let mut client = Client::new(server, WIDE);
    client.server.stop();
    client.poll();
    client.sleep(1.0);
    assert_eq!(
        (client.error(0), client.wait),
        (Some(NO_ERROR), Wait::Finished)
    );
}

#[test]
fn the_log_names_the_protocol() {
    let server = &mut server(&["http.access_log=on"]);
    let mut client = Client::new(server, WIDE);
    client.send(get(1, "/digits?q"));
    let expected = "192.0.2.1 - - [13/Feb/2009:23:31:30 +0000] \"GET /digits?q HTTP/2.0\" 200 10 \"-\" \"-\"\n";
    assert_eq!(String::from_utf8(client.machine.log).unwrap(), expected);
}

#[test]
fn damaged_input_never_panics_or_hangs() {
    let server = &mut server(&[]);
    let sound = [
        get(1, "/large"),
        post(3, &[]),
        frame(Kind::Data, 0, 3, b"body"),
        cancel(1),
        get(5, "/docs"),
        window_update(3, 9),
        frame(Kind::Settings, 0, 0, &[0, 4, 0, 0, 0, 1]),
    ]
    .concat();
    for seed in 0..3000 {
        let (mut random, mut bytes) = (fastrand::Rng::with_seed(seed), sound.clone());
        for _ in 0..random.usize(1..4) {
            bytes[random.usize(..sound.len())] = random.u8(..) >> random.u8(..8);
        }
        let mut client = Client::new(server, 20_000);
        bytes
            .chunks(random.usize(1..200))
            .for_each(|piece| client.send(piece));
        client.sleep(200.0);
        assert_eq!(client.wait, Wait::Finished, "seed {seed}");
    }
}
