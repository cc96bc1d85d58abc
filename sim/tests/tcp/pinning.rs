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
fn a_syn_may_leave_only_one_default_segment_of_data() {
    let mut peer = setup().listening();
    peer.send(syn().length(1400));
    peer.expect(syn_ack().ack(537));
}

#[test]
fn a_syn_may_leave_no_data_once_half_the_memory_is_used() {
    let mut peer = setup().listening();
    peer.stack.charge(peer.stack.memory().limit / 2);
    peer.send(syn().length(100));
    peer.expect(syn_ack().ack(1));
}
