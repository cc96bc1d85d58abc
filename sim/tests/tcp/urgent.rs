//! Urgent data (RFC 9293 §3.8.5).

use crate::prelude::*;

#[test]
fn the_pointer_names_the_byte_after_the_urgent_data() {
    let mut peer = Peer::established();
    peer.try_write(2500, SendFlags::URGENT).unwrap();
    peer.write(1500);
    peer.expect(segment(1).urgent(2500));
    peer.expect(segment(2).urgent(1500));
    peer.expect(segment(3).urgent(500));
    peer.expect(segment(4));
    peer.expect_after(RTO, segment(1).urgent(2500));
}

#[test]
fn ordinary_data_is_never_urgent() {
    let mut peer = Peer::established();
    peer.try_write(1000, SendFlags::URGENT).unwrap();
    peer.write(1000);
    peer.expect(segment(1).urgent(1000));
    peer.expect(segment(2).urgent(0).without(Flags::URG));
}

#[test]
fn each_segment_of_an_urgent_burst_has_its_own_pointer() {
    let mut peer = setup().tso().established();
    peer.try_write(2000, SendFlags::URGENT).unwrap();
    peer.expect(segment(1).urgent(2000));
    peer.expect(segment(2).urgent(1000));
}

#[test]
fn urgent_data_may_be_longer_than_the_pointer_can_say() {
    let mut peer = setup()
        .options(|options| options.send_buffer = Some(200_000))
        .unpaced()
        .established();
    assert_eq!(peer.try_write(100_000, SendFlags::URGENT), Ok(100_000));
    while peer.flow.acknowledged() < 100_001 {
        let flight = peer.drain();
        for seen in &flight {
            assert!(seen.flags.has(Flags::URG));
            assert_eq!(
                i64::from(seen.packet.tcp.urgent),
                (100_001 - seen.seq).min(0xFFFF)
            );
        }
        peer.send(ack(flight.last().unwrap().end()));
    }
}

#[test]
fn urgency_reaches_a_peer_whose_window_is_closed() {
    let mut peer = setup().window(0).established();
    peer.try_write(100, SendFlags::URGENT).unwrap();
    let probe = peer.next_segment(seconds(1)).unwrap();
    assert!(probe.flags.has(Flags::URG));
    assert_eq!(probe.seq + i64::from(probe.packet.tcp.urgent), 101);
}

#[test]
fn the_app_is_told_when_the_pointer_appears_or_advances() {
    let mut peer = Peer::established();
    for (seq, pointer, is_news) in [
        (1, 500, true),
        (101, 400, false),
        (201, 10, false),
        (301, 201, true),
    ] {
        peer.ready();
        peer.send(data(100).seq(seq).urgent(pointer));
        assert_eq!(peer.ready().report, is_news);
        assert_eq!(
            peer.reports(),
            Vec::from_iter(is_news.then_some(Report::Urgent))
        );
        peer.drain();
    }
    assert_eq!(peer.status().urgent, 501);
}

#[test]
fn the_app_learns_how_much_urgent_data_is_left_and_reads_it_in_line() {
    let mut peer = Peer::established();
    peer.send(data(1000).seq(1).urgent(300));
    peer.expect_soon(ack(1001));
    assert_eq!(peer.status().urgent, 300);
    assert_eq!(peer.try_read(100), Ok(100));
    assert_eq!(peer.status().urgent, 200);
    assert_eq!(peer.try_read(199), Ok(199));
    assert_eq!(peer.status().urgent, 1);
    assert_eq!(peer.try_read(1), Ok(1));
    assert_eq!(peer.status().urgent, 0);
    assert_eq!(peer.try_read(1000), Ok(700));
}

#[test]
fn a_pointer_means_nothing_without_the_bit_or_after_the_fin() {
    let mut peer = Peer::established();
    peer.send(fin().length(10).urgent(5).without(Flags::URG));
    peer.expect_soon(ack(12));
    peer.send(ack(1).urgent(5));
    assert_eq!((peer.reports(), peer.status().urgent), (vec![], 0));
}

#[test]
fn urgent_data_does_not_wait_for_nagle() {
    let mut peer = setup().nagle().established();
    peer.write(10);
    peer.expect(data(10));
    peer.try_write(10, SendFlags::URGENT).unwrap();
    peer.expect(data(10).seq(11).urgent(10));
    peer.write(10);
    peer.send(data(10).seq(11));
    peer.expect(ack(1).seq(21));
}

#[test]
fn a_syn_may_carry_urgent_data() {
    let mut peer = setup().listening();
    peer.send(syn().length(100).urgent(41));
    peer.expect(syn().ack(101));
    peer.send(ack(1));
    peer.accept();
    assert_eq!(
        (peer.reports(), peer.status().urgent),
        (vec![Report::Urgent], 40)
    );
    peer.send(fin());
    peer.expect(ack(102));
    assert_eq!(peer.status().urgent, 40);
}

#[test]
fn a_pointer_to_what_has_been_read_is_no_news() {
    let mut peer = Peer::established();
    peer.send(data(100));
    peer.expect(ack(101));
    assert_eq!(peer.read(), 100);
    peer.send(data(100).seq(51).urgent(50));
    peer.expect(ack(151));
    assert_eq!(peer.reports(), []);
}

#[test]
fn urgency_ends_with_its_acknowledgment() {
    let mut peer = setup()
        .options(|options| options.keep_alive = Some(KeepAlive::default()))
        .established();
    peer.try_write(10, SendFlags::URGENT).unwrap();
    peer.expect(data(10).urgent(10));
    peer.send(ack(11));
    peer.expect_after(HOUR * 2, ack(1).seq(10));
}
