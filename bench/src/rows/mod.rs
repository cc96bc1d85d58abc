//! What is measured, and the targets.

mod crowd;
mod footprint;
mod instructions;
mod traffic;
mod work;

use crate::guests::{Lab, Peer};
use crate::report::{Figure, Series};
use anyhow::Result;

pub struct Row {
    pub name: &'static str,
    pub help: &'static str,
    pub measure: fn(&Lab) -> Result<Vec<Figure>>,
}

const fn row(
    name: &'static str,
    help: &'static str,
    measure: fn(&Lab) -> Result<Vec<Figure>>,
) -> Row {
    Row {
        name,
        help,
        measure,
    }
}

pub static ROWS: [Row; 15] = [
    row("page", "A 612-byte page on 64 connections", traffic::page),
    row("single", "The same on one connection", traffic::single),
    row(
        "connect",
        "A new connection for each request",
        traffic::connect,
    ),
    row(
        "steady",
        "The same, four times on one boot",
        traffic::steady,
    ),
    row("file", "A 1 MiB file on 4 connections", traffic::file),
    row("echo-bulk", "Bulk echo", traffic::echo_bulk),
    row("echo-trip", "64-byte echo round trips", traffic::echo_trip),
    row(
        "loss-file",
        "Downloads at 0.5%, 2% and 5% loss",
        traffic::loss_file,
    ),
    row(
        "loss-page",
        "The page's p99 at those losses",
        traffic::loss_page,
    ),
    row(
        "boot",
        "From starting the VM to its first reply",
        footprint::boot,
    ),
    row("size", "The image without a site", footprint::size),
    row(
        "memory",
        "The least memory that serves 64 connections",
        footprint::memory,
    ),
    row("crowd", "100,000 idle connections in 128 MiB", crowd::crowd),
    row(
        "idle",
        "An idle guest's share of a host core",
        footprint::idle,
    ),
    row(
        "instructions",
        "eyot-net and smoltcp under callgrind",
        instructions::instructions,
    ),
];

/// Gives each peer a turn in every round, so that a drift in the machine's speed falls on all
/// alike. A turn yields a value for each of `N` figures; one that fails yields nothing.
fn alternate<const N: usize>(
    peers: &[Peer],
    rounds: u32,
    mut turn: impl FnMut(Peer) -> Result<[f64; N]>,
) -> [Vec<Series>; N] {
    let mut figures: [Vec<Series>; N] = std::array::from_fn(|_| {
        peers
            .iter()
            .map(|peer| Series::new(peer.name(), []))
            .collect()
    });
    for _ in 0..rounds {
        for (place, &peer) in peers.iter().enumerate() {
            let result: Result<[f64; N]> = turn(peer);
            match &result {
                Ok(values) => eprintln!("{:>16} {values:.1?}", peer.name()),
                Err(error) => eprintln!("{:>16} not counted: {error:#}", peer.name()),
            }
            for (index, figure) in figures.iter_mut().enumerate() {
                match &result {
                    Ok(values) => figure[place].samples.push(values[index]),
                    Err(error) => figure[place].errors.push(format!("{error:#}")),
                }
            }
        }
    }
    figures
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peers_take_turns_and_a_failed_round_does_not_count() {
        let mut turn = 0.0;
        let [series] = alternate(&[Peer::Eyot, Peer::Linux], 3, |_| {
            turn += 1.0;
            anyhow::ensure!(turn != 3.0, "a wrong byte");
            Ok([turn])
        });
        assert_eq!(
            (&series[0].samples, &series[0].errors),
            (&vec![1.0, 5.0], &vec!["a wrong byte".to_owned()])
        );
        assert_eq!(series[1].samples, [2.0, 4.0, 6.0]);
    }
}
