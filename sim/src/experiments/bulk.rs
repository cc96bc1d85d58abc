//! Experiments with downloads that never end.

use super::Outcome;
use super::downloads::{Downloads, SAMPLES, goodput, of_flow, over_time};
use super::plot::Series;
use crate::network::{Bottleneck, Discipline, Plan, Policer};
use eyot_net::tcp::{Congestion, Options};
use std::time::Duration;

/// One flow with default settings fills 1 Gbit/s at 100 ms.
pub fn long_fat_path() -> Outcome {
    let rtt = Duration::from_millis(100);
    let queue = Bottleneck::new(1e9, rtt, Discipline::TailDrop);
    let run = Downloads::new(Plan::new(rtt), Congestion::default(), queue).run_alone(12);
    let figures: Vec<f64> = vec![
        run.mean(3.0, goodput) / 10.0,
        run.percent_retransmitted(0.0),
        run.timeouts(),
    ];
    Outcome {
        columns: &[
            "Goodput after 3 s, % of the link",
            "Retransmitted in all, %",
            "Timeouts",
        ],
        rows: vec![("CUBIC".into(), figures)],
        plot: over_time(
            "1 Gbit/s, 100 ms, a queue of one BDP",
            "goodput, Mbit/s",
            vec![run.series("CUBIC", goodput)],
        ),
    }
}

/// One segment in twenty is late by a quarter of the round trip, and none is lost.
pub fn reordering() -> Outcome {
    let rtt = Duration::from_millis(40);
    let (mut rows, mut series): (Vec<(String, Vec<f64>)>, Vec<Series>) = Default::default();
    for (name, rack) in [("RACK", true), ("Counting duplicates", false)] {
        let mut plan = Plan::new(rtt);
        plan.config.tcp.rack = rack;
        // The receiver's window, and not a full queue, is what limits this flow.
        let queue = Bottleneck::new(50e6, Duration::from_secs(10), Discipline::TailDrop);
        let mut run = Downloads::new(plan, Congestion::default(), queue);
        (
            run.network.downlink.faults.reordering,
            run.network.downlink.faults.lateness,
        ) = (0.05, rtt / 4);
        run.flows
            .push(run.network.establish(run.listener, small_window(256 << 10)));
        (0..SAMPLES).for_each(|_| run.sample(Duration::from_millis(200)));
        rows.push((
            name.into(),
            vec![run.percent_retransmitted(5.0), run.mean(5.0, goodput)],
        ));
        series.push(run.series(name, |sample| {
            100.0 * sample.retransmitted as f64 / sample.sent.max(1) as f64
        }));
    }
    Outcome {
        columns: &["Retransmitted after 5 s, %", "Goodput, Mbit/s"],
        rows,
        plot: over_time(
            "Reordering by a quarter of the round trip",
            "segments retransmitted, %",
            series,
        ),
    }
}

fn small_window(bytes: usize) -> Options {
    let mut options = Options::default();
    options.receive_buffer = Some(bytes);
    options
}

/// CoDel keeps the queue far shorter than the path, so a deep back-off leaves the link idle.
pub fn short_queue() -> Outcome {
    let rtt = Duration::from_millis(100);
    let (mut rows, mut series): (Vec<(String, Vec<f64>)>, Vec<Series>) = Default::default();
    for (name, algorithm, abe) in [
        ("CUBIC, ABE", Congestion::Cubic, true),
        ("CUBIC", Congestion::Cubic, false),
        ("NewReno, ABE", Congestion::NewReno, true),
        ("NewReno", Congestion::NewReno, false),
    ] {
        let mut plan = Plan::new(rtt);
        plan.config.tcp.abe = abe;
        let queue = Bottleneck::new(20e6, rtt * 4, Discipline::CoDel);
        let run = Downloads::new(plan, algorithm, queue).run_alone(100);
        rows.push((
            name.into(),
            vec![run.mean(20.0, goodput), run.queue_millis(20.0)],
        ));
        series.push(run.series(name, goodput));
    }
    Outcome {
        columns: &["Goodput after 20 s, Mbit/s", "Queueing delay, ms"],
        rows,
        plot: over_time(
            "CoDel with ECN, 20 Mbit/s, 100 ms",
            "goodput, Mbit/s",
            series,
        ),
    }
}

/// Four flows start two seconds apart on one bottleneck.
pub fn fairness() -> Outcome {
    const FLOWS: usize = 4;
    let rtt = Duration::from_millis(20);
    let queue = Bottleneck::new(40e6, rtt, Discipline::TailDrop);
    let run = Downloads::new(Plan::new(rtt), Congestion::Cubic, queue)
        .run_together(&[Congestion::Cubic; FLOWS], 60);
    let series: Vec<Series> = (0..FLOWS)
        .map(|flow| run.series(&format!("flow {}", flow + 1), of_flow(flow)))
        .collect();
    Outcome {
        columns: &["Jain's index after 20 s", "Goodput of all, Mbit/s"],
        rows: vec![(
            "CUBIC".into(),
            vec![run.jain(20.0), run.mean(20.0, goodput)],
        )],
        plot: over_time("Four flows, 40 Mbit/s, 20 ms", "goodput, Mbit/s", series),
    }
}

/// A policer drops retransmissions as readily as new data.
pub fn policer() -> Outcome {
    let (mut rows, mut series): (Vec<(String, Vec<f64>)>, Vec<Series>) = Default::default();
    for (name, rack) in [("RACK", true), ("Counting duplicates", false)] {
        let mut plan = Plan::new(Duration::from_millis(20));
        plan.config.tcp.rack = rack;
        let queue = Bottleneck::new(1e9, plan.rtt, Discipline::TailDrop);
        let mut run = Downloads::new(plan, Congestion::default(), queue);
        run.network.downlink.policer = Some(Policer::new(10e6, 64 << 10));
        let run: Downloads = run.run_alone(30);
        rows.push((
            name.into(),
            vec![
                run.mean(0.0, goodput),
                run.percent_retransmitted(0.0),
                run.timeouts(),
            ],
        ));
        series.push(run.series(name, goodput));
    }
    Outcome {
        columns: &["Goodput, Mbit/s", "Retransmitted, %", "Timeouts"],
        rows,
        plot: over_time("A policer of 10 Mbit/s, 20 ms", "goodput, Mbit/s", series),
    }
}
