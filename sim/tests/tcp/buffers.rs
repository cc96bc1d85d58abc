//! Buffers: their tuning to the path, and the memory that they take.

use crate::path::{round, wide};
use crate::prelude::*;

fn with_memory(bytes: usize) -> Setup {
    setup().with(|setup| setup.config.memory = bytes)
}

/// The peer sends `length` bytes in one round trip, which the app reads. Returns the last window.
fn upload(peer: &mut Peer, length: u64) -> u64 {
    let mut window = 0;
    for _ in 0..length / 16_000 {
        let frame = peer.packet(data(16_000)).to_frame(PEER_MAC, STACK_MAC);
        peer.send_frame(&frame, Received::new(true, Some(1000)));
        assert_eq!(peer.read(), 16_000);
        window = peer.drain().pop().unwrap().window;
    }
    peer.wait(RTT);
    window
}

#[test]
fn the_receive_window_grows_to_four_times_what_the_app_reads_in_a_round_trip() {
    let mut peer = setup().scale(0).established();
    for (rate, window) in [
        (16_000, 65_536),
        (48_000, 192_000),
        (128_000, 512_000),
        (16_000, 512_000),
    ] {
        upload(&mut peer, rate);
        upload(&mut peer, rate);
        // The last ACK left before the app read its 16,000 bytes.
        let offered = upload(&mut peer, rate) + 16_000;
        assert!(
            (window * 9 / 10..=window * 9 / 8).contains(&offered),
            "{offered} at {rate}"
        );
    }
}

#[test]
fn the_receive_window_stops_at_a_quarter_of_the_budget_or_where_the_app_fixed_it() {
    for (setup, most) in [
        (with_memory(1 << 20), 1 << 18),
        (with_buffer(100_000), 100_000),
    ] {
        let mut peer = setup.scale(0).established();
        let mut window = 48_000;
        for _ in 0..4 {
            window = upload(&mut peer, window);
        }
        assert!((most - 17_000..=most).contains(&window), "{window}");
    }
}

#[test]
fn the_receive_window_does_not_grow_for_an_app_that_does_not_read() {
    let mut peer = setup().scale(0).established();
    for _ in 0..8 {
        peer.send_together((0..10).map(|_| data(1000)));
        peer.wait(RTT);
        peer.drain();
    }
    assert!((65_535..66_000).contains(&peer.status().unread));
    assert_eq!(peer.status().receive_window, 0);
}

fn copy_in(peer: &mut Peer) -> usize {
    std::iter::from_fn(|| peer.try_write(10_000, SendFlags::PUSH).ok())
        .take(1000)
        .sum()
}

#[test]
fn the_send_buffer_holds_64_kib_or_a_window_beyond_what_is_in_flight() {
    let mut peer = wide(setup()).established();
    assert_eq!(copy_in(&mut peer), 65_536);
    for _ in 0..5 {
        while copy_in(&mut peer) + peer.drain().len() > 0 {}
        let status = peer.status();
        assert_eq!(status.unsent, status.cwnd.max(65_536));
        peer.send_together(
            (peer.flow.acknowledged()..=peer.flow.sent())
                .step_by(5000)
                .skip(1)
                .map(ack),
        );
    }
    assert!(peer.status().cwnd > 200_000);
    peer.drain();
}

#[test]
fn an_unsent_limit_bounds_what_waits_and_not_what_is_in_flight() {
    let mut peer = wide(setup()).established();
    peer.set_options(|options| options.unsent_limit = 3000.try_into().ok());
    assert_eq!(copy_in(&mut peer), 3000);
    while copy_in(&mut peer) + peer.drain().len() > 0 {}
    let status = peer.status();
    assert_eq!((status.unsent, status.unacknowledged), (3000, status.cwnd));
}

#[test]
fn the_send_buffer_stops_at_a_quarter_of_the_budget() {
    let mut peer = wide(with_memory(400_000)).established();
    for _ in 0..5 {
        peer.drain();
        copy_in(&mut peer);
        peer.drain();
        assert!(peer.app().queued() <= 100_000);
        peer.send_together(
            (peer.flow.acknowledged()..=peer.flow.sent())
                .step_by(5000)
                .skip(1)
                .map(ack),
        );
    }
    copy_in(&mut peer);
    assert_eq!(peer.app().queued(), 100_000);
    peer.drain();
}

#[test]
fn a_full_send_buffer_refuses_and_announces_room_once_half_is_free() {
    for is_lent in [false, true] {
        let mut peer = setup()
            .options(|options| options.send_buffer = Some(6000))
            .established();
        let write = |peer: &mut Peer, length| match is_lent {
            true => peer.try_lend(length),
            false => peer.try_write(length, SendFlags::PUSH),
        };
        assert_eq!(
            (write(&mut peer, 7000), write(&mut peer, 1)),
            (Ok(6000), Err(Error::WouldBlock))
        );
        assert_eq!(write(&mut peer, 0), Ok(0));
        peer.expect_data(1..6001);
        peer.ready();
        for (number, is_writable) in [(3000, false), (3001, true), (6001, false)] {
            peer.send(ack(number));
            assert_eq!(peer.ready().writable, is_writable, "at {number}");
        }
        assert_eq!(write(&mut peer, 6000), Ok(6000));
        peer.drain();
        peer.send(ack(12_001));
        assert!(!peer.ready().writable, "nothing was refused");
    }
}

#[test]
fn lent_data_takes_no_buffer() {
    let mut peer = setup().window(0).established();
    let before = peer.memory();
    assert_eq!(peer.try_lend(100_000), Ok(100_000));
    peer.expect_nothing();
    assert!((before + 1..before + 1000).contains(&peer.memory()));
}

#[test]
fn an_idle_connection_holds_no_buffers_and_a_closed_one_nothing() {
    let mut peer = wide(setup().sack()).listening();
    peer.wait(seconds(20));
    let empty = peer.memory();
    peer.handshake();
    let idle = peer.memory();
    assert!((empty + 1..empty + 1024).contains(&idle));
    peer.send_together([1, 3].map(segment));
    peer.drain();
    peer.write(5000);
    peer.drain();
    peer.send(sack_segments(0, &[(2, 5)]));
    peer.expect(segment(1));
    assert!(peer.memory() > idle + 7000);
    peer.send(segment(2).ack(5001));
    assert_eq!(peer.read(), 3000);
    peer.drain();
    peer.wait(seconds(1));
    assert_eq!(peer.memory(), idle);
    round(&mut peer, RTT);
    peer.drain();
    peer.send(rst());
    peer.app().release();
    assert_eq!(peer.memory(), empty);
}

#[test]
fn data_that_fills_the_send_buffer_counts_as_pushed() {
    let mut peer = setup()
        .options(|options| options.send_buffer = Some(500))
        .established();
    assert_eq!(peer.try_write(600, SendFlags::MORE), Ok(500));
    peer.expect(data(500));
}

#[test]
fn a_slow_reader_does_not_grow_the_window_by_saving_up() {
    let mut peer = setup().scale(0).established();
    for _ in 0..4 {
        assert!(upload(&mut peer, 48_000) <= 65_536);
        peer.wait(RTT * 9);
    }
}

#[test]
fn a_short_chunk_is_copied_and_a_longer_one_is_not() {
    for (length, is_copied) in [(100, true), (255, true), (256, false)] {
        let mut peer = setup().window(0).established();
        let before = peer.memory();
        peer.try_lend(length).unwrap();
        assert_eq!(peer.memory() - before >= 2048, is_copied);
    }
}

#[test]
fn a_trickle_takes_small_blocks_and_a_stream_large_ones() {
    let mut peer = Peer::established();
    let before = peer.memory();
    peer.send(data(1000));
    peer.expect(ack(1001));
    assert!(peer.memory() - before < 4096);
    assert!(peer.memory() - before > 2048 + 128, "the list counts too");
    peer.send_together([data(1000), data(1000)]);
    peer.drain();
    assert!(peer.memory() - before > 16_384);
}
