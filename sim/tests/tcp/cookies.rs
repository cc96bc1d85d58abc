//! The backlog, and SYN cookies (RFC 4987 §3.6).

use crate::prelude::*;

/// A listener whose backlog of two is full of half-open connections that will not retransmit soon.
fn crowded(setup: Setup) -> Peer {
    let mut peer = setup.with(|setup| setup.backlog = 2).listening();
    for _ in 0..2 {
        peer.send(syn());
        peer.expect(syn_ack());
        peer.next_flow();
    }
    assert_eq!(peer.counter("tcp_cookies_sent"), 0);
    peer
}

fn with_cookie(setup: Setup) -> Peer {
    let mut peer = crowded(setup);
    peer.send(syn());
    peer.expect(syn_ack());
    peer
}

#[test]
fn a_full_backlog_answers_with_a_cookie_and_keeps_nothing() {
    for setup in both_families() {
        let mut peer = crowded(setup);
        let memory = peer.memory();
        peer.send(syn());
        peer.expect(syn_ack());
        assert_eq!((peer.count(SynReceived), peer.memory()), (2, memory));
        peer.send(data(10).ack(1));
        peer.accept();
        assert_eq!(peer.read(), 10);
        peer.drain();
        peer.write(10);
        peer.expect(data(10).seq(1).ack(11));
        assert_eq!(
            (
                peer.counter("tcp_cookies_sent"),
                peer.counter("tcp_cookies_accepted")
            ),
            (1, 1)
        );
    }
}

#[test]
fn without_cookies_a_full_backlog_drops_the_syn() {
    let mut peer = crowded(setup().tcp(|tcp| tcp.syn_cookies = false));
    peer.send(syn());
    assert_eq!(peer.counter("tcp_backlog_full"), 1);
    peer.switch_to(4000);
    peer.send(rst().seq(1));
    peer.switch_to(4002);
    peer.handshake();
}

#[test]
fn a_cookie_keeps_a_common_mss_and_never_rounds_one_up() {
    for (offered, least) in [
        (1460, 1460),
        (1440, 1440),
        (1220, 1220),
        (536, 536),
        (1459, 1400),
        (1000, 536),
        (300, 88),
    ] {
        let mut peer = crowded(setup().mss(offered));
        peer.handshake();
        assert!((least..=offered).contains(&peer.status().mss), "{offered}");
    }
}

#[test]
fn with_timestamps_a_cookie_keeps_the_scale_sack_and_ecn() {
    for (scale, sack, ecn) in [
        (Some(7), true, true),
        (Some(0), false, true),
        (Some(14), true, false),
        (None, false, false),
    ] {
        let mut peer = crowded(setup().timestamps().window(0xC000));
        (
            peer.flow.offer.scale,
            peer.flow.offer.sack,
            peer.flow.offer.ecn,
        ) = (scale, sack, ecn);
        let answer = peer.handshake();
        let status = peer.status();
        assert_eq!(
            (
                status.timestamps,
                status.sack,
                status.ecn,
                status.send_window
            ),
            (true, sack, ecn, 0xC000)
        );
        assert_eq!(
            (answer.scale().is_some(), answer.flags.has(Flags::ECE)),
            (scale.is_some(), ecn)
        );
        assert_eq!(answer.options.contains(&TcpOption::SackPermitted), sack);
        peer.write(10);
        let next = peer.expect(data(10).echo(peer.clock()));
        assert!((0..1000).contains(&next.timestamp().wrapping_sub(answer.timestamp())));
        assert!(next.window >= 60_000 && next.window <= 70_000);
    }
}

#[test]
fn a_cookie_promises_nothing_that_it_cannot_keep() {
    let mut peer = crowded(setup().scale(7).sack().ecn().edo().seq64());
    let answer = peer.handshake();
    assert!(answer.options == [TcpOption::Mss(1460)] && !answer.flags.has(Flags::ECE));

    let mut peer = crowded(setup().timestamps().edo().seq64());
    assert_eq!(peer.handshake().options.len(), 2);
    assert!(!peer.status().edo && !peer.status().seq64);
}

#[test]
fn a_cookie_is_good_only_for_its_own_numbers_and_ports() {
    let forgeries =
        (0..32)
            .map(|bit| (1 << bit, 0, 0))
            .chain([(0, 1, 0), (0, 1 << 31, 0), (0, 0, 1)]);
    let mut peer = with_cookie(setup());
    for (ack_bits, seq_bits, port_bits) in forgeries {
        peer.send_altered(ack(1), |packet| {
            packet.tcp.ack ^= ack_bits;
            packet.tcp.seq ^= seq_bits;
            packet.tcp.source_port ^= port_bits;
        });
        peer.expect_each(|seen| seen.flags.has(Flags::RST));
    }
    assert_eq!(peer.try_accept(), Err(Error::WouldBlock));
    peer.send(ack(1));
    peer.accept();
}

#[test]
fn a_cookie_lasts_to_the_end_of_the_next_period_of_64_seconds() {
    for (made, used, is_good) in [
        (0, 127, true),
        (63, 128, false),
        (64, 64, true),
        (127, 191, true),
        (127, 192, false),
    ] {
        let mut peer = crowded(setup().options(|options| options.r2_syn = HOUR));
        peer.wait(seconds(made));
        peer.drain();
        peer.send(syn());
        peer.expect(syn_ack());
        peer.wait(seconds(used - made));
        peer.drain();
        peer.send(ack(1));
        assert_eq!(
            (peer.try_accept().is_ok(), peer.drain().is_empty()),
            (is_good, is_good),
            "{made}, {used}"
        );
    }
}

#[test]
fn the_options_in_a_cookies_timestamp_cannot_be_changed() {
    let mut peer = crowded(setup().timestamps());
    peer.send(syn());
    let stamp = peer.expect(syn_ack()).timestamp();
    for forgery in (0..6)
        .map(|bit| ack(1).echo(stamp ^ 1 << bit))
        .chain([ack(1).bare()])
    {
        peer.send(forgery);
        peer.expect(rst());
    }
    assert_eq!(peer.counter("tcp_bad_cookie"), 7);
}

#[test]
fn a_later_segment_cannot_redeem_a_cookie_and_so_lose_the_first_bytes() {
    let mut peer = with_cookie(setup());
    for seq in 2..20 {
        // A reset would end a connection whose first segment was only lost.
        peer.send(data(10).seq(seq).ack(1));
    }
    assert_eq!(peer.try_accept(), Err(Error::WouldBlock));
}

#[test]
fn connections_that_the_app_has_not_accepted_are_bounded_too() {
    let mut peer = setup().with(|setup| setup.backlog = 2).listening();
    for _ in 0..10 {
        peer.send(syn());
        if !peer.drain().is_empty() {
            peer.send(ack(1));
        }
        peer.next_flow();
    }
    assert_eq!(peer.count(Established), 2);
    assert_eq!(peer.counter("tcp_backlog_full"), 8);
    while peer.try_accept().is_ok() {}
    peer.next_flow();
    peer.handshake();
}

#[test]
fn a_cookies_window_stands_if_memory_runs_short_before_it_comes_back() {
    let mut peer = crowded(setup().with(|setup| setup.config.memory = 1 << 20));
    peer.send(syn());
    let offered = peer.expect(syn_ack()).packet.tcp.window;
    peer.stack.charge((1 << 20) - peer.memory() - (40 << 10));
    peer.send(ack(1).seq(1));
    peer.accept();
    assert!(peer.status().receive_window >= offered.into());
}

fn requiring_seq64() -> Setup {
    (setup().seq64()).options(|options| options.seq64 = Extension::Require)
}

#[test]
fn a_listener_that_requires_64_bits_keeps_them_in_a_cookie() {
    for setup in [requiring_seq64(), requiring_seq64().timestamps()] {
        let mut peer = crowded(setup);
        let answer = peer.handshake();
        assert_eq!(answer.seq64(), Some((!answer.packet.tcp.seq, Some(1500))));
        assert_eq!(peer.counter("tcp_cookies_accepted"), 1);
        peer.send(data(10).seq(1 - (1 << 32)));
        peer.expect(ack(1));
        peer.send(data(10).seq(1));
        assert!(peer.expect(ack(11)).seq64().is_some());
        assert_eq!((peer.status().seq64, peer.read()), (true, 10));
    }
}

#[test]
fn a_cookie_is_no_way_around_required_64_bits() {
    let mut peer = crowded(requiring_seq64());
    peer.send(syn().bare());
    peer.expect(rst().ack(1));
    peer.send(syn());
    peer.expect(syn_ack());
    peer.send(ack(1).bare());
    peer.expect(rst().seq(1));
    assert_eq!(peer.try_accept(), Err(Error::WouldBlock));
    assert_eq!((peer.count(SynReceived), peer.count(Established)), (2, 0));
}

#[test]
fn a_cookie_declines_a_shift_that_it_has_no_room_for() {
    for (shift, window) in [(14, 1 << 20), (15, 0xFFFF), (46, 0xFFFF)] {
        let mut peer = crowded(requiring_seq64().timestamps().scale(shift).window(1 << 20));
        assert_eq!(peer.handshake().scale().is_some(), shift == 14);
        assert_eq!(peer.status().send_window, window);
    }
}
