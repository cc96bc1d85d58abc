//! Experiments that set BBR beside CUBIC.

use super::downloads::{Downloads, goodput, of_flow, over_time, using};
use super::plot::Series;
use super::short::exchange;
use super::{Outcome, Plot};
use crate::network::{Bottleneck, Discipline, Network, Plan, Policer, Stream};
use eyot_net::tcp::Congestion::{self, Bbr, Cubic};
use eyot_net::tcp::{ListenerId, Options};
use std::time::Duration;

type Rows = Vec<(String, Vec<f64>)>;

const BOTH: [(&str, Congestion); 2] = [("BBR", Bbr), ("CUBIC", Cubic)];
const LINK: f64 = 20e6;
const RTT: Duration = Duration::from_millis(40);

/// What limits a path of 20 Mbit/s and 40 ms.
#[derive(Clone, Copy)]
enum Limit {
    /// A tail-drop queue of so many milliseconds.
    Buffer(u64),
    CoDel {
        ecn: bool,
    },
    Policer,
}

const QUEUES: [(&str, Limit); 6] = [
    ("2 ms buffer", Limit::Buffer(2)),
    ("10 ms buffer", Limit::Buffer(10)),
    ("40 ms buffer", Limit::Buffer(40)),
    ("320 ms buffer", Limit::Buffer(320)),
    ("CoDel, drops", Limit::CoDel { ecn: false }),
    ("CoDel, ECN", Limit::CoDel { ecn: true }),
];

impl Limit {
    fn downloads(self, algorithm: Congestion) -> Downloads {
        let mut plan = Plan::new(RTT);
        plan.config.tcp.ecn = matches!(self, Self::CoDel { ecn: true });
        let queue: Bottleneck = match self {
            Self::Buffer(millis) => tail_drop(Duration::from_millis(millis)),
            Self::CoDel { .. } => Bottleneck::new(LINK, RTT * 8, Discipline::CoDel),
            Self::Policer => Bottleneck::new(1e9, RTT, Discipline::TailDrop),
        };
        let mut run = Downloads::new(plan, algorithm, queue);
        run.network.downlink.policer =
            matches!(self, Self::Policer).then(|| Policer::new(LINK, 256 << 10));
        run
    }
}

fn tail_drop(queue: Duration) -> Bottleneck {
    Bottleneck::new(LINK, queue, Discipline::TailDrop)
}

/// One flow on a path that loses packets at random.
pub fn random_loss() -> Outcome {
    let rtt = Duration::from_millis(60);
    let mut rows: Rows = Vec::new();
    let mut series: Vec<Series> = BOTH.map(|(name, _)| (name.into(), Vec::new())).into();
    for percent in [0.0, 0.1, 1.0, 2.0, 5.0] {
        let mut figures: Vec<f64> = Vec::new();
        for ((_, algorithm), (_, points)) in BOTH.into_iter().zip(&mut series) {
            let mut run = Downloads::new(Plan::new(rtt), algorithm, tail_drop(rtt));
            run.network.downlink.faults.loss = percent / 100.0;
            let mean: f64 = run.run_alone(30).mean(0.0, goodput);
            figures.push(mean);
            points.push((percent, mean));
        }
        rows.push((format!("{percent}% lost"), figures));
    }
    Outcome {
        columns: &["BBR, Mbit/s", "CUBIC, Mbit/s"],
        rows,
        plot: Plot {
            title: "Random loss, 20 Mbit/s, 60 ms",
            axes: ["packets lost, %", "goodput, Mbit/s"],
            series,
        },
    }
}

/// One flow through each kind of queue, and through a policer.
pub fn alone() -> Outcome {
    let (mut rows, mut series): (Rows, Vec<Series>) = Default::default();
    for (limit_name, limit) in QUEUES.into_iter().chain([("Policer", Limit::Policer)]) {
        let mut figures: Vec<f64> = Vec::new();
        for (name, algorithm) in BOTH {
            let run: Downloads = limit.downloads(algorithm).run_alone(30);
            figures.extend([
                run.mean(5.0, goodput),
                run.queue_millis(5.0),
                run.percent_retransmitted(5.0),
            ]);
            if matches!(limit, Limit::Buffer(320)) {
                series.push(run.series(name, |sample| sample.queue_millis));
            }
        }
        rows.push((limit_name.into(), figures));
    }
    Outcome {
        columns: &[
            "BBR: Mbit/s",
            "BBR: queue, ms",
            "BBR: resent, %",
            "CUBIC: Mbit/s",
            "CUBIC: queue, ms",
            "CUBIC: resent, %",
        ],
        rows,
        plot: over_time("One flow, a 320 ms buffer", "queueing delay, ms", series),
    }
}

/// Four BBR flows start two seconds apart.
pub fn fairness() -> Outcome {
    let (mut rows, mut series): (Rows, Vec<Series>) = Default::default();
    for (name, limit) in QUEUES {
        let run: Downloads = limit.downloads(Bbr).run_together(&[Bbr; 4], 60);
        let figures: Vec<f64> = vec![
            run.jain(20.0),
            run.mean(20.0, goodput),
            run.queue_millis(20.0),
            run.percent_retransmitted(20.0),
        ];
        rows.push((name.into(), figures));
        if matches!(limit, Limit::Buffer(40)) {
            let line = |flow: usize| run.series(&format!("flow {}", flow + 1), of_flow(flow));
            series.extend((0..4).map(line));
        }
    }
    Outcome {
        columns: &["Jain's index", "All, Mbit/s", "Queue, ms", "Resent, %"],
        rows,
        plot: over_time("Four BBR flows, a 40 ms buffer", "goodput, Mbit/s", series),
    }
}

/// A BBR flow joins a CUBIC flow.
pub fn against_cubic() -> Outcome {
    let (mut rows, mut series): (Rows, Vec<Series>) = Default::default();
    for (name, limit) in QUEUES {
        let run: Downloads = limit.downloads(Cubic).run_together(&[Cubic, Bbr], 60);
        let figures: Vec<f64> = vec![
            run.mean(20.0, of_flow(1)),
            run.mean(20.0, of_flow(0)),
            run.percent_retransmitted(20.0),
            run.count("tcp_bbr_tolerated_losses"),
        ];
        rows.push((name.into(), figures));
        if matches!(limit, Limit::Buffer(40)) {
            series = vec![
                run.series("BBR", of_flow(1)),
                run.series("CUBIC", of_flow(0)),
            ];
        }
    }
    Outcome {
        columns: &[
            "BBR, Mbit/s",
            "CUBIC, Mbit/s",
            "Resent, %",
            "Losses tolerated",
        ],
        rows,
        plot: over_time("BBR joins CUBIC, a 40 ms buffer", "goodput, Mbit/s", series),
    }
}

/// The return path of 10 ms delivers ACKs only now and then.
pub fn ack_bursts() -> Outcome {
    let (mut rows, mut series): (Rows, Vec<Series>) = Default::default();
    for millis in [5, 20, 50] {
        let mut figures: Vec<f64> = Vec::new();
        for (name, algorithm) in BOTH {
            let plan = Plan::new(Duration::from_millis(10));
            let mut run = Downloads::new(plan, algorithm, tail_drop(RTT * 8));
            run.network.uplink.slot = Duration::from_millis(millis);
            let run: Downloads = run.run_alone(20);
            figures.extend([run.mean(2.0, goodput), run.queue_millis(2.0)]);
            if millis == 50 {
                series.push(run.series(name, goodput));
            }
        }
        rows.push((format!("Every {millis} ms"), figures));
    }
    Outcome {
        columns: &[
            "BBR: Mbit/s",
            "BBR: queue, ms",
            "CUBIC: Mbit/s",
            "CUBIC: queue, ms",
        ],
        rows,
        plot: over_time(
            "ACKs every 50 ms, 20 Mbit/s, 10 ms",
            "goodput, Mbit/s",
            series,
        ),
    }
}

/// The time from a request to the end of its reply, on a new connection and on a used one.
pub fn short_replies() -> Outcome {
    let mut rows: Rows = Vec::new();
    let mut series: Vec<Series> = BOTH.map(|(name, _)| (name.into(), Vec::new())).into();
    for kilobytes in [1, 14, 30, 100, 300, 1000] {
        let [bbr, cubic] = BOTH.map(|(_, algorithm)| reply_millis(algorithm, kilobytes * 1000));
        for ((_, points), [first, ..]) in series.iter_mut().zip([bbr, cubic]) {
            points.push((kilobytes as f64, first));
        }
        let figures = bbr.into_iter().zip(cubic).flat_map(<[f64; 2]>::from);
        rows.push((format!("{kilobytes} kB"), figures.collect()));
    }
    Outcome {
        columns: &[
            "First: BBR",
            "First: CUBIC",
            "Tenth: BBR",
            "Tenth: CUBIC",
            "After a pause: BBR",
            "After a pause: CUBIC",
        ],
        rows,
        plot: Plot {
            title: "The first reply, 100 Mbit/s, 40 ms",
            axes: ["reply, kB", "completion time, ms"],
            series,
        },
    }
}

/// The first and the tenth of replies in a row, and one more after six seconds.
fn reply_millis(algorithm: Congestion, length: u64) -> [f64; 3] {
    let mut plan = Plan::new(RTT);
    plan.skips_checksums = true;
    let mut network: Network = plan.build();
    network.downlink.bottleneck = Some(Bottleneck::new(100e6, RTT, Discipline::TailDrop));
    let listener: ListenerId = network.listen(using(algorithm));
    let mut ends: (Stream, Stream) = network.establish(listener, Options::default());
    let mut timed_after = |pause: Duration| {
        network.run(pause, |_| false);
        let start: Duration = network.elapsed();
        exchange(&mut network, &mut ends, length);
        (network.elapsed() - start).as_secs_f64() * 1e3
    };
    let in_a_row: [f64; 10] = std::array::from_fn(|_| timed_after(Duration::ZERO));
    [
        in_a_row[0],
        in_a_row[9],
        timed_after(Duration::from_secs(6)),
    ]
}
