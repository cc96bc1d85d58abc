//! Segment sizes, pushing and the Nagle algorithm (RFC 9293 §3.7, §3.9.1.2).

use crate::prelude::*;
use TcpOption::Mss;

fn expect_segments_of(size: usize, setup: Setup) {
    let mut peer = setup.established();
    peer.write(2 * size);
    peer.expect(data(size).seq(1));
    peer.expect(data(size).seq(1 + size as i64));
}

#[test]
fn every_syn_announces_the_mtu_less_the_fixed_headers() {
    for (setup, headers) in both_families().into_iter().zip([40, 60]) {
        for mtu in [1280, 1500, 9000] {
            let setup = setup
                .clone()
                .timestamps()
                .with(|setup| setup.config.mtu = mtu);
            let mut client = setup.clone().connecting();
            client.expect(syn().option(Mss(mtu - headers)));
            client.expect_after(seconds(1), syn().option(Mss(mtu - headers)));
            assert!(
                setup
                    .listening()
                    .handshake()
                    .options
                    .contains(&Mss(mtu - headers))
            );
        }
    }
}

#[test]
fn the_announced_mss_follows_the_mtu_in_force_not_the_most_that_the_card_can_do() {
    let setup = setup().with(|setup| (setup.config.mtu, setup.config.max_mtu) = (1400, 9000));
    setup.connecting().expect(syn().option(Mss(1360)));
}

#[test]
fn without_the_option_the_mss_is_536_or_1220() {
    for (setup, size) in both_families().into_iter().zip([536, 1220]) {
        let setup = setup.with(|setup| setup.offer.mss = None);
        assert_eq!(setup.clone().in_state(Established).status().mss, size);
        expect_segments_of(size.into(), setup);
    }
}

#[test]
fn a_segment_fits_both_the_peers_mss_and_our_mtu() {
    expect_segments_of(1459, setup().mss(1459));
    expect_segments_of(1460, setup().mss(1461));
    expect_segments_of(1440, setup().ipv6().mss(65_535));
    expect_segments_of(
        8960,
        setup().mss(9000).with(|setup| setup.config.mtu = 9000),
    );
    assert_eq!(setup().mss(700).in_state(Established).status().mss, 700);
}

#[test]
fn options_take_their_room_from_the_data() {
    expect_segments_of(988, setup().timestamps().mss(1000));
    expect_segments_of(1448, setup().timestamps().mss(9000));

    let mut peer = setup().sack().established();
    peer.send(data(10).seq(11));
    peer.expect(ack(1).sack(&[(11, 21)]));
    peer.write(1000);
    peer.expect_each(|seen| seen.packet.tcp.header_length() + seen.length <= 1020);
    assert_eq!(peer.flow.sent(), 1001);
}

#[test]
fn only_the_last_segment_of_a_push_has_the_bit() {
    let mut peer = Peer::established();
    peer.write(3000);
    peer.expect(segment(1).without(Flags::PSH));
    peer.expect(segment(2).without(Flags::PSH));
    peer.expect(segment(3).with(Flags::PSH));
    peer.send(ack(2001));
    let rto = peer.rto();
    peer.expect_after(rto, segment(3).with(Flags::PSH));
}

#[test]
fn successive_pushes_collapse_into_full_segments() {
    let mut peer = Peer::established();
    (0..5).for_each(|_| peer.write(400));
    peer.expect(segment(1));
    peer.expect(segment(2).with(Flags::PSH));
}

#[test]
fn data_without_a_push_waits_for_more_but_not_for_ever() {
    let mut peer = Peer::established();
    peer.try_write(400, SendFlags::MORE).unwrap();
    peer.expect_silence(ms(50));
    peer.write(100);
    peer.expect(data(500).seq(1).with(Flags::PSH));
    peer.send(ack(501));
    peer.expect_silence(seconds(1));
    peer.try_write(1300, SendFlags::MORE).unwrap();
    peer.expect(data(1000).seq(501).without(Flags::PSH));
    peer.send(ack(1501));
    peer.expect_after(ms(200), data(300).seq(1501).with(Flags::PSH));
}

#[test]
fn nagle_holds_a_small_segment_until_the_last_one_is_acknowledged() {
    let mut peer = setup().nagle().established();
    peer.write(10);
    peer.expect(data(10).seq(1));
    for _ in 0..3 {
        peer.write(10);
        peer.expect_silence(ms(30));
    }
    peer.send(ack(10));
    peer.send(ack(11));
    peer.expect(data(30).seq(11));
}

#[test]
fn nagle_lets_a_full_segment_pass() {
    let mut peer = setup().nagle().established();
    peer.write(10);
    peer.expect(data(10));
    peer.write(999);
    peer.expect_nothing();
    peer.write(2);
    peer.expect(data(1000).seq(11));
    peer.expect_nothing();
    peer.close();
    peer.expect(fin().seq(1011).length(1));
}

#[test]
fn nagle_does_not_hold_the_tail_of_a_long_write() {
    // The variation of Appendix A.3, which spares a reply the wait for a delayed ACK.
    let mut peer = setup().nagle().established();
    peer.write(2500);
    peer.expect_data(1..2501);
}

#[test]
fn no_delay_turns_nagle_off_for_one_connection() {
    let mut peer = setup().nagle().established();
    let first = peer.next_flow();
    peer.handshake();
    peer.write(10);
    peer.expect(data(10));
    peer.write(10);
    peer.expect_nothing();
    peer.set_options(|options| options.no_delay = true);
    peer.expect(data(10).seq(11));
    peer.write(10);
    peer.expect(data(10).seq(21));
    peer.switch_to(first);
    peer.write(10);
    peer.expect(data(10));
    peer.write(10);
    peer.expect_nothing();
}

#[test]
fn lent_and_copied_data_keep_their_order() {
    for setup in [setup(), setup().tso()] {
        let mut peer = setup.established();
        for _ in 0..50 {
            peer.write(7);
            assert_eq!(peer.try_lend(13), Ok(13));
        }
        let mut end = 1;
        while let Some(last) = peer.drain().pop() {
            end = last.end();
            peer.send(ack(end));
        }
        assert_eq!(end, 1001);
    }
}

#[test]
fn a_card_that_segments_gets_one_frame_for_a_burst() {
    for setup in both_families() {
        let mut peer = setup.tso().timestamps().established();
        assert_eq!(peer.try_lend(9500), Ok(9500));
        peer.expect_data(1..9501);
        assert_eq!(peer.card.bursts, [9500]);
    }
}

#[test]
fn a_full_card_delays_segments_and_loses_none() {
    let mut peer = Peer::established();
    peer.card.room = Some(2);
    peer.write(5000);
    peer.expect_data(1..2001);
    peer.send(data(10).seq(11));
    peer.card.room = None;
    let rest = peer.drain();
    assert_eq!(rest.iter().map(|seen| seen.length).sum::<usize>(), 3000);
}

#[test]
fn a_burst_of_many_pieces_is_cut_where_the_card_runs_out_of_room_for_them() {
    let mut peer = setup().tso().established();
    (0..20).for_each(|_| assert_eq!(peer.try_lend(500), Ok(500)));
    peer.close();
    peer.expect_each(|seen| seen.flags.has(Flags::FIN) == (seen.end() == 10_001));
    assert_eq!(peer.card.bursts, [8000, 2000]);
}

#[test]
fn the_short_tail_of_a_burst_holds_back_the_next_small_segment() {
    for (length, is_held) in [(2500, true), (2000, false), (1000, false)] {
        for setup in [setup(), setup().tso()] {
            let mut peer = setup.nagle().established();
            peer.write(length);
            peer.drain();
            peer.write(10);
            peer.wait(ms(250));
            assert_eq!(peer.drain().is_empty(), is_held, "after {length}");
        }
    }
}

#[test]
fn a_burst_is_a_whole_number_of_segments() {
    let mut peer = in_flight(setup().tso(), 10);
    peer.write(20_000);
    peer.send(ack(1251));
    peer.expect_data(10_001..12_001);
}

#[test]
fn an_earlier_push_does_not_hurry_later_data() {
    let mut peer = in_flight(setup(), 1);
    peer.try_write(10, SendFlags::MORE).unwrap();
    peer.expect_after(ms(200), data(10));
}

#[test]
fn a_burst_counts_for_nagle_only_if_it_ends_in_a_small_segment() {
    for (length, is_held) in [(3000, false), (3010, true)] {
        let mut peer = setup().tso().nagle().established();
        peer.write(length);
        peer.drain();
        peer.write(5);
        assert_eq!(peer.drain().is_empty(), is_held);
    }
}
