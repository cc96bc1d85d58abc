//! Damaged router advertisements and neighbour messages, amid traffic that uses what they teach.

#![no_main]

use eyot_fuzz::{Node, Script, samples, wire};
use eyot_net::{Config, Ipv4Config, UdpId};
use eyot_sim::packet::answer_neighbour;
use std::time::Duration;

/// Longer than a fragment or an unresolved frame is kept.
const SILENCE: Duration = Duration::from_secs(60);

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut script: Script<'_> = Script(input);
    let mut config = Config::new(wire::OUR_MAC);
    config.ipv4 = Ipv4Config::Off;
    let mut node = Node::new(config);
    let socket: UdpId = node.stack.udp_bind(None, 7).expect("the port is free");
    while !script.is_over() {
        let message: Option<Vec<u8>> = match script.below(8) {
            0..3 => Some(samples::advertisement()),
            3 => node
                .card
                .frames
                .pop()
                .and_then(|frame| answer_neighbour(&frame, wire::ROUTER_MAC)),
            4 => Some(wire::who_has(wire::PEER6, wire::PEER_MAC)),
            5 | 6 => {
                let remote = [wire::FAR6, wire::PEER6][script.below(2)];
                let _ =
                    node.stack
                        .udp_send(socket, &vec![0; script.word()], (remote, 9).into(), None);
                None
            }
            _ => {
                node.wait(script.duration());
                None
            }
        };
        if let Some(mut frame) = message {
            script.damage(&mut frame);
            node.feed(frame);
        }
        node.wait(Duration::ZERO);
        assert!(node.stack.addresses().count() <= 8);
    }
    node.stack.udp_close(socket);
    node.finish(SILENCE);
});
