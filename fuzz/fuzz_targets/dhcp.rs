//! A DHCP server that answers each request with a damaged reply, or late, or not at all.

#![no_main]

use eyot_fuzz::{Node, Script, samples, wire};
use eyot_net::{Config, Ipv6Config};
use std::time::Duration;

const PORTS: [u8; 4] = [0, 68, 0, 67];
const UDP_START: usize = 34;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut script: Script<'_> = Script(input);
    let mut config = Config::new(wire::OUR_MAC);
    (config.ipv6, config.max_mtu) = (Ipv6Config::Off, 9000);
    let mut node = Node::new(config);
    let mut request: Vec<u8> = Vec::new();
    while !script.is_over() {
        for frame in node.card.frames.drain(..) {
            if frame.get(UDP_START..UDP_START + 4) == Some(&PORTS) {
                request = frame[UDP_START + 8..].to_vec();
            }
        }
        match script.below(8) {
            0..4 => {
                let mut reply: Vec<u8> = samples::dhcp(&request, [5, 2, 6][script.below(3)]);
                script.damage(&mut reply);
                node.feed(wire::dhcp_frame(&reply));
            }
            4 => node.feed(wire::arp(2, wire::ROUTER_MAC, wire::ROUTER4, wire::OUR4)),
            5 => node
                .feed(wire::ping(wire::FAR4, &[0; 1472]).to_frame(wire::ROUTER_MAC, wire::OUR_MAC)),
            6 => node.stack.resume([script.byte(); 32], node.now),
            _ => node.wait(script.duration()),
        }
        node.wait(Duration::ZERO);
        assert!((576..=9000).contains(&node.stack.mtu()));
    }
    // The client never stops asking, and a request takes memory while it waits for ARP.
    let is_empty = |_: u32| -> bool {
        node.wait(Duration::from_secs(1));
        node.stack.memory().used == 0
    };
    assert!((0..120).any(is_empty), "memory has leaked");
});
