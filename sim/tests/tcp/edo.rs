//! The Extended Data Offset option (draft-ietf-tcpm-tcp-edo-09).

use crate::prelude::*;
use TcpOption::{EdoExtension, EdoSupported, Nop, Raw};

fn edo() -> Setup {
    setup().edo()
}

/// Sends `line` with one more option, and no EDO option but that.
fn send_with(peer: &mut Peer, line: Line, option: TcpOption) {
    peer.send(line.bare().option(option));
}

fn expect_plain_exchange(peer: &mut Peer) {
    peer.flow.offer.edo = false;
    peer.send(data(10));
    peer.expect_soon(ack(11).bare());
    assert_eq!((peer.status().edo, peer.read()), (false, 10));
}

#[test]
fn edo_is_off_by_default() {
    let offer = setup().connecting().expect(syn());
    assert!(!offer.options.contains(&EdoSupported));
    let mut peer = setup().with(|setup| setup.offer.edo = true).listening();
    assert!(!peer.handshake().options.contains(&EdoSupported));
    expect_plain_exchange(&mut peer);
}

#[test]
fn a_client_uses_edo_once_the_syn_ack_confirms_it() {
    let mut peer = edo().connecting();
    peer.expect(syn().option(EdoSupported));
    peer.send(syn_ack());
    peer.expect(ack(1).bare().option(EdoExtension(7, Some(28))));
    assert!(peer.status().edo);
}

#[test]
fn a_server_confirms_edo_and_uses_it_once_the_last_ack_does() {
    let mut peer = edo().listening();
    assert!(peer.handshake().options.contains(&EdoSupported));
    assert!(peer.status().edo);
    peer.write(10);
    peer.expect(data(10).bare().option(EdoExtension(7, Some(38))));
}

#[test]
fn edo_is_not_used_if_any_segment_of_the_handshake_lacks_it() {
    let unanswered = edo().with(|setup| setup.offer.edo = false);
    expect_plain_exchange(&mut unanswered.clone().in_state(Established));
    let mut peer = unanswered.listening();
    assert!(!peer.handshake().options.contains(&EdoSupported));
    expect_plain_exchange(&mut peer);

    let mut peer = edo().listening();
    peer.send(syn());
    peer.expect(syn_ack().option(EdoSupported));
    peer.send(ack(1).bare());
    peer.accept();
    expect_plain_exchange(&mut peer);
}

#[test]
fn a_simultaneous_open_agrees_on_edo() {
    let mut peer = edo().in_state(SynReceived);
    peer.send(syn_ack());
    assert!(peer.expect(ack(1)).has_edo() && peer.status().edo);
}

#[test]
fn every_kind_of_segment_carries_the_extension() {
    let mut peer = edo()
        .timestamps()
        .options(|options| options.keep_alive = Some(KeepAlive::default()))
        .established();
    peer.write(100);
    let mut sent = vec![peer.expect(data(100)), peer.expect_after(RTO, data(100))];
    peer.send(data(10).ack(101));
    sent.push(peer.expect_soon(ack(11)));
    sent.extend(peer.next_segment(HOUR * 3));
    peer.read();
    peer.app().release();
    sent.push(peer.expect(fin()));
    for _ in 0..2 {
        peer.send(fin().seq(11).ack(102));
        sent.push(peer.expect(ack(12)));
    }
    assert_eq!(sent.len(), 7);
    for seen in sent {
        let header = seen.packet.tcp.header_length();
        let unextended = EdoExtension(header as u16 / 4, Some((header + seen.length) as u16));
        assert!(seen.options.contains(&unextended), "{seen:?}");
    }
}

#[test]
fn either_variant_and_either_experimental_kind_is_accepted() {
    let mut peer = edo().listening();
    peer.send(syn().bare().option(Raw(vec![254, 4, 0x0E, 0xD0])));
    peer.expect(syn_ack().option(EdoSupported));
    send_with(&mut peer, ack(1), EdoExtension(7, None));
    peer.accept();
    for option in [
        EdoExtension(7, None),
        EdoExtension(7, Some(38)),
        Raw(vec![254, 6, 0x0E, 0xD0, 0, 7]),
    ] {
        send_with(&mut peer, data(10), option);
        assert_eq!(peer.read(), 10);
        assert!(peer.expect_soon(data(0)).has_edo());
    }
}

#[test]
fn options_in_the_extension_count_and_never_reach_the_app() {
    for with_length in [false, true] {
        let mut peer = edo().timestamps().established();
        let stamps = TcpOption::Timestamps(5000, 0);
        let extension = [Raw([vec![99, 200], vec![7; 198]].concat()), Nop, stamps];
        peer.send_altered(data(10).bare(), |packet| {
            packet.tcp.extend(&extension, with_length)
        });
        peer.expect_soon(ack(11).echo(5000));
        assert_eq!(peer.read(), 10);
    }
}

#[test]
fn edo_supported_is_ignored_outside_a_syn() {
    let mut agreed = edo().established();
    agreed.send(data(10).option(EdoSupported));
    agreed.expect_soon(ack(11));

    let mut late = edo().with(|setup| setup.offer.edo = false).established();
    late.send(ack(1).option(EdoSupported));
    expect_plain_exchange(&mut late);
}

#[test]
fn the_extension_is_ignored_where_edo_was_not_agreed() {
    let mut peer = edo().with(|setup| setup.offer.edo = false).established();
    send_with(&mut peer, data(10), EdoExtension(8, Some(999)));
    peer.expect_soon(ack(11).bare());
    assert_eq!(peer.read(), 10);
}

#[test]
fn the_extension_is_ignored_in_a_syn_or_syn_ack() {
    let mut server = edo().listening();
    send_with(&mut server, syn(), EdoExtension(99, Some(999)));
    server.expect(syn_ack().bare().option(TcpOption::Mss(1460)));

    let mut client = edo().in_state(SynSent);
    send_with(&mut client, syn_ack(), EdoExtension(99, Some(999)));
    client.expect(ack(1).bare());
}

#[test]
fn a_segment_without_the_extension_is_counted_and_dropped_in_silence() {
    for state in [Established, TimeWait] {
        let mut peer = edo().in_state(state);
        peer.send(fin().seq(1).bare());
        peer.send(data(10).seq(1 << 30).bare());
        peer.expect_silence(seconds(1));
        assert_eq!((peer.state(), peer.counter("tcp_edo_missing")), (state, 2));
    }
}

#[test]
fn the_extension_counts_only_within_the_data_offset() {
    let mut peer = edo().established();
    peer.send_altered(data(10).bare(), |packet| {
        packet
            .tcp
            .payload
            .splice(..0, EdoExtension(7, Some(38)).to_bytes());
    });
    assert_eq!((peer.read(), peer.counter("tcp_edo_missing")), (0, 1));
}

#[test]
fn the_header_length_lies_between_the_data_offset_and_the_end() {
    for (words, is_valid) in [
        (0, false),
        (6, false),
        (7, true),
        (9, true),
        (10, false),
        (0xFFFF, false),
    ] {
        let mut peer = in_flight(edo().mss(1008), 1);
        peer.send_altered(
            ack(1001).bare().option(EdoExtension(words, Some(36))),
            |packet| {
                packet.tcp.payload = if words == 7 {
                    eyot_sim::pattern::bytes(0, 8).to_vec()
                } else {
                    vec![1; 8]
                };
            },
        );
        assert_eq!(peer.status().unacknowledged == 0, is_valid, "{words} words");
        assert_eq!(peer.counter("tcp_edo_header_length"), u64::from(!is_valid));
        if is_valid {
            peer.drain();
        }
    }
}

#[test]
fn a_segment_that_was_split_or_merged_is_counted_and_dropped() {
    let mut peer = edo().established();
    for length in [37, 39] {
        send_with(&mut peer, data(10).seq(1), EdoExtension(7, Some(length)));
    }
    peer.expect_silence(seconds(1));
    assert_eq!(
        (peer.read(), peer.counter("tcp_edo_segment_length")),
        (0, 2)
    );
}

#[test]
fn what_our_own_card_joined_is_taken_unless_options_lie_amid_the_data() {
    for (extension, taken) in [(vec![], 300), (vec![Nop; 4], 0)] {
        let mut peer = edo().established();
        let mut packet = peer.packet(data(100).bare());
        packet.tcp.extend(&extension, true);
        let size = packet.tcp.payload.len() as u16;
        for offset in [100, 200] {
            packet
                .tcp
                .payload
                .extend(TcpOption::list_to_bytes(&extension));
            packet
                .tcp
                .payload
                .extend(eyot_sim::pattern::bytes(offset, 100));
        }
        let received = Received::new(true, Some(size));
        peer.send_frame(&packet.to_frame(PEER_MAC, STACK_MAC), received);
        assert_eq!(peer.read(), taken);
        peer.drain();
    }
}

#[test]
fn sack_uses_the_room_for_more_than_four_blocks() {
    let mut peer = edo().sack().timestamps().established();
    let mut blocks = Vec::new();
    for seq in (1..=8).map(|index| index * 100) {
        peer.send(data(10).seq(seq));
        blocks.insert(0, (seq, seq + 10));
        let tcp = peer.expect(ack(1).sack(&blocks)).packet.tcp;
        let total = tcp.header_length() + tcp.payload.len();
        let extension = EdoExtension(total as u16 / 4, Some(total as u16));
        assert_eq!(tcp.options.last(), Some(&extension));
        assert_eq!(tcp.options.len() == 1, total > 60);
    }
}

#[test]
fn the_extension_is_aligned_and_last_within_the_data_offset() {
    let (stamped, wide) = (edo().timestamps(), edo().seq64());
    for setup in [edo(), wide, stamped.clone(), stamped.seq64()] {
        let mut peer = setup.sack().established();
        peer.write(10);
        let mut sent = vec![peer.expect(data(10))];
        for seq in [101, 2001, 3001] {
            peer.send(data(10).seq(seq));
            sent.push(peer.expect(ack(1)));
        }
        for tcp in sent.into_iter().map(|seen| seen.packet.tcp) {
            assert!(matches!(tcp.options.last(), Some(EdoExtension(..))));
            let lengths = tcp.options.iter().map(|option| option.to_bytes().len());
            assert_eq!(20 + lengths.sum::<usize>(), tcp.header_length());
        }
    }
}

#[test]
fn the_extension_is_not_sent_in_syn_received() {
    let mut passive = edo().listening();
    passive.send(syn());
    passive.expect(syn_ack());
    for mut peer in [passive, edo().in_state(SynReceived)] {
        peer.send(data(10).seq(1 << 30).ack(1));
        peer.expect(ack(1).bare());
        peer.send(data(10).seq(1).ack(1));
        assert!(peer.expect(ack(11)).has_edo());
    }
}

#[test]
fn more_than_four_of_the_peers_blocks_are_used() {
    let mut peer = in_flight(edo().sack().mss(1008), 10);
    peer.wait(RTT);
    peer.send(sack_segments(
        0,
        &[(10, 10), (8, 8), (6, 6), (4, 4), (2, 2)],
    ));
    let mut resent = Vec::new();
    for count in [2, 4, 6, 8] {
        resent.extend(peer.drain().iter().map(|seen| seen.seq));
        peer.wait(ms(1));
        peer.send(ack_segments(count));
    }
    resent.extend(peer.drain().iter().map(|seen| seen.seq));
    assert_eq!(resent, [1, 2001, 4001, 6001, 8001]);
}

#[test]
fn edo_supported_is_aligned_in_every_syn() {
    for setup in [
        edo(),
        edo().seq64(),
        edo().tcp(|tcp| tcp.sack = false),
        edo().tcp(|tcp| tcp.timestamps = false),
    ] {
        let options = setup.connecting().expect(syn()).packet.tcp.options;
        let before = options.iter().take_while(|option| **option != EdoSupported);
        assert!(options.contains(&EdoSupported));
        assert_eq!(
            before.map(|option| option.to_bytes().len()).sum::<usize>() % 2,
            0
        );
    }
}

#[test]
fn a_reset_needs_no_extension() {
    let mut peer = edo().established();
    peer.send(rst().seq(1).bare());
    assert_eq!(peer.app().error(), Some(Error::ConnectionReset));
}

#[test]
fn a_reset_that_no_extension_caused_has_none() {
    let mut peer = edo().established();
    peer.app().abort();
    peer.expect(rst().with(Flags::ACK).bare());
    peer.send(data(10).bare());
    peer.expect(rst().bare());
}

#[test]
fn a_connection_with_edo_does_not_use_tso() {
    let mut peer = edo().tso().established();
    assert_eq!(peer.try_lend(5 * 992), Ok(5 * 992));
    assert!(peer.expect_data(1..5 * 992 + 1).iter().all(Seen::has_edo));
    assert_eq!(peer.card.bursts, []);
}

#[test]
fn tampering_is_logged_but_not_for_every_segment() {
    type Tamper = fn(&mut Peer);
    let tampers: [Tamper; 2] = [
        |peer| peer.send(ack(1).bare()),
        |peer| send_with(peer, ack(1), EdoExtension(7, Some(99))),
    ];
    for tamper in tampers {
        let mut peer = edo().no_keep_alive().established();
        let warnings =
            |peer: &mut Peer| crate::logs::count_warnings(|| (0..100).for_each(|_| tamper(peer)));
        assert_eq!(warnings(&mut peer), 1);
        peer.wait(seconds(60));
        assert_eq!(warnings(&mut peer), 1);
    }
}

#[test]
fn options_that_exactly_fill_the_data_offset_stay_within_it() {
    let mut peer = edo().seq64().sack().established();
    peer.send(data(10).seq(101));
    peer.expect(ack(1));
    peer.send(data(10).seq(201));
    let segment = peer.expect(ack(1)).packet.tcp;
    assert_eq!((segment.header_length(), segment.payload.len()), (60, 0));
}

#[test]
fn one_extended_segment_is_taken_even_if_our_card_calls_it_joined() {
    let mut peer = edo().established();
    let mut packet = peer.packet(data(100).bare());
    packet.tcp.extend(&[Nop, Nop, Nop, Nop], true);
    let received = Received::new(true, Some(104));
    peer.send_frame(&packet.to_frame(PEER_MAC, STACK_MAC), received);
    peer.expect(ack(101));
    assert_eq!(peer.read(), 100);
}
