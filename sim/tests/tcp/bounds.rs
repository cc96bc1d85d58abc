//! All that a peer can make the stack hold has a bound.

use crate::prelude::*;

pub const BUDGET: usize = 256 << 10;

pub fn tight() -> Setup {
    setup()
        .rtt(Duration::ZERO)
        .with(|setup| (setup.config.memory, setup.backlog) = (BUDGET, 10_000))
}

/// Opens a connection from the next port, if the stack lets it.
pub fn try_open(peer: &mut Peer) -> bool {
    peer.next_flow();
    peer.send(syn());
    if !peer.drain().is_empty() {
        peer.send(ack(1));
    }
    peer.drain();
    peer.try_accept().is_ok()
}

#[test]
fn a_flood_of_syns_takes_a_share_of_memory_and_lets_a_real_client_in() {
    let mut peer = tight().listening();
    let empty = peer.memory();
    let syn = peer.packet(syn());
    for port in 10_000..10_500 {
        let mut forged = syn.clone();
        forged.tcp.source_port = port;
        peer.send_frame(&forged.to_frame(PEER_MAC, STACK_MAC), Received::default());
    }
    assert_eq!(peer.drain().len(), 500);
    assert!((BUDGET / 10..BUDGET / 8).contains(&peer.memory()));
    assert!(try_open(&mut peer));
    peer.send(rst());
    peer.app().release();
    peer.wait(seconds(181));
    peer.drain();
    assert_eq!(peer.memory(), empty);
}

#[test]
fn replies_that_the_card_cannot_take_are_bounded() {
    let mut peer = setup().closed();
    peer.send(syn());
    peer.drain();
    peer.card.room = Some(0);
    peer.send_together((0..600).map(|_| syn()));
    peer.card.room = None;
    assert_eq!(
        (peer.drain().len(), peer.counter("tcp_reply_queue_full")),
        (512, 88)
    );
}

#[test]
fn a_window_opens_to_half_of_the_free_memory_at_most() {
    let mut peer = tight().listening();
    for _ in 0..3 {
        assert!(try_open(&mut peer));
        peer.send_together((0..60).map(|_| data(1000)));
        peer.drain();
    }
    assert_eq!(peer.read(), 60_000);
    let half = (BUDGET - peer.memory()) as u64 / 2;
    assert!(half < 62_000);
    peer.expect(ack(60_001).window(half));
}

#[test]
fn one_byte_segments_out_of_order_are_bounded_and_block_nothing() {
    let mut peer = with_buffer(10_240).sack().established();
    let before = peer.memory();
    peer.send_together((1..=500).map(|index| data(1).seq(1 + 2 * index)));
    peer.drain();
    assert_eq!(peer.counter("tcp_reassembly_full"), 500 - 19);
    assert!(peer.memory() - before < 5 * 10_240);
    peer.send(data(1100).seq(1));
    peer.expect(ack(1101));
    assert_eq!(peer.read(), 1100);
}

#[test]
fn one_byte_segments_that_join_up_share_a_buffer() {
    let mut peer = setup().sack().established();
    let before = peer.memory();
    peer.send_together((2..=500).map(|seq| data(1).seq(seq)));
    peer.expect(ack(1).sack(&[(2, 501)]));
    peer.send(data(1).seq(1));
    peer.expect(ack(501));
    peer.send_together((0..500).map(|_| data(1)));
    peer.expect_soon(ack(1001));
    assert!(peer.memory() - before < 5000);
    assert_eq!(peer.read(), 1000);
}

#[test]
fn one_byte_sack_blocks_cannot_grow_the_scoreboard_beyond_its_segments() {
    let mut peer = in_flight(setup().sack(), 10);
    let before = peer.memory();
    peer.send_together((1..=500).map(|index| ack(1).sack(&[(9 * index, 9 * index + 1)])));
    assert_eq!(peer.counter("tcp_sack_blocks_ignored"), 500 - 14);
    peer.drain();
    assert!((before + 14 * 56..before + 5000).contains(&peer.memory()));
    peer.send(ack(1).sack(&[(10, 11)]));
    assert_eq!(
        peer.counter("tcp_sack_blocks_ignored"),
        500 - 14,
        "one that joins another is free"
    );
    peer.drain();
}

#[test]
fn a_window_that_reopens_a_byte_at_a_time_cannot_shred_the_retransmissions() {
    let mut peer = in_flight(setup(), 10);
    peer.send(ack(1).window(0));
    peer.wait(RTO);
    peer.drain();
    let before = peer.memory();
    for window in 1..=5000 {
        peer.wait(TICK);
        peer.send(ack(1).window(window));
        peer.drain();
    }
    assert!(peer.memory() < before + 1000, "{}", peer.memory() - before);
    peer.send(ack(4002).window(20_000));
    peer.expect_data(4002..10_001);
}

#[test]
fn a_fin_that_comes_early_is_charged_for() {
    let mut peer = Peer::established();
    let before = peer.memory();
    peer.send(fin().seq(100));
    peer.expect(ack(1));
    assert!(peer.memory() > before + 300);
}

#[test]
fn spare_blocks_that_come_back_after_a_poll_bring_a_deadline() {
    let mut peer = Peer::established();
    let take = |_| {
        peer.send(data(1));
        let chunk = peer.app().receive_chunk().unwrap().unwrap();
        peer.wait(seconds(5));
        peer.drain();
        chunk
    };
    let held: Vec<eyot_net::Chunk> = (0..20).map(take).collect();
    let is_soon = |peer: &Peer| {
        let deadline = peer.stack.next_deadline();
        deadline.is_some_and(|deadline| deadline <= peer.now() + seconds(1))
    };
    assert!(!is_soon(&peer));
    drop(held);
    assert!(is_soon(&peer));
    peer.wait(seconds(2));
    assert!(!is_soon(&peer));
}

#[test]
fn a_tiny_mss_is_raised_to_88() {
    for (offered, used) in [(0, 88), (1, 88), (87, 88), (89, 89)] {
        let mut peer = setup().mss(offered).established();
        peer.write(used * 2);
        peer.expect(data(used));
        peer.expect(data(used));
    }
}

#[test]
fn time_wait_records_take_a_share_of_memory_and_the_oldest_gives_way() {
    let mut peer = tight().listening();
    let empty = peer.memory();
    for _ in 0..100 {
        assert!(try_open(&mut peer));
        peer.app().release();
        peer.expect(fin());
        peer.send(fin().ack(2));
        peer.expect(ack(2));
    }
    assert!((BUDGET / 64..=BUDGET / 32).contains(&(peer.memory() - empty)));
    assert_eq!(
        peer.count(TimeWait) as u64 + peer.counter("tcp_time_wait_evictions"),
        100
    );
    peer.send(fin().seq(1));
    peer.expect(ack(2));
    peer.switch_to(4001);
    peer.send(fin().seq(1));
    peer.expect(rst());
    peer.wait(seconds(241));
    assert_eq!(peer.memory(), empty);
}

#[test]
fn a_busy_connection_takes_turns_with_the_rest() {
    let mut peer = crate::path::wide(setup()).established();
    let busy = peer.next_flow();
    peer.handshake();
    peer.switch_to(busy);
    crate::path::rounds(&mut peer, RTT, 2);
    peer.drain();
    peer.card.room = Some(0);
    peer.send(ack(peer.flow.sent()));
    peer.switch_to(busy + 1);
    peer.write(10);
    peer.card.room = None;
    let sent = peer.drain();
    assert!(sent.len() > 40);
    assert_eq!(sent.iter().position(|seen| seen.length == 10), Some(16));
}

#[test]
fn a_pause_of_the_machine_brings_no_timeout_and_no_sample() {
    let impatient = setup()
        .options(|options| (options.r2, options.user_timeout) = (seconds(5), Some(seconds(5))));
    let mut peer = in_flight(impatient, 2);
    peer.pause(seconds(60));
    peer.expect_silence(RTT);
    peer.send(ack(1001));
    assert_eq!(peer.status().srtt, Some(RTT));
    peer.expect_after(RTO, segment(2));

    let mut opening = setup().in_state(SynSent);
    opening.pause(seconds(600));
    opening.send(syn_ack());
    opening.expect(ack(1));
    assert_eq!(opening.status().srtt, None);
}

#[test]
fn places_are_used_again() {
    let mut peer = tight()
        .tcp(|tcp| tcp.connection_overhead = 8 << 10)
        .listening();
    for _ in 0..3 {
        let ports: Vec<u16> =
            std::iter::from_fn(|| try_open(&mut peer).then_some(peer.flow.remote.port())).collect();
        assert_eq!(ports.len(), 26);
        for port in ports {
            peer.switch_to(port);
            peer.send(rst());
            peer.app().release();
        }
    }
}

#[test]
fn a_handshake_offers_half_of_the_free_memory_at_most() {
    let mut peer = tight().listening();
    peer.stack.charge(BUDGET - 40_000);
    peer.send(syn());
    assert_eq!(peer.expect(syn_ack()).packet.tcp.window, 20_000);
}
