//! Where two mechanisms meet.

use crate::path::{fill, numbers, rounds, wide};
use crate::prelude::*;

#[test]
fn a_loss_after_a_mark_keeps_a_path_mtu_that_fell_between_them() {
    let mut peer = setup().sack().ecn().established();
    peer.write(10_000);
    let flight = peer.drain();
    peer.wait(RTT);
    peer.send(ack_segments(1).with(Flags::ECE));
    peer.send_icmp(&flight[1].packet, 3, 4, 540);
    peer.drain();
    peer.wait(RTT);
    peer.send(ack_segments(1).sack(&[(1501, 3501)]));
    assert_eq!(peer.counter("tcp_fast_recoveries"), 1);
    assert_eq!(peer.drain()[0].length, 500);
}

#[test]
fn a_buffer_made_smaller_than_the_window_scale_still_opens() {
    let mut peer = setup().scale(0).established();
    peer.set_options(|options| options.receive_buffer = Some(10));
    for _ in 0..200 {
        let room = peer.status().receive_window.min(1000);
        assert!(room > 0);
        peer.send_regardless(data(room as usize));
        peer.read();
        peer.wait(RTT);
        peer.drain();
    }
}

#[test]
fn a_window_of_data_is_undone_only_once() {
    let mut peer = setup().sack().timestamps().established();
    peer.write(10_000);
    let original = peer.expect_data(1..10_001)[0].timestamp();
    peer.wait(RTT);
    let sacked = [(9, 10)];
    peer.send(sack_segments(0, &sacked).echo(original));
    for _ in 0..2 {
        peer.wait(RTT / 2);
        let resent = numbers(&mut peer).into_iter().max().unwrap();
        peer.send(sack_segments(resent, &sacked).echo(original));
    }
    peer.drain();
    assert_eq!(peer.counter("tcp_spurious_recoveries"), 1);
}

/// Segments 1 to 6 of ten are lost, and the first two retransmissions are out.
fn deep_in_recovery() -> Peer {
    let mut peer = in_flight(setup().sack(), 10);
    peer.wait(RTT);
    peer.send(sack_segments(0, &[(7, 10)]));
    peer.drain();
    peer.wait(RTT);
    peer
}

#[test]
fn acks_in_one_batch_release_as_much_as_one_by_one() {
    let acks = || [1, 2, 2].map(|count| sack_segments(count, &[(7, 10)]));
    let (mut apart, mut together) = (deep_in_recovery(), deep_in_recovery());
    for peer in [&mut apart, &mut together] {
        peer.write(10_000);
        peer.drain();
    }
    acks()
        .into_iter()
        .for_each(|line| apart.send_regardless(line));
    together.send_together(acks());
    let released = numbers(&mut apart);
    assert!(released.len() >= 3);
    assert_eq!(numbers(&mut together), released);
}

#[test]
fn a_loss_in_the_next_window_reduces_again_though_found_during_recovery() {
    let mut peer = in_flight(setup().sack(), 10);
    peer.wait(RTT);
    peer.write(4_000);
    peer.send(sack_segments(0, &[(2, 10)]));
    assert_eq!(numbers(&mut peer), [1, 11, 12, 13, 14]);
    peer.wait(RTT);
    // Segment 11 is found lost while the first recovery is still under way.
    peer.send(sack_segments(1, &[(12, 14), (3, 10)]));
    peer.expect(segment(11));
    let first = peer.status().ssthresh;
    peer.send(sack_segments(10, &[(12, 14)]));
    assert_eq!(first, Some(7_000));
    assert_eq!(peer.status().ssthresh, Some(4_900));
    peer.drain();
    peer.send(ack_segments(14));
    assert_eq!(peer.counter("tcp_spurious_recoveries"), 0);
}

#[test]
fn a_full_segment_after_a_silence_is_acknowledged_at_once() {
    for (silence, delay) in [(ms(199), ms(40)), (ms(200), ms(0))] {
        let mut peer = Peer::established().past_quick_acks();
        peer.send(data(1000));
        peer.expect_after(ms(40), ack(1001));
        peer.wait(silence - ms(40));
        peer.send(data(1000));
        peer.expect_after(delay, ack(2001));
    }
}

#[test]
fn every_second_segment_is_acknowledged_after_the_peers_segments_shrink() {
    let mut peer = Peer::established().past_quick_acks();
    peer.send(data(1460));
    peer.expect_after(ms(40), ack(1461));
    peer.send(data(600).without(Flags::PSH));
    peer.send(data(600).without(Flags::PSH));
    peer.expect(ack(2661));
}

/// virtio forbids such a burst unless the device has offered to handle it.
#[test]
fn cwr_is_not_set_on_a_burst_for_the_card_to_cut() {
    let mut peer = wide(setup().ecn().tso()).established();
    rounds(&mut peer, RTT, 1);
    fill(&mut peer);
    peer.drain();
    peer.card.bursts.clear();
    peer.send(ack(peer.flow.sent()).with(Flags::ECE));
    let flight = peer.drain();
    assert!(flight[0].flags.has(Flags::CWR));
    let sent: usize = flight.iter().map(|seen| seen.length).sum();
    assert_eq!(peer.card.bursts.iter().sum::<usize>(), sent - 1000);
}

#[test]
fn a_cookie_still_counts_after_a_repeated_syn_has_found_room_in_the_backlog() {
    let mut peer = setup().with(|setup| setup.backlog = 1).listening();
    peer.send(syn());
    peer.expect(syn_ack());
    let crowder = peer.next_flow();
    peer.send(syn());
    peer.expect(syn_ack());
    let answer = peer.packet(ack(1)).to_frame(PEER_MAC, STACK_MAC);
    peer.switch_to(crowder);
    peer.send(rst().seq(1));
    peer.switch_to(crowder + 1);
    peer.reincarnate();
    peer.send(syn());
    peer.expect(syn_ack());
    peer.send_frame(&answer, Received::default());
    assert_eq!((peer.count(SynReceived), peer.count(Established)), (0, 1));
}
