//! Cheap segments must not tie up much memory, or any for long.

use crate::prelude::*;

#[test]
fn a_cookie_whose_ack_is_then_refused_leaves_no_connection() {
    let mut peer = setup().with(|setup| setup.backlog = 1).listening();
    for _ in 0..2 {
        peer.next_flow();
        peer.send(syn());
        peer.expect(syn_ack());
    }
    let memory = peer.memory();
    peer.send(ack(1).option(TcpOption::Seq64(0, Some(0))));
    assert_eq!((peer.count(SynReceived), peer.memory()), (1, memory));
}

#[test]
fn single_bytes_that_arrive_in_swapped_pairs_share_blocks() {
    let mut peer = Peer::established();
    let memory = peer.memory();
    for first in (1..1000).step_by(2) {
        peer.send_regardless(data(1).seq(first + 1));
        peer.send_regardless(data(1).seq(first));
    }
    assert!(peer.memory() - memory < 3000);
    assert_eq!(peer.read(), 1000);
    peer.drain();
}

#[test]
fn a_syn_may_leave_only_one_segment_of_data() {
    let mut peer = setup().listening();
    let frame = peer
        .packet(syn().length(4000))
        .to_frame(PEER_MAC, STACK_MAC);
    peer.send_frame(&frame, Received::new(true, Some(1000)));
    peer.expect(syn_ack().ack(1461));
}

#[test]
fn a_syn_may_leave_no_data_once_half_the_memory_is_used() {
    let mut peer = setup().listening();
    peer.stack.charge(peer.stack.memory().limit / 2);
    peer.send(syn().length(100));
    peer.expect(syn_ack().ack(1));
}

#[test]
fn the_scoreboard_is_charged_to_the_budget() {
    let mut peer = setup()
        .sack()
        .options(|options| options.no_delay = true)
        .established();
    let memory = peer.memory();
    for _ in 0..1000 {
        peer.write(2);
        peer.wait(TICK);
    }
    peer.drain();
    let with_records = peer.memory();
    assert!((16_000..20_000).contains(&(with_records - memory)));
    for start in (2..402).step_by(4) {
        peer.send_regardless(ack(1).sack(&[(start, start + 2)]));
    }
    peer.drain();
    assert!((100 * 56..500 * 56).contains(&(peer.memory() - with_records)));
}

#[test]
fn progress_alone_moves_a_connection_to_the_back_of_the_queue_for_shedding() {
    let mut peer = setup()
        .with(|setup| setup.config.memory = 256 << 10)
        .tcp(|tcp| tcp.connection_overhead = 100 << 10)
        .listening();
    for _ in 0..2 {
        peer.next_flow();
        peer.handshake();
        peer.send_regardless(data(10));
        peer.wait(ms(100));
        peer.drain();
    }
    let second = peer.flow.remote.port();
    peer.switch_to(second - 1);
    peer.send(data(10));
    peer.wait(seconds(2));
    peer.stack
        .charge(peer.stack.memory().limit - peer.memory() + 1);
    peer.wait(TICK);
    assert_eq!(
        peer.drain()
            .iter()
            .find(|seen| seen.flags.has(Flags::RST))
            .map(|seen| seen.packet.tcp.destination_port),
        Some(second)
    );
}
