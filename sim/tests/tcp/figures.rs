//! The exchanges drawn in RFC 9293, with the stack as each of the two sides, in the RFC's numbers.
//!
//! Figures 7 to 12 of RFC 793 are the same as Figures 6 to 11 here, but for one line.

use crate::prelude::*;

/// Calls the stack's initial sequence number `stack`, and the peer's `other`.
fn numbered(setup: Setup, stack: i64, other: i64) -> Peer {
    let mut peer = setup.closed();
    peer.flow.outbound.label = stack;
    peer.flow.inbound.label = other;
    peer
}

/// An established connection on which the stack sends `next` next, and expects `expected`.
fn synchronized(next: i64, expected: i64) -> Peer {
    let mut peer = numbered(setup(), next - 1, expected - 1);
    peer.connect();
    peer.expect(syn().seq(next - 1));
    peer.send(syn().seq(expected - 1).ack(next));
    peer.expect(ack(expected).seq(next));
    peer
}

fn expect_time_wait_to_end(peer: &mut Peer) {
    assert_eq!(peer.state(), TimeWait);
    peer.expect_silence(seconds(240));
    assert_eq!(peer.count(TimeWait), 0);
    assert_eq!((peer.state(), peer.app().error()), (Closed, None));
}

#[test]
fn figure_6_as_a() {
    for setup in both_families() {
        let mut peer = numbered(setup, 100, 300);
        peer.connect();
        peer.expect(syn().seq(100));
        assert_eq!(peer.state(), SynSent);
        peer.send(syn().seq(300).ack(101));
        peer.expect(ack(301).seq(101));
        assert_eq!(peer.state(), Established);
        peer.write(10);
        peer.expect(data(10).seq(101).ack(301));
    }
}

#[test]
fn figure_6_as_b() {
    for setup in both_families() {
        let mut peer = numbered(setup, 300, 100);
        peer.listen();
        peer.send(syn().seq(100));
        peer.expect(syn().seq(300).ack(101));
        assert_eq!(peer.count(SynReceived), 1);
        peer.send(ack(301).seq(101));
        peer.accept();
        assert_eq!(peer.state(), Established);
        peer.send(data(10).seq(101).ack(301));
        peer.expect_soon(ack(111).seq(301));
        assert_eq!(peer.read(), 10);
    }
}

#[test]
fn figure_7_as_either_side() {
    for (own, other) in [(100, 300), (300, 100)] {
        let mut peer = numbered(setup(), own, other);
        peer.connect();
        peer.expect(syn().seq(own));
        peer.send(syn().seq(other));
        peer.expect(syn().seq(own).ack(other + 1));
        assert_eq!(peer.state(), SynReceived);
        // Only the wider test of Appendix A.2 lets this segment's ACK count.
        peer.send(syn().seq(other).ack(own + 1));
        peer.expect(ack(other + 1).seq(own + 1));
        assert_eq!(peer.state(), Established);
        assert!(peer.ready().writable);
    }
}

#[test]
fn rfc_793_figure_8_ends_with_a_plain_ack() {
    let mut peer = numbered(setup(), 300, 100);
    peer.connect();
    peer.expect(syn().seq(300));
    peer.send(syn().seq(100));
    peer.expect(syn().seq(300).ack(101));
    peer.send(ack(301).seq(101));
    assert_eq!(peer.state(), Established);
}

#[test]
fn figure_8_as_a() {
    let mut peer = numbered(setup(), 100, 400);
    peer.connect();
    peer.expect(syn().seq(100));
    peer.send(syn().seq(300).ack(91));
    peer.expect(rst().seq(91));
    assert_eq!(peer.state(), SynSent);
    peer.send(syn().seq(400).ack(101));
    peer.expect(ack(401).seq(101));
    assert_eq!(peer.state(), Established);
}

#[test]
fn figure_8_as_b() {
    let mut peer = numbered(setup(), 300, 100);
    peer.listen();
    peer.send(syn().seq(90));
    peer.expect(syn().seq(300).ack(91));
    peer.send(rst().seq(91));
    assert_eq!(peer.count(SynReceived), 0);
    peer.flow.outbound.label = 400;
    peer.send(syn().seq(100));
    peer.expect(syn().seq(400).ack(101));
    peer.send(ack(401).seq(101));
    peer.accept();
    assert_eq!(peer.state(), Established);
}

#[test]
fn figure_9_as_a() {
    let mut peer = numbered(setup(), 400, 0);
    peer.connect();
    peer.expect(syn().seq(400));
    peer.send(ack(100).seq(300));
    peer.expect(rst().seq(100));
    assert_eq!(peer.state(), SynSent);
    peer.expect_after(seconds(1), syn().seq(400));
}

#[test]
fn figure_9_as_b() {
    let mut peer = synchronized(300, 100);
    peer.send(syn().seq(400));
    peer.expect(ack(100).seq(300));
    assert_eq!(peer.state(), Established);
    peer.send(rst().seq(100));
    assert_eq!(peer.state(), Closed);
    assert_eq!(peer.app().error(), Some(Error::ConnectionReset));
}

#[test]
fn figure_10_as_a() {
    let mut peer = setup().closed();
    peer.send(data(10).seq(300).ack(100));
    peer.expect(rst().seq(100));
}

#[test]
fn figure_10_as_b() {
    let mut peer = synchronized(300, 100);
    peer.write(10);
    peer.expect(data(10).seq(300).ack(100));
    peer.send(rst().seq(100));
    assert_eq!(peer.app().error(), Some(Error::ConnectionReset));
    peer.expect_silence(HOUR);
}

#[test]
fn figure_11_as_a() {
    let mut peer = setup().listening();
    peer.send(syn().seq(7000).ack(501));
    peer.expect(rst().seq(501));
    assert_eq!(peer.count(SynReceived), 0);
    peer.reincarnate();
    peer.handshake();
}

#[test]
fn figure_11_as_b() {
    let mut peer = numbered(setup(), 7000, 500);
    peer.listen();
    peer.send(syn().seq(500));
    peer.expect(syn().seq(7000).ack(501));
    peer.send(rst().seq(501));
    assert_eq!((peer.count(SynReceived), peer.count(State::Listen)), (0, 1));
    assert_eq!(peer.acceptable(), 0);
    peer.expect_silence(HOUR);
}

#[test]
fn figure_12_as_a() {
    let mut peer = synchronized(100, 300);
    peer.close();
    peer.expect(fin().seq(100).ack(300));
    assert_eq!(peer.state(), FinWait1);
    peer.send(ack(101).seq(300));
    assert_eq!(peer.state(), FinWait2);
    peer.send(fin().seq(300).ack(101));
    peer.expect(ack(301).seq(101));
    expect_time_wait_to_end(&mut peer);
}

#[test]
fn figure_12_as_b() {
    let mut peer = synchronized(300, 100);
    peer.send(fin().seq(100).ack(300));
    peer.expect_soon(ack(101).seq(300));
    assert_eq!(peer.state(), CloseWait);
    peer.close();
    peer.expect(fin().seq(300).ack(101));
    assert_eq!(peer.state(), LastAck);
    peer.send(ack(301).seq(101));
    assert_eq!((peer.state(), peer.app().error()), (Closed, None));
    assert_eq!(peer.count(TimeWait), 0);
}

#[test]
fn figure_13_as_either_side() {
    for (own, other) in [(100, 300), (300, 100)] {
        let mut peer = synchronized(own, other);
        peer.close();
        peer.expect(fin().seq(own).ack(other));
        peer.send(fin().seq(other).ack(own));
        peer.expect(ack(other + 1).seq(own + 1));
        assert_eq!(peer.state(), Closing);
        peer.send(ack(own + 1).seq(other + 1));
        expect_time_wait_to_end(&mut peer);
    }
}
