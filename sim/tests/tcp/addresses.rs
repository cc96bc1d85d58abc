//! One address cannot take the room of all the others.

use crate::bounds::{tight, try_open};
use crate::prelude::*;
use std::net::IpAddr;

fn limited(setup: Setup, limit: u32) -> Peer {
    (setup.rtt(Duration::ZERO))
        .tcp(|tcp| tcp.connections_per_address = Some(limit))
        .listening()
}

/// Returns the connection's port, if the stack took it.
fn open_from(peer: &mut Peer, address: &str) -> Option<u16> {
    peer.setup.remote.set_ip(address.parse().unwrap());
    try_open(peer).then(|| peer.flow.remote.port())
}

fn is_shed(peer: &mut Peer, port: u16) -> bool {
    peer.switch_to(port);
    peer.app().error() == Some(Error::ConnectionAborted)
}

#[test]
fn an_address_at_its_limit_waits_until_one_of_its_connections_ends() {
    let mut peer = limited(setup(), 2);
    let first = open_from(&mut peer, "198.51.100.1").unwrap();
    assert!(open_from(&mut peer, "198.51.100.1").is_some());
    assert!(open_from(&mut peer, "198.51.100.1").is_none());
    assert_eq!(peer.counter("tcp_address_limit"), 1);
    assert!(open_from(&mut peer, "198.51.100.2").is_some());
    peer.switch_to(first);
    peer.send(rst());
    assert!(open_from(&mut peer, "198.51.100.1").is_some());
}

#[test]
fn an_ipv6_prefix_of_64_bits_is_one_address() {
    let mut peer = limited(setup().ipv6(), 1);
    assert!(open_from(&mut peer, "2001:db8:1:2::1").is_some());
    assert!(open_from(&mut peer, "2001:db8:1:2:8000::7").is_none());
    assert!(open_from(&mut peer, "2001:db8:1:3::1").is_some());
}

#[test]
fn half_open_connections_do_not_count_and_cannot_exceed_the_limit_later() {
    let mut peer = limited(setup(), 1);
    for _ in 0..3 {
        peer.next_flow();
        peer.send(syn());
        peer.expect(syn_ack());
    }
    peer.send(ack(1));
    peer.accept();
    peer.switch_to(4001);
    peer.send(ack(1));
    peer.expect(rst().ack(1));
    assert_eq!(peer.try_accept(), Err(Error::WouldBlock));
}

#[test]
fn a_proxys_connections_count_against_its_clients() {
    let mut peer = limited(
        setup().options(|options| options.limit_by_address = false),
        1,
    );
    let refused = Err(Error::ConnectionAborted);
    for (client, outcome) in [(7, Ok(())), (8, Ok(())), (7, refused)] {
        assert!(open_from(&mut peer, "198.51.100.1").is_some());
        let client = IpAddr::from([203, 0, 113, client]);
        assert_eq!(peer.app().count_as(client), outcome);
    }
    peer.expect(rst().ack(1));
}

/// Two light clients, and then one that has filled the table. Returns the ports of each kind.
fn filled() -> (Peer, [u16; 2], Vec<u16>) {
    let mut peer = (tight().tcp(|tcp| tcp.connection_overhead = 8 << 10)).listening();
    let light = ["198.51.100.2", "198.51.100.3"].map(|one| open_from(&mut peer, one).unwrap());
    peer.wait(seconds(5));
    let heavy = std::iter::from_fn(|| {
        let is_full = peer.count(Established) == 26;
        (!is_full).then(|| open_from(&mut peer, "198.51.100.1").unwrap())
    });
    let heavy = heavy.collect();
    (peer, light, heavy)
}

#[test]
fn the_address_that_holds_the_most_is_shed_from_even_if_it_is_busy() {
    for idle in [seconds(2), ms(100)] {
        let (mut peer, light, heavy) = filled();
        peer.wait(idle);
        assert!(open_from(&mut peer, "198.51.100.4").is_some());
        assert!(is_shed(&mut peer, heavy[0]));
        assert!(!is_shed(&mut peer, light[0]) && !is_shed(&mut peer, light[1]));
    }
}

#[test]
fn the_heavy_address_cannot_displace_the_idle_connections_of_others() {
    let (mut peer, light, heavy) = filled();
    for port in heavy {
        assert!(open_from(&mut peer, "198.51.100.1").is_some());
        assert!(is_shed(&mut peer, port));
        peer.app().release();
    }
    assert!(!is_shed(&mut peer, light[0]) && !is_shed(&mut peer, light[1]));
}

#[test]
fn among_equal_addresses_the_longest_idle_goes() {
    let mut peer = (tight().tcp(|tcp| tcp.connection_overhead = 8 << 10)).listening();
    let mut ports = Vec::new();
    while let Some(port) = open_from(&mut peer, &format!("198.51.100.{}", ports.len() + 1)) {
        ports.push(port);
    }
    peer.wait(seconds(2));
    peer.switch_to(ports[0]);
    peer.send(data(1));
    peer.read();
    peer.drain();
    assert!(open_from(&mut peer, "198.51.100.200").is_some());
    assert!(!is_shed(&mut peer, ports[0]) && is_shed(&mut peer, ports[1]));
}

#[test]
fn buffers_weigh_more_than_a_few_idle_connections() {
    let options = |options: &mut eyot_net::tcp::Options| options.send_buffer = Some(1 << 20);
    let mut peer = tight().window(0).options(options).listening();
    let idle = [(); 5].map(|()| open_from(&mut peer, "198.51.100.2").unwrap());
    peer.write(10);
    peer.wait(seconds(5));
    peer.drain();
    let heavy = [(); 2].map(|()| open_from(&mut peer, "198.51.100.1").unwrap());
    while peer.try_write(2000, SendFlags::PUSH).is_ok() {}
    peer.drain();
    assert!(is_shed(&mut peer, heavy[1]));
    assert!(idle.into_iter().all(|port| !is_shed(&mut peer, port)));
}

#[test]
fn more_addresses_than_are_told_apart_are_served_and_forgotten() {
    let mut peer = tight().listening();
    let empty = peer.memory();
    for _ in 0..2 {
        let address = |host| format!("198.51.100.{host}");
        let ports = Vec::from_iter((1..=150).map(|host| open_from(&mut peer, &address(host))));
        for port in ports {
            peer.switch_to(port.unwrap());
            peer.send(rst());
            peer.app().release();
        }
        peer.wait(seconds(5));
        assert_eq!(peer.memory(), empty);
    }
}

#[test]
fn the_addresses_that_are_not_told_apart_do_not_pass_for_a_heavy_one() {
    let mut peer = (tight().tcp(|tcp| tcp.connection_overhead = 600)).listening();
    let heavy = [(); 10].map(|()| open_from(&mut peer, "203.0.113.1").unwrap());
    let mut host = 0;
    while open_from(&mut peer, &format!("198.51.100.{}", host + 1)).is_some() {
        host += 1;
    }
    assert!(host > 100, "{host}");
    peer.wait(seconds(2));
    assert!(open_from(&mut peer, "203.0.113.2").is_some());
    assert!(is_shed(&mut peer, heavy[0]));
}
