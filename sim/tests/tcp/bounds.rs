//! All that a peer can make the stack hold has a bound, and running out sheds load.

use crate::prelude::*;

const BUDGET: usize = 256 << 10;

fn tight() -> Setup {
    setup()
        .rtt(Duration::ZERO)
        .with(|setup| (setup.config.memory, setup.backlog) = (BUDGET, 10_000))
}

/// Opens a connection from the next port, if the stack lets it.
fn try_open(peer: &mut Peer) -> bool {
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

/// A stack with as many idle connections as it will take, each of which costs 8 KiB.
fn at_the_limit() -> Peer {
    let mut peer = tight()
        .tcp(|tcp| tcp.connection_overhead = 8 << 10)
        .listening();
    while try_open(&mut peer) {
        assert!(peer.memory() <= BUDGET);
    }
    assert_eq!(peer.count(Established), 26);
    assert_eq!(peer.counter("tcp_connection_limit"), 1);
    peer
}

#[test]
fn at_the_limit_a_new_connection_displaces_the_one_stalled_longest() {
    let mut peer = at_the_limit();
    let limit = peer.count(Established);
    peer.wait(seconds(1) - TICK);
    assert!(!try_open(&mut peer), "none has been stalled for a second");
    peer.switch_to(4001);
    peer.send(data(10));
    peer.read();
    peer.wait(seconds(2));
    peer.drain();
    assert!(try_open(&mut peer));
    assert_eq!(
        (
            peer.count(Established),
            peer.counter("tcp_connections_shed")
        ),
        (limit, 1)
    );
    peer.switch_to(4001);
    assert_eq!(peer.state(), Established);
    peer.switch_to(4002);
    assert_eq!(peer.app().error(), Some(Error::ConnectionAborted));
}

#[test]
fn a_syn_alone_displaces_nothing() {
    let mut peer = at_the_limit();
    peer.wait(seconds(10));
    peer.next_flow();
    peer.send(syn());
    peer.expect(syn_ack());
    assert_eq!(peer.counter("tcp_connections_shed"), 0);
}

#[test]
fn at_the_limit_an_active_open_fails_until_it_can_displace_one() {
    let mut peer = at_the_limit();
    peer.next_flow();
    assert_eq!(peer.try_connect(), Err(Error::OutOfMemory));
    peer.wait(seconds(1));
    assert_eq!(peer.try_connect(), Ok(()));
    peer.drain();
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

/// Peers that never read have made the app fill the budget. The current flow is an idle one.
fn hoarded() -> Peer {
    let mut peer = tight()
        .window(0)
        .options(|options| options.send_buffer = Some(40_000))
        .listening();
    assert!(try_open(&mut peer) && try_open(&mut peer));
    for _ in 0..8 {
        assert!(try_open(&mut peer));
    }
    for port in 4002..=4010 {
        peer.switch_to(port);
        while peer.try_write(2000, SendFlags::PUSH).is_ok() {}
    }
    peer.switch_to(4001);
    peer
}

#[test]
fn a_sender_without_memory_is_woken_and_peers_that_never_read_are_shed_for_it() {
    let mut peer = hoarded();
    assert!((BUDGET - 4000..BUDGET + 8000).contains(&peer.memory()));
    let start = peer.now();
    while peer.try_write(1000, SendFlags::PUSH) == Err(Error::WouldBlock) {
        assert_eq!(
            peer.counter("tcp_connections_shed") > 0,
            peer.now() - start > seconds(1)
        );
        peer.ready();
        peer.wait(ms(10) - TICK);
        assert!(!peer.ready().writable);
        peer.wait(TICK);
        assert!(peer.ready().writable);
        if peer.now() - start >= seconds(1) && peer.counter("tcp_connections_shed") > 0 {
            break;
        }
    }
    assert_eq!(peer.counter("tcp_connections_shed"), 1);
    assert_eq!(
        peer.state(),
        Established,
        "an idle connection would have freed little"
    );
    peer.drain();
}

#[test]
fn data_that_finds_no_memory_is_not_acknowledged() {
    let mut peer = hoarded();
    peer.send(segment(1));
    peer.send(segment(3));
    assert!(peer.drain().iter().all(|seen| seen.ack == 1));
    assert_eq!((peer.read(), peer.counter("tcp_no_memory")), (0, 2));
    peer.wait(seconds(2));
    for _ in 0..2 {
        peer.drain();
        peer.send(segment(1));
    }
    assert_eq!(peer.read(), 1000);
    peer.drain();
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
fn a_connection_that_moves_data_is_never_shed() {
    let mut peer = at_the_limit();
    let ports = 4001..4001 + peer.count(Established) as u16;
    peer.wait(seconds(10));
    for port in ports {
        peer.switch_to(port);
        peer.send(data(1));
        assert_eq!(peer.read(), 1);
    }
    assert!(!try_open(&mut peer));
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
fn newcomers_run_out_of_spare_places_if_the_app_lets_none_go() {
    let mut peer = at_the_limit();
    peer.wait(seconds(10));
    assert!(try_open(&mut peer));
    assert!(!try_open(&mut peer));
    assert!(peer.memory() <= BUDGET);
}

#[test]
fn connections_are_shed_in_the_order_of_their_last_progress() {
    let mut peer = at_the_limit();
    let ports = 4001..4001 + peer.count(Established) as u16;
    for port in ports.clone().rev() {
        peer.wait(ms(100));
        peer.drain();
        peer.switch_to(port);
        peer.send(data(1));
        peer.read();
        peer.wait(ms(100));
        peer.drain();
        peer.send(data(1));
        peer.read();
    }
    peer.wait(seconds(10));
    peer.drain();
    for port in ports.rev().take(3) {
        assert!(try_open(&mut peer));
        peer.switch_to(port);
        assert_eq!(peer.state(), Closed);
        peer.app().release();
    }
}

#[test]
fn shedding_goes_on_until_a_sixteenth_of_the_budget_is_free() {
    let mut peer = tight().window(0).listening();
    while try_open(&mut peer) {
        peer.try_write(1000, SendFlags::PUSH).unwrap();
    }
    assert!(
        (BUDGET / 64..BUDGET / 24).contains(&(BUDGET - peer.memory())),
        "a share is kept for data"
    );
    peer.wait(seconds(2));
    peer.drain();
    while peer.counter("tcp_connections_shed") == 0 {
        peer.switch_to(peer.flow.remote.port() - 1);
        let _ = peer.try_write(3000, SendFlags::PUSH);
        peer.drain();
    }
    assert!(peer.counter("tcp_connections_shed") > 4);
    let free = BUDGET - peer.memory();
    assert!((BUDGET / 16..BUDGET / 12).contains(&free), "{free}");
}

#[test]
fn data_out_of_order_leaves_the_last_memory_to_data_in_order() {
    let mut peer = hoarded();
    peer.switch_to(4002);
    peer.send(rst());
    peer.switch_to(4001);
    while BUDGET - peer.memory() > BUDGET / 32 {
        peer.try_write(2000, SendFlags::PUSH).unwrap_or_else(|_| {
            peer.switch_to(4010);
            0
        });
    }
    peer.send(segment(2));
    peer.expect(ack(1));
    peer.send(segment(1));
    peer.expect_soon(ack(1001));
    peer.drain();
}

#[test]
fn a_handshake_under_way_is_not_shed() {
    let mut peer = tight()
        .tcp(|tcp| tcp.connection_overhead = 8 << 10)
        .connecting();
    peer.listen();
    peer.wait(seconds(2));
    peer.drain();
    while try_open(&mut peer) {}
    assert_eq!(
        (peer.count(SynSent), peer.counter("tcp_connections_shed")),
        (1, 0)
    );
}
