//! Rounds, in each of which every server has a turn.

use crate::peer::Peer;
use crate::report::Series;
use anyhow::Result;

/// Gives each peer a turn in every round, so that a drift in the machine's speed falls on all
/// alike. A turn yields a value for each of `N` figures; one that fails yields nothing.
pub fn alternate<const N: usize>(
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
