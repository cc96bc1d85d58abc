//! UDP sockets.

use crate::host::*;
use crate::wire::*;
use eyot_net::{Error, Event};

#[test]
fn a_socket_receives_and_replies_on_both_versions() {
    let mut host = Fixture::new();
    let socket = host.stack.udp_bind(None, 7).unwrap();
    for peer in PEERS {
        let request = udp((peer, 1000), (ours_for(peer), 7), b"hello");
        assert!(host.ask(&request).is_empty() && host.ask(&request).is_empty());
        assert_eq!(host.events(), [Event::Datagram(socket)]);
        let mut buffer = [0; 9];
        let cut = host.stack.udp_receive(socket, &mut buffer[..2]).unwrap();
        assert_eq!((cut.length, cut.truncated), (2, true));
        let whole = host.stack.udp_receive(socket, &mut buffer).unwrap();
        assert_eq!(
            (&buffer[..whole.length], whole.truncated),
            (&b"hello"[..], false)
        );
        assert_eq!(
            host.stack.udp_receive(socket, &mut buffer),
            Err(Error::WouldBlock)
        );

        host.stack
            .udp_send(socket, b"world", whole.remote, Some(whole.local))
            .unwrap();
        let expected = udp((ours_for(peer), 7), (peer, 1000), b"world").payload;
        assert!(only(host.poll()).ends_with(&expected));
    }
}

#[test]
fn a_checksum_of_zero_means_none_on_ipv4_and_is_never_sent() {
    let mut host = Fixture::new();
    let socket = host.stack.udp_bind(None, 7).unwrap();
    for peer in PEERS {
        let mut request = udp((peer, 1000), (ours_for(peer), 7), b"x");
        request.payload[6..8].fill(0);
        host.ask(&request);
        assert_eq!(
            host.stack.udp_receive(socket, &mut []).is_ok(),
            peer.is_ipv4()
        );
    }
    let cancelling = udp((OUR4, 7), (PEER4, 9), &[0, 0]).payload[6..8].to_vec();
    host.stack
        .udp_send(socket, &cancelling, (PEER4, 9).into(), None)
        .unwrap();
    assert_eq!(only(host.poll())[40..42], [0xff, 0xff]);
}

#[test]
fn a_port_is_shared_only_by_different_addresses() {
    let mut host = Fixture::new();
    let ipv4 = host.stack.udp_bind(Some(v4(0, 0, 0, 0)), 7).unwrap();
    let ipv6 = host.stack.udp_bind(Some(OUR6), 7).unwrap();
    assert_eq!(host.stack.udp_bind(None, 7), Err(Error::AddressInUse));
    assert_eq!(host.stack.udp_bind(Some(OUR4), 7), Err(Error::AddressInUse));
    assert_eq!(
        host.stack.udp_bind(Some(PEER4), 8),
        Err(Error::AddressNotAvailable)
    );
    host.ask(&udp((PEER6, 1), (OUR6, 7), b""));
    host.ask(&udp((PEER4, 1), (v4(192, 0, 2, 255), 7), b""));
    assert_eq!(host.events(), [ipv6, ipv4].map(Event::Datagram));
    assert_eq!(host.stack.udp_receive(ipv4, &mut []).unwrap().local, OUR4);

    host.stack.udp_close(ipv4);
    host.stack.udp_bind(Some(OUR4), 7).unwrap();
    assert_eq!(host.stack.udp_port(ipv4), Err(Error::NoSuchSocket));
    let chosen = host.stack.udp_bind(None, 0).unwrap();
    assert!(host.stack.udp_port(chosen).unwrap() >= 49152);
}

#[test]
fn a_full_queue_refuses_a_send_and_then_raises_an_event() {
    let mut host = Fixture::new();
    let socket = host.stack.udp_bind(None, 7).unwrap();
    host.send_to(PEER4, b"");
    let mut send = |length| {
        host.stack
            .udp_send(socket, &vec![0; length], (PEER4, 9).into(), None)
    };
    assert_eq!(send(65_508), Err(Error::MessageTooLong));
    let taken = (0..10_000).take_while(|_| send(1000).is_ok()).count();
    assert_eq!(send(1000), Err(Error::WouldBlock));
    assert!(host.events().is_empty());
    assert_eq!(host.poll().len(), taken);
    assert_eq!(host.events(), [Event::Datagram(socket)]);
}

#[test]
fn a_socket_that_is_never_read_holds_a_bounded_share() {
    let mut host = Fixture::new();
    let socket = host.stack.udp_bind(None, 7).unwrap();
    (0..1000).for_each(|_| drop(host.ask(&udp((PEER4, 1), (OUR4, 7), &[0; 1400]))));
    assert!(
        host.count("udp_queue_full") > 0
            && host.stack.memory().used <= host.stack.memory().limit / 32
    );
    host.stack.udp_close(socket);
    assert_eq!((host.stack.memory().used, host.events()), (0, vec![]));
}
