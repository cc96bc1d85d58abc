//! The extensions across devices that alter segments: the connection falls back, or fails with an
//! error. `Stream` panics at a wrong byte.

use eyot_net::Error;
use eyot_net::tcp::{Extension, Options};
use eyot_sim::network::middlebox::{self, Middlebox};
use eyot_sim::network::{Network, Plan, Stream};
use eyot_sim::packet::{Packet, TcpOption};
use std::time::Duration;

const LENGTH: u64 = 300_000;
const NEITHER: (bool, bool) = (false, false);
const EDO: (bool, bool) = (true, false);
const SEQ64: (bool, bool) = (false, true);
const BOTH: (bool, bool) = (true, true);

fn network(timestamps: bool, uplink: Option<Middlebox>, downlink: Option<Middlebox>) -> Network {
    let mut plan = Plan::new(Duration::from_millis(20));
    plan.config.tcp.timestamps = timestamps;
    let mut network = plan.build();
    (network.uplink.middlebox, network.downlink.middlebox) = (uplink, downlink);
    network
}

/// Sends `LENGTH` bytes each way across a 2^32 boundary, with enough loss to need many SACK
/// blocks. Gives the extensions that were in use, or the client's error.
fn transfer(network: &mut Network, (edo, seq64): (bool, bool)) -> Result<(bool, bool), Error> {
    let mut options = Options::default();
    options.edo = edo;
    options.seq64 = if seq64 {
        Extension::Offer
    } else {
        Extension::Off
    };
    options.initial_sequence = Some(u32::MAX - 100_000);
    let listener = network.listen(options.clone());
    let mut client = Stream::new(network.connect(options));
    let mut server = None;
    let has_ended = network.run(Duration::from_secs(3600), |network| {
        server = server
            .take()
            .or_else(|| network.server.stack.accept(listener).ok().map(Stream::new));
        client.write_until(&mut network.client.stack, LENGTH);
        client.read_all(&mut network.client.stack);
        if let Some(server) = &mut server {
            server.write_until(&mut network.server.stack, LENGTH);
            server.read_all(&mut network.server.stack);
            let loss = if server.received > 20_000 { 0.05 } else { 0.0 };
            (network.uplink.faults.loss, network.downlink.faults.loss) = (loss, loss);
        }
        let is_whole = client.received == LENGTH
            && server
                .as_ref()
                .is_some_and(|server| server.received == LENGTH);
        is_whole || client.socket(&mut network.client.stack).error().is_some()
    });
    assert!(has_ended, "stopped without an error");
    let socket = client.socket(&mut network.client.stack);
    socket
        .error()
        .map_or(Ok((socket.status().edo, socket.status().seq64)), Err)
}

/// Runs each mix of extensions, with timestamps and without.
fn check(
    boxes: impl Fn() -> (Option<Middlebox>, Option<Middlebox>),
    expected: [Option<(bool, bool)>; 4],
) {
    for (wanted, expected) in [NEITHER, EDO, SEQ64, BOTH].into_iter().zip(expected) {
        for timestamps in [true, false] {
            let (uplink, downlink) = boxes();
            let outcome = transfer(&mut network(timestamps, uplink, downlink), wanted);
            assert_eq!(
                outcome.ok(),
                expected,
                "offering {wanted:?}, timestamps {timestamps}: {outcome:?}"
            );
        }
    }
}

#[test]
fn a_clean_path_carries_both_extensions_across_a_boundary() {
    check(|| (None, None), [NEITHER, EDO, SEQ64, BOTH].map(Some));
}

#[test]
fn options_stripped_from_either_syn_fall_back() {
    check(
        || (Some(middlebox::strip_experiments(0)), None),
        [Some(NEITHER); 4],
    );
    check(
        || (None, Some(middlebox::strip_experiments(0))),
        [Some(NEITHER); 4],
    );
}

#[test]
fn options_stripped_after_the_syn_end_in_an_error() {
    for first in [1, 2, 40] {
        check(
            || (Some(middlebox::strip_experiments(first)), None),
            [Some(NEITHER), None, None, None],
        );
        check(
            || (None, Some(middlebox::strip_experiments(first))),
            [Some(NEITHER), None, None, None],
        );
    }
}

#[test]
fn rewritten_sequence_numbers_fall_back_to_32_bits() {
    let boxes = || {
        let (uplink, downlink) = middlebox::renumber(0x1234_5678);
        (Some(uplink), Some(downlink))
    };
    check(boxes, [NEITHER, EDO, NEITHER, EDO].map(Some));
}

#[test]
fn split_segments_stop_edo_with_an_error() {
    check(
        || (Some(middlebox::split(200)), None),
        [Some(NEITHER), None, Some(SEQ64), None],
    );
}

#[test]
fn merged_segments_are_dropped_under_edo_and_sent_again() {
    check(
        || (Some(middlebox::merge()), None),
        [NEITHER, EDO, SEQ64, BOTH].map(Some),
    );
    let mut network = network(true, Some(middlebox::merge()), None);
    transfer(&mut network, EDO).unwrap();
    assert!(network.server.counter("tcp_edo_segment_length") > 0);
}

/// Puts before each segment one with other data from 2^32 bytes earlier.
fn haunt(packet: Packet) -> Vec<Packet> {
    let mut ghost = packet.clone();
    ghost.tcp.payload.fill(0xEE);
    for option in &mut ghost.tcp.options {
        if let TcpOption::Seq64(seq, _) = option {
            *seq = seq.wrapping_sub(1);
        }
    }
    if packet.tcp.payload.is_empty() {
        vec![packet]
    } else {
        vec![ghost, packet]
    }
}

#[test]
fn old_duplicates_from_a_wrap_ago_are_rejected_without_timestamps() {
    let mut network = network(false, Some(Box::new(haunt)), None);
    assert_eq!(transfer(&mut network, SEQ64), Ok(SEQ64));
    assert!(network.server.counter("tcp_out_of_window") >= LENGTH / 1500);
}

#[test]
#[should_panic(expected = "wrong data")]
fn the_same_duplicates_corrupt_a_plain_connection() {
    let _ = transfer(&mut network(false, Some(Box::new(haunt)), None), NEITHER);
}
