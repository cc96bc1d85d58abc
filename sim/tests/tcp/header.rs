//! The header, its checksum and its options (RFC 9293 §3.1, §3.2).

use crate::prelude::*;
use TcpOption::{End, Mss, Nop, Raw, SackPermitted, Timestamps, WindowScale};

/// The send MSS after a SYN with these options.
fn mss_after(options: &[TcpOption]) -> u16 {
    let mut peer = setup().listening();
    peer.send(options.iter().cloned().fold(syn().bare(), Line::option));
    peer.expect(syn_ack());
    peer.send(ack(1));
    peer.accept();
    peer.status().mss
}

fn drops(peer: &Peer) -> u64 {
    peer.stack.drops().map(|(_, count)| count).sum()
}

#[test]
fn checksums_are_right_for_even_and_odd_lengths_with_and_without_offload() {
    for setup in both_families()
        .into_iter()
        .flat_map(|setup| [setup.clone().tso(), setup])
    {
        let mut peer = setup.established();
        for length in [1, 2, 3, 999, 1000] {
            peer.write(length);
            // The peer verifies the checksum of all that it parses.
            let end = peer.expect(data(length)).end();
            peer.send(ack(end));
        }
    }
}

#[test]
fn a_segment_with_a_bad_checksum_is_counted_and_dropped() {
    for setup in both_families() {
        let mut peer = setup.established();
        let mut frame = peer.packet(data(11).seq(1)).to_frame(PEER_MAC, STACK_MAC);
        *frame.last_mut().unwrap() ^= 1;
        peer.send_frame(&frame, Received::default());
        peer.expect_silence(seconds(1));
        assert_eq!((peer.read(), drops(&peer)), (0, 1));
        *frame.last_mut().unwrap() ^= 1;
        peer.send_frame(&frame, Received::default());
        peer.expect(ack(12));
    }
}

#[test]
fn a_data_offset_that_does_not_fit_is_counted_and_dropped() {
    use eyot_sim::packet::Datagram;
    for (words, length) in [(4, 24), (0, 24), (7, 24), (6, 23), (5, 19)] {
        let mut peer = Peer::established();
        let packet = peer.packet(data(4).seq(1));
        let mut bytes = packet.tcp.to_bytes();
        bytes[12] = words << 4;
        bytes.truncate(length);
        let frame = Datagram::sealed(packet.ip, Datagram::TCP, bytes).to_frame(PEER_MAC, STACK_MAC);
        peer.send_frame(&frame, Received::default());
        assert_eq!((peer.read(), drops(&peer)), (0, 1));
    }
}

#[test]
fn reserved_bits_are_ignored() {
    let mut peer = Peer::established();
    peer.send_altered(data(10).seq(1), |packet| packet.tcp.reserved = 15);
    peer.expect_soon(ack(11));
}

#[test]
fn the_mandatory_options_are_understood() {
    assert_eq!(mss_after(&[Mss(700)]), 700);
    assert_eq!(mss_after(&[Nop, Nop, Nop, Nop, Mss(700), End]), 700);
    assert_eq!(mss_after(&[End, Nop, Nop, Nop, Mss(700)]), 536);
}

#[test]
fn options_may_start_at_any_byte() {
    for padding in 0..4 {
        let mut peer = setup().listening();
        let options = [Mss(700), Timestamps(77, 0), WindowScale(3), SackPermitted];
        let options = std::iter::repeat_n(Nop, padding).chain(options);
        peer.send(options.fold(syn().bare(), Line::option));
        let answer = peer.expect(syn_ack().echo(77).option(SackPermitted));
        let last = std::iter::repeat_n(Nop, padding).chain([Timestamps(78, answer.timestamp())]);
        peer.send(last.fold(ack(1).window(100), Line::option));
        peer.accept();
        assert_eq!((peer.status().mss, peer.status().send_window), (688, 800));
    }
}

#[test]
fn unknown_options_are_skipped_in_any_segment() {
    let unknown = [
        Raw(vec![99, 2]),
        Raw(vec![99, 6, 2, 4, 0, 9]),
        Raw(vec![253, 2]),
        Raw(vec![254, 5, 1, 2, 3]),
    ];
    for option in unknown {
        assert_eq!(mss_after(&[option.clone(), Mss(700)]), 700);
        let mut peer = Peer::established();
        peer.send(data(10).seq(1).option(option.clone()));
        peer.expect_soon(ack(11).bare());
        peer.send(fin().option(option.clone()));
        peer.expect_soon(ack(12).bare());
        assert_eq!(peer.read(), 10);
        peer.send(rst().option(option));
        assert_eq!(peer.state(), Closed);
    }
}

#[test]
fn the_buffer_size_option_of_1980_is_skipped() {
    assert_eq!(mss_after(&[Raw(vec![0o105, 4, 0, 8]), Mss(700)]), 700);
}

#[test]
fn the_options_of_a_syn_mean_nothing_later() {
    let mut peer = Peer::established();
    let late = [Mss(200), WindowScale(5), SackPermitted, Timestamps(1, 2)];
    peer.send(late.into_iter().fold(data(10).seq(1), Line::option));
    peer.expect_soon(ack(11).bare());
    let status = peer.status();
    assert_eq!(
        (status.mss, status.send_window, status.sack),
        (1000, 60_000, false)
    );
}

#[test]
fn a_segment_with_an_illegal_option_length_is_counted_and_dropped() {
    let illegal: [&[u8]; 5] = [
        &[99, 0],
        &[99, 1],
        &[99, 5, 0, 0],
        &[1, 1, 1, 99],
        &[2, 255],
    ];
    for bytes in illegal {
        let mut peer = Peer::established();
        peer.send(data(10).seq(1).option(Raw(bytes.to_vec())));
        peer.next_flow();
        peer.send(syn().bare().option(Raw(bytes.to_vec())));
        peer.switch_to(4000);
        assert_eq!(
            (peer.state(), peer.read(), drops(&peer)),
            (Established, 0, 2)
        );
        assert_eq!(
            (peer.counter("tcp_malformed"), peer.count(SynReceived)),
            (2, 0)
        );
        peer.send(data(10).seq(1));
        peer.expect(ack(11));
    }
}

#[test]
fn a_known_option_of_the_wrong_length_is_never_believed() {
    let wrong: [&[u8]; 7] = [
        &[2, 3, 9],
        &[2, 5, 1, 0, 0],
        &[3, 2],
        &[3, 4, 1, 1],
        &[4, 3, 0],
        &[8, 6, 0, 0, 0, 1],
        &[8, 11, 0, 0, 0, 1, 0, 0, 0, 0, 0],
    ];
    for bytes in wrong {
        let mut peer = setup().listening();
        peer.send(syn().bare().option(Raw(bytes.to_vec())));
        assert_eq!(peer.expect(syn_ack()).options, [Mss(1460)]);
        peer.send(ack(1));
        peer.accept();
        assert_eq!((peer.status().mss, drops(&peer)), (536, 0));
    }
}

#[test]
fn every_mix_of_options_is_well_formed_and_answers_only_what_was_offered() {
    for mix in 0..64 {
        let has = |bit: u32| mix >> bit & 1 == 1;
        let mut peer = setup().edo().seq64().listening();
        let offer = &mut peer.flow.offer;
        offer.scale = has(0).then_some(2);
        (offer.sack, offer.timestamps, offer.ecn) = (has(1), has(2), has(3));
        (offer.edo, offer.seq64) = (has(4), has(5));
        // The peer's parser insists on lengths, and on zeros after the end of the list.
        let answer = peer.handshake();
        let status = peer.status();
        let agreed = [
            answer.scale().is_some(),
            status.sack,
            status.timestamps,
            status.ecn,
            status.edo,
            status.seq64,
        ];
        assert_eq!(agreed, [0, 1, 2, 3, 4, 5].map(has), "mix {mix:06b}");
        assert_eq!(
            answer.options.len(),
            1 + (mix & !8_u32).count_ones() as usize
        );
        peer.send(data(10).seq(11));
        let later = peer.expect(ack(1));
        assert_eq!(later.options.len(), (mix & !9_u32).count_ones() as usize);
    }
}

#[test]
fn features_that_are_switched_off_are_neither_offered_nor_accepted() {
    let off = setup()
        .sack()
        .timestamps()
        .ecn()
        .tcp(|tcp| (tcp.sack, tcp.timestamps, tcp.ecn) = (false, false, false));
    let offer = off
        .clone()
        .connecting()
        .expect(syn().without(Flags::ECE | Flags::CWR));
    assert!(matches!(
        offer.options[..],
        [Mss(_), WindowScale(_)] | [WindowScale(_), Mss(_)]
    ));
    let mut peer = off.listening();
    peer.send(syn());
    peer.expect(syn_ack().without(Flags::ECE).bare().option(Mss(1460)));
}

#[test]
fn a_segment_from_port_zero_is_counted_and_dropped() {
    let mut peer = setup().listening();
    peer.send_altered(syn(), |packet| packet.tcp.source_port = 0);
    peer.send_altered(syn(), |packet| packet.tcp.destination_port = 0);
    assert_eq!(peer.counter("tcp_malformed"), 2);
}
