//! Running out of memory sheds load, and the connections that have been idle longest go first.

use crate::bounds::{BUDGET, tight, try_open};
use crate::prelude::*;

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
fn at_the_limit_a_new_connection_displaces_the_one_idle_longest() {
    let mut peer = at_the_limit();
    let limit = peer.count(Established);
    peer.wait(seconds(1) - TICK);
    assert!(!try_open(&mut peer), "none has been idle for a second");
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

/// Peers that never read have made the app fill the budget. The current flow is an idle one.
fn exhausted() -> Peer {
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
    let mut peer = exhausted();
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
    let mut peer = exhausted();
    peer.send(segment(1));
    peer.send(segment(3));
    peer.expect_each(|seen| seen.ack == 1);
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
fn a_connection_that_moves_data_is_never_shed() {
    let mut peer = at_the_limit();
    let ports = 4001..4001 + peer.count(Established) as u16;
    peer.wait(seconds(10));
    for port in ports {
        peer.switch_to(port);
        peer.send(data(1));
        peer.expect(ack(2));
        assert_eq!(peer.read(), 1);
    }
    assert!(!try_open(&mut peer));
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
    let mut peer = exhausted();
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

#[test]
fn a_sender_that_is_refused_memory_counts_as_idle() {
    let mut peer = tight().listening();
    assert!(try_open(&mut peer));
    peer.send(data(1000));
    peer.stack.charge(BUDGET);
    for _ in 0..200 {
        assert!(peer.try_write(100, SendFlags::PUSH).is_err());
        peer.wait(ms(10));
        peer.drain();
    }
    assert_eq!(peer.counter("tcp_connections_shed"), 1);
}

#[test]
fn data_out_of_order_sheds_nothing_and_leaves_room_for_a_newcomer() {
    let mut peer = tight().listening();
    assert!(try_open(&mut peer));
    peer.wait(seconds(2));
    for _ in 0..3 {
        assert!(try_open(&mut peer));
        for index in 0..80 {
            peer.send(data(1).seq(1000 + 2 * index));
            peer.drain();
        }
    }
    assert_ne!(peer.counter("tcp_no_memory"), 0);
    assert!(try_open(&mut peer));
    assert_eq!(peer.counter("tcp_connections_shed"), 0);
}

#[test]
fn a_newcomer_that_lacks_memory_displaces_a_hoarder_before_an_older_idle_connection() {
    let mut peer = tight().window(0).listening();
    assert!(try_open(&mut peer));
    peer.wait(seconds(1));
    assert!(try_open(&mut peer));
    peer.write(20_000);
    peer.wait(seconds(2));
    peer.drain();
    peer.stack.charge(BUDGET - peer.memory() - 1000);
    assert!(try_open(&mut peer));
    peer.switch_to(4001);
    assert_eq!(peer.state(), Established);
    peer.switch_to(4002);
    assert_eq!(peer.state(), Closed);
}

#[test]
fn recoveries_that_begin_together_overdraw_the_budget_by_little() {
    let mut peer = tight().listening();
    while try_open(&mut peer) {}
    let ports = 4001..4001 + peer.count(Established) as u16;
    for port in ports.clone() {
        peer.switch_to(port);
        peer.close();
        peer.drain();
    }
    // None has been idle for a second, and each timeout needs a record of what is lost.
    for _ in 0..90 {
        peer.wait(ms(10));
        peer.drain();
        assert!(peer.memory() < BUDGET + (48 << 10), "{}", peer.memory());
    }
    assert!((1..ports.len() as u64).contains(&peer.counter("tcp_connections_shed")));
}

#[test]
fn in_an_overdraft_a_connection_that_is_refused_a_buffer_only_waits() {
    let mut peer = tight().established();
    peer.stack.charge(2 * BUDGET);
    peer.send(data(100));
    assert_eq!(peer.try_write(100, SendFlags::PUSH), Err(Error::WouldBlock));
    peer.drain();
    peer.stack.refund(2 * BUDGET);
    peer.send(data(100).seq(1));
    assert_eq!((peer.read(), peer.state()), (100, Established));
    peer.drain();
}

#[test]
fn an_overdraft_takes_no_unread_data_from_a_connection_that_has_closed() {
    let mut peer = tight().in_state(FinWait2);
    let last = peer.packet(fin().length(100));
    let (frame, now) = (last.to_frame(PEER_MAC, STACK_MAC), peer.now());
    peer.stack.receive(&frame, Received::default(), now);
    peer.stack.charge(2 * BUDGET);
    peer.drain();
    assert_eq!(peer.read(), 100);
}

#[test]
fn no_buffer_is_taken_from_a_heap_that_is_low() {
    let mut peer = Peer::established();
    peer.stack.watch_heap(|| true);
    peer.send(data(5000));
    assert_eq!((peer.read(), peer.counter("tcp_no_memory")), (0, 1));
    peer.drain();
}

#[test]
fn a_reply_that_was_taken_before_an_overdraft_is_sent_and_the_next_waits() {
    let mut peer = tight().established();
    peer.write(100);
    peer.stack.charge(2 * BUDGET);
    peer.expect(data(100));
    assert_eq!(peer.try_lend(1000), Err(Error::WouldBlock));
    assert_eq!(peer.state(), Established);
}
