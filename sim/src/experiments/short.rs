//! Experiments with requests and replies.

use super::plot::Series;
use super::{Outcome, Plot};
use crate::network::{Bottleneck, Dice, Discipline, Network, Plan, Stream};
use crate::packet::{Flags, Packet};
use eyot_net::tcp::{ListenerId, Options};
use std::time::Duration;

const REQUEST: u64 = 100;
const COLUMNS: [&str; 5] = [
    "Timeouts",
    "Retransmissions",
    "Median, ms",
    "Mean, ms",
    "99th percentile, ms",
];

/// Sends a request, and waits for all of a reply of `length` bytes.
pub(super) fn exchange(
    network: &mut Network,
    (client, server): &mut (Stream, Stream),
    length: u64,
) {
    let (asked, answered): (u64, u64) = (client.sent + REQUEST, server.sent + length);
    let is_done: bool = network.run(Duration::from_secs(600), |network| {
        client.write_until(&mut network.client.stack, asked);
        server.read_all(&mut network.server.stack);
        if server.received == asked {
            server.write_until(&mut network.server.stack, answered);
        }
        client.read_all(&mut network.client.stack);
        client.received == answered
    });
    assert!(is_done, "the reply never came");
}

/// Compares the times that each named variant has taken.
fn compare(
    title: &'static str,
    variants: impl IntoIterator<Item = (&'static str, (Network, Vec<Duration>))>,
) -> Outcome {
    let (mut rows, mut series): (Vec<(String, Vec<f64>)>, Vec<Series>) = Default::default();
    for (name, (network, mut times)) in variants {
        times.sort();
        let millis: Vec<f64> = times.iter().map(|time| time.as_secs_f64() * 1e3).collect();
        let percentile = |percent: usize| millis[(millis.len() - 1) * percent / 100];
        let count = |name: &str| network.server.counter(name) as f64;
        let mean: f64 = millis.iter().sum::<f64>() / millis.len() as f64;
        rows.push((
            name.into(),
            vec![
                count("tcp_timeouts"),
                count("tcp_retransmissions"),
                percentile(50),
                mean,
                percentile(99),
            ],
        ));
        series.push((
            name.into(),
            (0..100)
                .map(|percent| (percentile(percent), percent as f64))
                .collect(),
        ));
    }
    Outcome {
        columns: &COLUMNS,
        rows,
        plot: Plot {
            title,
            axes: ["completion time, ms", "replies completed, %"],
            series,
        },
    }
}

/// A thousand replies of two to ten segments. One in five loses its last one to three.
pub fn tail_loss() -> Outcome {
    compare(
        "Short replies that lose their tails, 20 ms",
        [("RACK-TLP", true), ("Without", false)].map(|(name, rack)| {
            let mut plan = Plan::new(Duration::from_millis(20));
            plan.config.tcp.rack = rack;
            let mut network: Network = plan.build();
            let listener: ListenerId = network.listen(Options::default());
            let mut dice = Dice::new(7);
            let mut times: Vec<Duration> = Vec::new();
            for _ in 0..1000 {
                network.downlink.middlebox = None;
                let mut ends: (Stream, Stream) = network.establish(listener, Options::default());
                let segments: u64 = 2 + dice.below(9);
                let lost: u64 = if dice.chance(0.2) {
                    1 + dice.below(3)
                } else {
                    0
                };
                lose_tail(&mut network, segments, lost);
                let start: Duration = network.elapsed();
                let mss: u64 = ends.1.socket(&mut network.server.stack).status().mss.into();
                exchange(&mut network, &mut ends, segments * mss);
                times.push(network.elapsed() - start);
                hang_up(&mut network, ends);
            }
            (name, (network, times))
        }),
    )
}

/// Drops the first transmission of the last `lost` of the next `segments` segments with data.
fn lose_tail(network: &mut Network, segments: u64, lost: u64) {
    let mut seen: u64 = 0;
    network.downlink.middlebox = Some(Box::new(move |packet: Packet| {
        let has_data = !packet.tcp.payload.is_empty() && !packet.tcp.flags.has(Flags::SYN);
        seen += u64::from(has_data);
        let is_lost = has_data && seen <= segments && seen + lost > segments;
        if is_lost { Vec::new() } else { vec![packet] }
    }));
}

/// Closes both ends, and lets the close finish.
fn hang_up(network: &mut Network, (client, server): (Stream, Stream)) {
    client.socket(&mut network.client.stack).release();
    server.socket(&mut network.server.stack).release();
    network.run(Duration::from_secs(1), |_| false);
}

/// One connection of a workload.
#[derive(Clone, Copy)]
struct Fetch {
    bytes: u64,
    bits_per_second: f64,
    rtt_millis: u64,
    loses_a_segment: bool,
}

const LONG: Fetch = Fetch {
    bytes: 500_000,
    bits_per_second: 20e6,
    rtt_millis: 40,
    loses_a_segment: false,
};

/// Connections from one address, in turn, with sharing and without: all alike; short ones that lose
/// a segment before each long one; and the unlike clients of one NAT.
pub fn sharing() -> Outcome {
    let short = Fetch {
        bytes: 12_000,
        loses_a_segment: true,
        ..LONG
    };
    let slow = Fetch {
        bits_per_second: 2e6,
        bytes: 100_000,
        ..LONG
    };
    let far = Fetch {
        rtt_millis: 300,
        ..LONG
    };
    let workloads: [([&str; 2], &[Fetch]); 3] = [
        (["Alike, sharing", "Alike, without"], &[LONG]),
        (
            ["Short flows, sharing", "Short flows, without"],
            &[short, LONG, LONG],
        ),
        (["One NAT, sharing", "One NAT, without"], &[slow, LONG, far]),
    ];
    compare(
        "Downloads from one address, through a 10 ms queue",
        workloads.into_iter().flat_map(|([on, off], cycle)| {
            [
                (on, fetch_in_turn(cycle, true)),
                (off, fetch_in_turn(cycle, false)),
            ]
        }),
    )
}

fn fetch_in_turn(cycle: &[Fetch], sharing: bool) -> (Network, Vec<Duration>) {
    let mut plan = Plan::new(Duration::ZERO);
    plan.config.tcp.sharing = sharing;
    let mut network: Network = plan.build();
    let listener: ListenerId = network.listen(Options::default());
    let mut times: Vec<Duration> = Vec::new();
    let mut dice = Dice::new(7);
    for fetch in cycle.iter().cycle().take(60) {
        // Where slow start ends is sensitive to timing, so no two round trips are quite alike.
        let delay = Duration::from_micros(fetch.rtt_millis * (490 + dice.below(20)));
        let queue = Duration::from_millis(10);
        (network.uplink.delay, network.downlink.delay) = (delay, delay);
        network.downlink.bottleneck = Some(Bottleneck::new(
            fetch.bits_per_second,
            queue,
            Discipline::TailDrop,
        ));
        network.downlink.middlebox = None;
        if fetch.loses_a_segment {
            lose_tail(&mut network, 2, 1);
        }
        let start: Duration = network.elapsed();
        let mut ends: (Stream, Stream) = network.establish(listener, Options::default());
        exchange(&mut network, &mut ends, fetch.bytes);
        times.push(network.elapsed() - start);
        hang_up(&mut network, ends);
    }
    (network, times)
}
