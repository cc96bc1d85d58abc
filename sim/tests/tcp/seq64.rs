//! 64-bit sequence numbers (draft-looney-tcpm-64-bit-seqnos-00).

use crate::prelude::*;
use TcpOption::{Raw, Sack64, Seq64, WindowScale};
use eyot_sim::packet::Packet;

const WRAP: i64 = 1 << 32;

/// Full segments hold 1,000 bytes. Both sides' low halves wrap within the first three of them.
fn seq64() -> Setup {
    setup().seq64().mss(1012)
}

/// The option that belongs on a segment of the stack's with these numbers.
fn high_halves(peer: &Peer, seq: i64, ack: i64) -> TcpOption {
    let (seq, ack) = (
        peer.flow.outbound.to_wire(seq),
        peer.flow.inbound.to_wire(ack),
    );
    Seq64((seq >> 32) as u32, Some((ack >> 32) as u32))
}

/// Ways to spoil the option of a handshake segment: lose it, or change either half.
fn spoil(packet: &mut Packet, way: &str) {
    let options = &mut packet.tcp.options;
    let at = options
        .iter()
        .position(|option| matches!(option, Seq64(..)))
        .unwrap();
    match (way, &mut options[at]) {
        ("seq", Seq64(seq, _)) => *seq ^= 1,
        ("ack", Seq64(_, Some(ack))) => *ack ^= 1,
        ("short", Seq64(_, ack)) => *ack = None,
        _ => drop(options.remove(at)),
    }
}

fn expect_32_bits(peer: &mut Peer) {
    peer.flow.offer.seq64 = false;
    peer.send(data(10));
    peer.expect_soon(ack(11).bare());
    assert_eq!((peer.status().seq64, peer.read()), (false, 10));
}

#[test]
fn seq64_is_off_by_default() {
    assert_eq!(setup().connecting().expect(syn()).seq64(), None);
    let mut peer = setup().with(|setup| setup.offer.seq64 = true).listening();
    assert_eq!(peer.handshake().seq64(), None);
    expect_32_bits(&mut peer);
}

#[test]
fn the_high_half_of_an_initial_number_is_the_inverse_of_the_low() {
    let random = || seq64().options(|options| options.initial_sequence = None);
    let offer = random().connecting().expect(syn());
    assert_eq!(offer.seq64(), Some((!offer.packet.tcp.seq, None)));
    let answer = random().listening().handshake();
    assert_eq!(answer.seq64(), Some((!answer.packet.tcp.seq, Some(1500))));
    let plain = setup()
        .options(|options| options.initial_sequence = None)
        .connecting()
        .expect(syn());
    assert_eq!(
        offer.packet.tcp.seq, plain.packet.tcp.seq,
        "the low half is as random as ever"
    );
}

#[test]
fn a_server_offers_nothing_to_a_client_that_did_not() {
    let mut peer = seq64().with(|setup| setup.offer.seq64 = false).listening();
    assert_eq!(peer.handshake().seq64(), None);
    expect_32_bits(&mut peer);
}

#[test]
fn once_agreed_every_segment_has_the_option_in_either_role() {
    for mut peer in [seq64().in_state(Established), seq64().established()] {
        assert!(peer.status().seq64);
        for count in 1..=4 {
            peer.send(segment(count).ack(count * 1000 - 999));
            peer.expect_soon(ack_segments(count).option(high_halves(
                &peer,
                count * 1000 - 999,
                count * 1000 + 1,
            )));
            peer.write(1000);
            peer.expect(segment(count).option(high_halves(
                &peer,
                count * 1000 - 999,
                count * 1000 + 1,
            )));
        }
        assert_eq!(peer.read(), 4000);
        assert_eq!(
            high_halves(&peer, 4001, 4001),
            Seq64(2501, Some(1501)),
            "both have wrapped"
        );
        peer.send(ack(4001));
        peer.app().release();
        peer.expect(fin().option(high_halves(&peer, 4001, 4001)));
        for _ in 0..2 {
            peer.send(fin().seq(4001).ack(4002));
            peer.expect(ack(4002).option(high_halves(&peer, 4002, 4002)));
        }
    }
}

#[test]
fn a_reset_has_the_option_too() {
    let mut peer = seq64().established();
    peer.app().abort();
    assert_eq!(peer.drain()[0].seq64().unwrap().0, 2500);
    // Without it the peer would take this reset to be out of its window.
    peer.send(data(10));
    peer.expect(rst().seq(1).option(Seq64(2500, None)));
}

#[test]
fn kind_254_is_accepted() {
    let mut peer = seq64().listening();
    peer.send(
        syn()
            .bare()
            .option(Raw(vec![254, 8, 0xE7, 0x64, 0, 0, 0x05, 0xDC])),
    );
    assert!(peer.expect(syn_ack()).seq64().is_some());
}

#[test]
fn an_invalid_option_in_the_syn_means_32_bits() {
    let mut peer = seq64().listening();
    peer.send_altered(syn(), |packet| spoil(packet, "seq"));
    assert_eq!(peer.expect(syn_ack()).seq64(), None);
    peer.send(ack(1));
    peer.accept();
    expect_32_bits(&mut peer);
}

#[test]
fn a_missing_or_invalid_option_in_the_syn_ack_means_32_bits() {
    for way in ["missing", "seq", "ack", "short"] {
        let mut peer = seq64().in_state(SynSent);
        peer.send_altered(syn_ack(), |packet| spoil(packet, way));
        peer.expect(ack(1).seq(1).bare());
        expect_32_bits(&mut peer);
    }
}

#[test]
fn a_missing_or_invalid_option_in_the_last_ack_means_32_bits() {
    for way in ["missing", "ack", "short"] {
        let mut peer = seq64().listening();
        peer.send(syn());
        peer.expect(syn_ack());
        peer.send_altered(ack(1), |packet| spoil(packet, way));
        peer.accept();
        expect_32_bits(&mut peer);
    }
}

#[test]
fn a_segment_that_is_invalid_in_32_bits_too_decides_nothing() {
    let mut client = seq64().in_state(SynSent);
    client.send(syn().ack(7).bare());
    client.drain();
    client.send(syn_ack());
    assert!(client.expect(ack(1)).seq64().is_some());

    let mut server = seq64().listening();
    server.send(syn());
    for line in [ack(7), ack(1).seq(1 << 30)] {
        server.drain();
        server.send(line.bare());
    }
    server.drain();
    server.send(ack(1).seq(1));
    server.accept();
    assert!(server.status().seq64);
}

#[test]
fn only_the_third_segment_of_the_handshake_decides() {
    let others = [
        data(10).seq(101),
        data(10).seq(2),
        data(0).seq(0),
        data(10).seq(0),
        data(1000).seq(-500),
    ];
    for other in others {
        for (stray, is_wide) in [(other.clone().bare(), true), (other, false)] {
            let mut peer = seq64().listening();
            peer.send(syn());
            peer.expect(syn_ack());
            peer.send(stray.ack(1));
            assert_eq!(peer.try_accept(), Err(Error::WouldBlock));
            peer.flow.offer.seq64 = is_wide;
            peer.send(ack(1).seq(1));
            peer.accept();
            assert_eq!((peer.status().seq64, peer.read()), (is_wide, 0));
        }
    }
}

#[test]
fn the_third_segment_follows_the_data_of_the_syn_or_repeats_it() {
    for third in [ack(1).seq(101), data(100).seq(1).ack(1)] {
        let mut peer = seq64().listening();
        peer.send(syn().length(100));
        peer.expect(syn().ack(101));
        peer.send(data(100).seq(50).ack(1).bare());
        assert_eq!(peer.try_accept(), Err(Error::WouldBlock));
        peer.send(third);
        peer.accept();
        assert_eq!((peer.status().seq64, peer.read()), (true, 100));
        peer.drain();
    }
}

#[test]
fn in_a_simultaneous_open_the_syn_ack_decides() {
    let mut peer = seq64().in_state(SynReceived);
    peer.send(data(10).seq(0).ack(1).bare());
    assert_eq!(peer.state(), SynReceived);
    peer.send(syn_ack());
    assert!(peer.expect(ack(1)).seq64().is_some() && peer.status().seq64);
}

#[test]
fn an_unexpected_option_counts_as_out_of_window() {
    for state in [Established, TimeWait] {
        let mut peer = seq64()
            .with(|setup| setup.offer.seq64 = false)
            .in_state(state);
        let next = if state == TimeWait { 2 } else { 1 };
        peer.send(data(10).seq(next).option(Seq64(1500, Some(2500))));
        peer.expect(ack(next).seq(next).bare());
        peer.send(rst().seq(next).option(Seq64(1500, None)));
        assert_eq!((peer.state(), peer.read()), (state, 0));
    }
}

#[test]
fn a_missing_option_counts_as_out_of_window() {
    for (state, expected, next) in SYNCHRONIZED {
        let mut peer = seq64().in_state(state);
        peer.send(data(10).seq(expected).bare());
        peer.expect(ack(expected).option(high_halves(&peer, next, expected)));
        peer.send(rst().seq(expected).bare());
        assert_eq!((peer.state(), peer.read()), (state, 0));
    }
}

#[test]
fn a_duplicate_from_four_gigabytes_earlier_is_rejected_without_timestamps() {
    for line in [
        data(10).seq(1 - WRAP),
        data(10).seq(1).ack(1 - WRAP),
        data(10).seq(1).ack(1 + WRAP),
    ] {
        let mut peer = seq64().established();
        peer.send(line);
        peer.expect(ack(1));
        peer.send(rst().seq(1 - WRAP));
        assert_eq!((peer.state(), peer.read()), (Established, 0));
    }
}

#[test]
fn the_shift_may_reach_46_but_falls_back_to_14() {
    for (offered, is_agreed, shift) in [
        (46, true, 46),
        (47, true, 46),
        (15, true, 15),
        (46, false, 14),
    ] {
        let mut peer = seq64().listening();
        peer.send(syn().option(WindowScale(offered)));
        peer.expect(syn_ack());
        peer.flow.offer.seq64 = is_agreed;
        peer.send(ack(1).window(0xFFFF));
        peer.accept();
        assert_eq!(peer.status().send_window, 0xFFFF << shift);
        peer.write(2000);
        peer.expect_data(1..2001);
    }
}

#[test]
fn our_own_shift_may_pass_14_but_falls_back_to_it() {
    for is_agreed in [true, false] {
        let large = seq64().options(|options| options.receive_buffer = Some(1 << 40));
        let mut peer = large.scale(0).listening();
        peer.send(syn());
        let offered = peer.expect(syn_ack()).scale().unwrap();
        assert_eq!(offered, 25);
        peer.flow.offer.seq64 = is_agreed;
        peer.send(data(10).ack(1));
        peer.accept();
        let field = u64::from(peer.expect(ack(11)).packet.tcp.window);
        let shift = if is_agreed { offered } else { 14 };
        assert!(field > 0);
        assert_eq!(peer.status().receive_window, field << shift);
    }
}

#[test]
fn either_form_of_sack_is_understood() {
    for is_wide in [false, true] {
        let mut peer = in_flight(seq64().sack(), 8);
        peer.wait(RTT);
        let wire = |number| peer.flow.outbound.to_wire(number);
        let line = match is_wide {
            true => ack(3001).option(Sack64(vec![(wire(4001), wire(8001))])),
            false => sack_segments(3, &[(5, 8)]),
        };
        peer.send(line);
        peer.expect(segment(4));
    }
}

#[test]
fn a_wide_block_from_another_wrap_is_ignored() {
    let mut peer = in_flight(seq64().sack(), 8);
    let wire = |number| peer.flow.outbound.to_wire(number + WRAP);
    peer.send(ack(3001).option(Sack64(vec![(wire(4001), wire(8001))])));
    peer.expect_silence(RTT);
}

#[test]
fn a_block_whose_high_half_is_not_that_of_the_ack_is_sent_wide() {
    let mut peer = seq64().sack().established();
    peer.send(data(10).seq(101));
    let near = peer.expect(ack(1).sack(&[(101, 111)]));
    assert!(
        near.options
            .iter()
            .any(|option| matches!(option, TcpOption::Sack(_)))
    );
    peer.send(data(10).seq(2001));
    let far = peer.expect(ack(1));
    assert_eq!(far.sack[0], (2001, 2011));
    assert!(far.options.iter().any(|option| matches!(option, Sack64(_))));
}

#[test]
fn an_app_can_require_64_bits() {
    let strict = || seq64().options(|options| options.seq64 = Extension::Require);
    assert!(strict().established().status().seq64);
    assert!(strict().in_state(Established).status().seq64);

    let mut client = strict().in_state(SynSent);
    client.send(syn_ack().bare());
    assert!(client.drain()[0].flags.has(Flags::RST));
    assert_eq!(client.app().error(), Some(Error::ExtensionRefused));

    let mut server = strict().listening();
    server.send(syn().bare());
    server.expect(rst().ack(1));
    server.send(syn());
    server.expect(syn_ack());
    server.send(ack(1).bare());
    assert!(server.drain()[0].flags.has(Flags::RST));
    assert_eq!(server.try_accept(), Err(Error::WouldBlock));
}

#[test]
fn a_connection_with_seq64_does_not_use_tso_and_survives_coalescing() {
    let mut peer = in_flight(seq64().tso(), 5);
    assert_eq!(peer.card.bursts, []);
    let frame = peer
        .packet(data(3000).ack(5001))
        .to_frame(PEER_MAC, STACK_MAC);
    peer.send_frame(&frame, Received::new(true, Some(1000)));
    peer.expect(ack(3001).option(high_halves(&peer, 5001, 3001)));
    assert_eq!(peer.read(), 3000);
}

#[test]
fn sack_blocks_give_way_to_the_other_options_unless_edo_makes_room() {
    let stamped = || seq64().sack().timestamps();
    for (setup, blocks) in [(seq64().sack(), 3), (stamped(), 2), (stamped().edo(), 6)] {
        let mut peer = setup.established();
        let answers = (1..=6).map(|index| {
            peer.send(data(10).seq(index * 100));
            peer.expect(ack(1))
        });
        let last = answers.last().unwrap();
        assert_eq!((last.sack[0], last.sack.len()), ((600, 610), blocks));
        assert!(last.seq64().is_some());
    }
}

#[test]
fn where_no_wide_block_fits_only_those_that_can_be_narrow_are_sent() {
    let mut peer = seq64().sack().timestamps().established();
    peer.send(data(10).seq(101));
    peer.expect(ack(1).sack(&[(101, 111)]));
    peer.send(data(10).seq(2001));
    peer.expect(ack(1).sack(&[(101, 111)]));
}

#[test]
fn wide_blocks_need_both_sack_and_64_bits() {
    for setup in [seq64(), setup().sack()] {
        let mut peer = in_flight(setup, 8);
        let wire = |number| peer.flow.outbound.to_wire(number);
        peer.send(ack(1).option(Sack64(vec![(wire(1001), wire(8001))])));
        peer.expect_silence(RTT);
    }
}

#[test]
fn with_edo_several_wide_blocks_are_sent() {
    let mut peer = seq64().edo().sack().established();
    peer.send_together([2001, 3001, 4001].map(|seq| data(10).seq(seq)));
    peer.expect(ack(1).sack(&[(4001, 4011), (3001, 3011), (2001, 2011)]));
}
