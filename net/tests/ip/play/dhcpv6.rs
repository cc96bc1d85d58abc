//! A DHCPv6 server that answers each request with a damaged reply, or late, or not at all.

use super::{Node, Script};
use crate::{samples, wire};
use eyot_net::{Config, Ipv4Config};
use std::time::Duration;

/// Plays a script, and returns how many leases were granted or renewed.
pub fn dhcpv6(input: &[u8]) -> u64 {
    let mut script: Script<'_> = Script(input);
    let mut config = Config::new(wire::OUR_MAC);
    config.ipv4 = Ipv4Config::Off;
    let mut node = Node::new(config);
    node.feed(wire::managed_advertisement().to_frame(wire::ROUTER_MAC, wire::OUR_MAC));
    let mut request: Vec<u8> = Vec::new();
    while !script.is_over() {
        node.wait(Duration::ZERO);
        let frames = node.card.frames.drain(..);
        request = frames
            .rev()
            .find_map(|frame| wire::dhcpv6_request(&frame))
            .unwrap_or(request);
        match script.below(8) {
            0..4 => {
                let mut reply: Vec<u8> = samples::dhcpv6(&request, [7, 2][script.below(2)]);
                script.damage(&mut reply);
                node.feed(wire::dhcpv6_frame(&reply));
            }
            4 => node.feed(wire::claim(wire::OUR6)),
            5 => {
                node.stack.note_missed_time(script.duration(), node.now);
                node.stack.resume([script.byte(); 32], node.now);
            }
            _ => node.wait(script.duration()),
        }
        assert!(node.stack.addresses().count() <= 2, "more than one lease");
        assert!(node.stack.name_servers(node.now).count() <= 3);
    }
    let leases = node
        .stack
        .counters()
        .find(|(name, _)| *name == "dhcp_leases");
    node.finish(Duration::from_secs(60));
    leases.expect("the counter exists").1
}
