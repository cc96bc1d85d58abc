//! Overloads in random order on small VMs, under the rules of `overload`. One alone may leave the
//! heap in a state in which only the next can exhaust it.

use super::floods::lone_fragment;
use super::overload::{GET_BIG, GET_SMALL, USUAL, overload_in};
use super::peer::*;
use eyot_sim::network::Dice;
use eyot_sim::packet::{Datagram, Flags, IpHeader, TcpOption};
use eyot_tests::*;

const SETTINGS: &str = "tcp.retry_timeout=3s tcp.orphan_timeout=3s tcp.connect_timeout=8s \
                        http.header_timeout=5s http.idle_timeout=5s http.send_timeout=5s";
const MISDEEDS: u64 = 11;

fn send_data(peer: &mut Peer, flow: &mut Flow, data: &[u8]) {
    peer.send(&flow.segment(Flags::ACK, &[], data));
    flow.seq = flow.seq.wrapping_add(data.len() as u32);
}

fn misbehave(peer: &mut Peer, flow: &mut Flow, misdeed: u64, dice: &mut Dice) {
    let (length, mut bytes) = (8 + 8 * dice.below(180) as usize, [b'a'; 1448]);
    let ahead = Flow {
        seq: flow.seq.wrapping_add(2 * length as u32),
        ..*flow
    };
    match misdeed {
        0 => send_data(peer, flow, GET_SMALL),
        1 => send_data(peer, flow, GET_BIG),
        2 => send_data(peer, flow, &GET_SMALL.repeat(40)),
        3 => send_data(peer, flow, &bytes[..length]),
        4 => peer.send(&ahead.segment(Flags::ACK, &[], &bytes[..length])),
        5 => peer.send(&ahead.segment(Flags::ACK | Flags::FIN, &[], b"")),
        6 => peer.send(&flow.segment(Flags::ACK | Flags::FIN, &[], b"")),
        7 => {
            let edge = |offset: usize| flow.ack.wrapping_add(offset as u32);
            let blocks = TcpOption::Sack(vec![(edge(length), edge(length + 1))]);
            flow.ack = flow.ack.wrapping_add(1);
            peer.send(&flow.segment(Flags::ACK, &[blocks], b""));
        }
        8 => peer.send(&flow.segment(Flags::RST, &[], b"")),
        9 => peer.send_frame(&lone_fragment(flow.seq, length, dice.chance(0.5))),
        _ => {
            let header = IpHeader::new((*flow.local.ip()).into(), GUEST4.into());
            bytes[..4].copy_from_slice(&[8, 0, 0, 0]);
            let ping = Datagram::sealed(header, Datagram::ICMP, bytes[..length].to_vec());
            peer.send_frame(&frame(&ping));
        }
    }
}

fn mixture(mebibytes: u32) {
    let seed = std::env::var("EYOT_SEED").map_or(0, |seed| seed.parse().unwrap());
    let mut dice = Dice::new(seed << 8 | u64::from(mebibytes));
    overload_in(&format!("{mebibytes}M"), SETTINGS, |peer| {
        let crowd = (mebibytes - 6) * 900;
        for round in 0..4 {
            let mut flows = peer.open(round * crowd..(round + 1) * crowd, USUAL);
            for _ in 0..8 {
                let misdeeds = [dice.below(MISDEEDS), dice.below(MISDEEDS)];
                for flow in flows.iter_mut().step_by(1 + dice.below(3) as usize) {
                    misbehave(peer, flow, dice.pick(&misdeeds), &mut dice);
                }
                peer.replies();
            }
        }
    });
}

#[test]
#[ignore = "takes a minute"]
fn in_9_mebibytes() {
    mixture(9);
}

#[test]
#[ignore = "takes a minute"]
fn in_16_mebibytes() {
    mixture(16);
}

#[test]
#[ignore = "takes a minute"]
fn in_32_mebibytes() {
    mixture(32);
}
