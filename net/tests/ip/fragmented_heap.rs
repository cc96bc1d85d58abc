//! Whatever a peer makes the stack hold, it does without a large block if the heap has none.

use crate::host::*;
use crate::wire::{self, OUR4, PEER_MAC, PEER4};
use eyot_net::{Error, Received};
use eyot_sim::heap::{Heap, freed_by, while_fragmented};
use eyot_sim::peer::{Peer, Setup, ack, data, fin, syn};
use std::time::Duration;

#[global_allocator]
static HEAP: Heap = Heap;

const TICK: Duration = Duration::from_micros(1);

fn roomy() -> Setup {
    let setup = Setup::default().sack().scale(10);
    setup.with(|setup| setup.config.memory = 64 << 20)
}

#[test]
fn thousands_of_transmissions_and_retransmissions_in_flight() {
    let mut peer = roomy()
        .options(|options| options.no_delay = true)
        .established();
    while_fragmented(|| {
        for _ in 0..4000 {
            peer.write(1);
            peer.wait(TICK);
            assert_eq!(peer.drain().len(), 1);
        }
        peer.wait(Duration::from_millis(100));
        for byte in (2..4000).step_by(2) {
            peer.send(ack(1).sack(&[(byte, byte + 1)]));
            peer.drain();
        }
        assert!(peer.counter("tcp_retransmissions") > 700);
        peer.send(ack(4001));
    });
    assert_eq!(peer.status().unacknowledged, 0);
}

#[test]
fn a_sender_with_a_long_list_of_chunks_waits() {
    let large = roomy().options(|options| options.send_buffer = Some(1 << 20));
    let mut peer = large.window(0).established();
    while_fragmented(|| {
        let count = (0..).take_while(|_| peer.try_lend(256) == Ok(256)).count();
        assert!((256..4096).contains(&count), "{count}");
        assert_eq!(
            peer.try_write(10, eyot_net::tcp::SendFlags::PUSH),
            Err(Error::WouldBlock)
        );
    });
}

#[test]
fn data_that_would_make_a_long_list_of_chunks_is_dropped_and_taken_later() {
    let large = roomy().options(|options| options.receive_buffer = Some(16 << 20));
    let mut peer = large.established();
    let segment = |number: i64| data(1000).seq(1 + 1000 * number);
    let offer = |peer: &mut Peer, number: i64| {
        peer.send(segment(number));
        peer.drain();
    };
    peer.drain();
    peer.send(segment(0));
    peer.wait(seconds(1));
    peer.drain();
    while_fragmented(|| {
        (1..1500).rev().for_each(|number| offer(&mut peer, number));
        assert!(peer.status().unread < 1_500_000);
        (2..2000).for_each(|number| offer(&mut peer, number));
    });
    let read = peer.read() as i64;
    assert!((1_000_000..1_500_000).contains(&read), "{read}");
    (read / 1000..2000).for_each(|number| offer(&mut peer, number));
    assert_eq!(read + peer.read() as i64, 2_000_000);
    peer.drain();
}

#[test]
fn resets_that_wait_for_the_card() {
    let mut peer = roomy().closed();
    peer.card.room = Some(0);
    while_fragmented(|| peer.send_together((0..500).map(|_| syn())));
    peer.card.room = None;
    peer.drain();
    assert_ne!(peer.counter("tcp_reply_queue_full"), 0);
}

#[test]
fn thousands_of_connections_that_all_have_work() {
    let mut peer = roomy().rtt(Duration::ZERO).listening();
    for _ in 0..5000 {
        peer.next_flow();
        peer.handshake();
    }
    peer.card.room = Some(0);
    while_fragmented(|| peer.pause(seconds(1)));
    assert_eq!(peer.count(eyot_net::tcp::State::Established), 5000);
}

#[test]
fn long_datagrams_and_long_queues_of_them() {
    let mut host = Fixture::with(|config| config.memory = 64 << 20);
    host.stack.udp_bind(None, 7).unwrap();
    let datagram = |length| wire::udp((PEER4, 5000), (OUR4, 7), &vec![0; length]);
    let frame = |length| datagram(length).to_frame(PEER_MAC, wire::OUR_MAC);
    let ping = wire::ping(PEER4, b"").to_frame(PEER_MAC, wire::OUR_MAC);
    let whole = datagram(40_000);
    let mut frames = vec![frame(20_000), wire::fragment(&whole, 1, 0..20_000)];
    frames.extend(
        (0..4)
            .map(|part| wire::fragment(&whole, 2, part * 10_008..40_008.min((part + 1) * 10_008))),
    );
    frames.extend([vec![frame(1); 1000], vec![ping; 1000]].concat());
    while_fragmented(|| {
        for frame in &frames {
            host.stack.receive(frame, Received::default(), host.now);
        }
    });
    assert_eq!(host.count("fragment_overflow"), 2);
    assert!(host.count("udp_queue_full") > 500);
    assert!(host.poll().len() < 500);
}

#[test]
fn a_crowd_of_blocks_that_comes_back_after_the_spares_were_trimmed() {
    let large = roomy().with(|setup| setup.config.memory = 256 << 20);
    let mut peer = large.established();
    let take = |peer: &mut Peer, count: usize| -> Vec<eyot_net::Chunk> {
        let one = |_| {
            peer.drain();
            peer.send(data(1));
            peer.app().receive_chunk().unwrap().unwrap()
        };
        (0..count).map(one).collect()
    };
    drop(take(&mut peer, 20));
    let held = take(&mut peer, 15);
    peer.wait(seconds(2));
    let crowd = take(&mut peer, 1400);
    while_fragmented(|| drop((held, crowd)));
    peer.wait(seconds(2));
    peer.drain();
    assert!(peer.memory() < 4096);
}

#[test]
fn a_dhcp_option_in_many_parts() {
    let mut host = Fixture::with(|config| config.ipv4 = eyot_net::Ipv4Config::Dhcp);
    let mut request = [0; 240];
    request[..3].copy_from_slice(&[1, 1, 6]);
    request[236..].copy_from_slice(&[99, 130, 83, 99]);
    let options = [&[52, 129][..], &[0; 129]].concat().repeat(65);
    let frame = wire::dhcp_frame(&wire::dhcp_reply(&request, OUR4, &options));
    let before = host.count("dhcp_malformed");
    while_fragmented(|| host.feed(&frame));
    assert_eq!(host.count("dhcp_malformed"), before + 1);
}

#[test]
fn a_heap_that_is_low_serves_arp_but_nothing_whose_length_a_peer_chooses() {
    let mut host = Fixture::new();
    let socket = host.stack.udp_bind(None, 7).unwrap();
    host.stack.watch_heap(|| true);
    let datagram = wire::udp((PEER4, 5000), (OUR4, 7), &[0; 100]);
    host.assert_dropped(&wire::fragment(&datagram, 1, 0..64), "fragment_overflow");
    host.assert_refused(&datagram, "udp_queue_full");
    assert!(host.ask(&wire::ping(PEER4, b"")).is_empty());
    // A peer can bring this about, so it must not be an error that ends the app.
    let dropped = host.count("output_queue_full");
    let sent = host.stack.udp_send(socket, b"", (PEER4, 9).into(), None);
    assert_eq!((sent, host.count("udp_datagrams_sent")), (Ok(()), 0));
    assert_eq!(host.count("output_queue_full"), dropped + 1);
    assert_eq!(host.exchange(&wire::arp(1, PEER_MAC, PEER4, OUR4)).len(), 1);
}

#[test]
fn the_room_of_a_crowd_in_time_wait_comes_back_while_one_record_stays() {
    let mut peer = roomy().rtt(Duration::ZERO).listening();
    for number in 0..=2000 {
        if number == 2000 {
            peer.wait(seconds(200));
        }
        peer.next_flow();
        peer.handshake();
        peer.app().release();
        peer.drain();
        peer.send(fin().ack(2));
        peer.drain();
    }
    let freed = freed_by(|| peer.wait(seconds(100)));
    assert!(freed > 2000 * 50, "{freed}");
    peer.send(fin().seq(1));
    peer.expect(ack(2));
}
