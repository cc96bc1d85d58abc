//! Experiments with downloads that never end.

use super::plot::Series;
use super::{Outcome, Plot};
use crate::network::{Bottleneck, Discipline, Network, Plan, Policer, Stream};
use eyot_net::tcp::{Congestion, ListenerId, Options};
use std::time::Duration;

/// The samples in a run.
const SAMPLES: u32 = 100;

/// Downloads that share a network.
struct Downloads {
    network: Network,
    listener: ListenerId,
    /// The client's and the server's end of each.
    flows: Vec<(Stream, Stream)>,
    samples: Vec<Sample>,
}

/// What happened in one interval.
struct Sample {
    /// Its end, in seconds.
    time: f64,
    /// Each flow's data that reached the application, in Mbit/s.
    goodput: Vec<f64>,
    queue_millis: f64,
    sent: u64,
    retransmitted: u64,
}

impl Downloads {
    fn new(mut plan: Plan, algorithm: Congestion, bottleneck: Bottleneck) -> Self {
        plan.skips_checksums = true;
        plan.config.memory = 256 << 20;
        let mut network: Network = plan.build();
        network.downlink.bottleneck = Some(bottleneck);
        let mut options = Options::default();
        options.congestion = algorithm;
        Self {
            listener: network.listen(options),
            network,
            flows: Vec::new(),
            samples: Vec::new(),
        }
    }

    fn add_flow(&mut self) {
        self.flows
            .push(self.network.establish(self.listener, Options::default()));
    }

    /// Runs one flow for `seconds`.
    fn run_alone(mut self, seconds: u64) -> Self {
        self.add_flow();
        (0..SAMPLES).for_each(|_| self.sample(Duration::from_secs(seconds) / SAMPLES));
        self
    }

    fn sample(&mut self, interval: Duration) {
        let counts = |network: &Network| {
            ["tcp_segments_sent", "tcp_retransmissions"].map(|name| network.server.counter(name))
        };
        let counts_before: [u64; 2] = counts(&self.network);
        let before: Vec<u64> = self
            .flows
            .iter()
            .map(|(client, _)| client.received)
            .collect();
        self.network.run(interval, |network| {
            for (client, server) in &mut self.flows {
                server.write_until(&mut network.server.stack, u64::MAX);
                client.read_all(&mut network.client.stack);
            }
            false
        });
        let megabits = |bytes: u64| bytes as f64 * 8e-6 / interval.as_secs_f64();
        let wait: Option<Duration> = self
            .network
            .downlink
            .bottleneck
            .as_mut()
            .map(Bottleneck::take_mean_wait);
        self.samples.push(Sample {
            time: self.network.elapsed().as_secs_f64(),
            goodput: self
                .flows
                .iter()
                .zip(before)
                .map(|((client, _), before)| megabits(client.received - before))
                .collect(),
            queue_millis: wait.unwrap_or_default().as_secs_f64() * 1e3,
            sent: counts(&self.network)[0] - counts_before[0],
            retransmitted: counts(&self.network)[1] - counts_before[1],
        });
    }

    /// The mean over the samples that follow the first `skipped` seconds.
    fn mean(&self, skipped: f64, of: impl Fn(&Sample) -> f64) -> f64 {
        let values: Vec<f64> = self
            .samples
            .iter()
            .filter(|sample| sample.time > skipped)
            .map(of)
            .collect();
        values.iter().sum::<f64>() / values.len() as f64
    }

    fn percent_retransmitted(&self, skipped: f64) -> f64 {
        100.0 * self.mean(skipped, |sample| sample.retransmitted as f64)
            / self.mean(skipped, |sample| sample.sent as f64)
    }

    fn series(&self, name: &str, of: impl Fn(&Sample) -> f64) -> Series {
        (
            name.into(),
            self.samples
                .iter()
                .map(|sample| (sample.time, of(sample)))
                .collect(),
        )
    }

    fn timeouts(&self) -> f64 {
        self.network.server.counter("tcp_timeouts") as f64
    }
}

fn goodput(sample: &Sample) -> f64 {
    sample.goodput.iter().sum()
}

fn over_time(title: &'static str, quantity: &'static str, series: Vec<Series>) -> Plot {
    Plot {
        title,
        axes: ["seconds", quantity],
        series,
    }
}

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
            vec![
                run.mean(20.0, goodput),
                run.mean(20.0, |sample| sample.queue_millis),
            ],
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
    let mut run = Downloads::new(Plan::new(rtt), Congestion::default(), queue);
    for second in 0..60 {
        if second % 2 == 0 && run.flows.len() < FLOWS {
            run.add_flow();
        }
        run.sample(Duration::from_secs(1));
    }
    let of_flow =
        |flow: usize| move |sample: &Sample| sample.goodput.get(flow).copied().unwrap_or(0.0);
    let shares: Vec<f64> = (0..FLOWS)
        .map(|flow| run.mean(20.0, of_flow(flow)))
        .collect();
    let total: f64 = shares.iter().sum();
    let jain: f64 =
        total * total / (FLOWS as f64 * shares.iter().map(|share| share * share).sum::<f64>());
    let series: Vec<Series> = (0..FLOWS)
        .map(|flow| run.series(&format!("flow {}", flow + 1), of_flow(flow)))
        .collect();
    Outcome {
        columns: &["Jain's index after 20 s", "Goodput of all, Mbit/s"],
        rows: vec![("CUBIC".into(), vec![jain, total])],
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
