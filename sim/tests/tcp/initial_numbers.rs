//! Initial sequence numbers (RFC 9293 §3.4.1, RFC 6528) and ephemeral ports (RFC 6056).

use crate::prelude::*;
use std::collections::BTreeSet;

fn unpredictable() -> Setup {
    setup().options(|options| options.initial_sequence = None)
}

fn initial_number(setup: Setup, at: Duration) -> u32 {
    let mut peer = setup.listening();
    peer.wait(at);
    peer.send(syn());
    peer.expect(syn_ack()).packet.tcp.seq
}

#[test]
fn the_initial_number_follows_a_clock_of_four_microseconds() {
    let first = initial_number(unpredictable(), seconds(1));
    let second = initial_number(unpredictable(), seconds(2));
    assert_eq!(second.wrapping_sub(first), 250_000);
}

#[test]
fn an_active_open_draws_its_number_in_the_same_way() {
    let active = unpredictable().connecting().expect(syn()).packet.tcp.seq;
    assert_eq!(active, initial_number(unpredictable(), Duration::ZERO));
}

#[test]
fn the_initial_number_depends_on_both_ends_and_on_a_secret() {
    let remote =
        |address: &str| unpredictable().with(|setup| setup.remote = address.parse().unwrap());
    let setups = [
        unpredictable(),
        unpredictable().with(|setup| setup.seed[0] ^= 1),
        unpredictable().with(|setup| setup.local.set_port(81)),
        remote("198.51.100.1:4001"),
        remote("198.51.100.2:4000"),
        unpredictable().ipv6(),
        remote("[2001:db8:1::2]:4000").with(|setup| setup.local.set_ip(STACK6.into())),
        remote("[2001:db8:2::1]:4000").with(|setup| setup.local.set_ip(STACK6.into())),
    ];
    let mut numbers = setups.map(|setup| initial_number(setup, Duration::ZERO));
    numbers.sort();
    assert!(
        numbers.windows(2).all(|pair| pair[1] - pair[0] > 70_000),
        "{numbers:?}"
    );
}

#[test]
fn a_resumed_stack_has_a_new_secret_and_keeps_its_connections() {
    let mut peer = unpredictable().established();
    peer.stack.resume([7; 32], peer.now());
    peer.send(data(10).seq(1));
    peer.expect_soon(ack(11));
    peer.next_flow();
    peer.send(syn());
    let resumed = peer.expect(syn_ack()).packet.tcp.seq;
    assert_ne!(
        resumed,
        initial_number(peer.setup.clone(), peer.now() - Instant::ZERO)
    );
}

fn ephemeral_ports(setup: Setup) -> Vec<u16> {
    let mut peer = setup.closed();
    for _ in 0..100 {
        let options = peer.setup.options.clone();
        peer.stack
            .connect(peer.flow.remote, None, options, peer.now())
            .unwrap();
    }
    peer.drain()
        .iter()
        .map(|seen| seen.packet.tcp.source_port)
        .collect()
}

#[test]
fn ephemeral_ports_are_distinct_and_scattered() {
    let ports = ephemeral_ports(setup());
    assert_eq!(ports.iter().collect::<BTreeSet<_>>().len(), 100);
    assert!(ports.iter().all(|&port| port >= 1024));
    let steps: BTreeSet<u16> = ports
        .windows(2)
        .map(|pair| pair[1].wrapping_sub(pair[0]))
        .collect();
    assert!(steps.len() > 50, "{ports:?}");
    assert_ne!(
        ports,
        ephemeral_ports(setup().with(|setup| setup.seed[0] ^= 1))
    );
}

#[test]
fn an_ephemeral_port_is_a_dynamic_one_that_no_listener_has() {
    let ports = ephemeral_ports(setup());
    assert!(ports.iter().all(|&port| port >= 49_152));
    let mut peer = setup().closed();
    peer.stack
        .listen(None, ports[0], 1, Default::default())
        .unwrap();
    peer.stack
        .connect(peer.flow.remote, None, Default::default(), peer.now())
        .unwrap();
    assert_eq!(peer.drain()[0].packet.tcp.source_port, ports[0] + 1);
}
