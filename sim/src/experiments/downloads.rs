//! Runs and measures downloads that never end.

use super::Plot;
use super::plot::Series;
use crate::network::{Bottleneck, Network, Plan, Stream};
use eyot_net::tcp::{Congestion, ListenerId, Options};
use std::time::Duration;

/// The samples in a run.
pub(super) const SAMPLES: u32 = 100;

/// Downloads that share a network.
pub(super) struct Downloads {
    pub network: Network,
    pub listener: ListenerId,
    /// The client's and the server's end of each.
    pub flows: Vec<(Stream, Stream)>,
    samples: Vec<Sample>,
}

/// What happened in one interval.
pub(super) struct Sample {
    /// Its end, in seconds.
    time: f64,
    /// Each flow's data that reached the application, in Mbit/s.
    pub goodput: Vec<f64>,
    pub queue_millis: f64,
    pub sent: u64,
    pub retransmitted: u64,
}

impl Downloads {
    pub fn new(mut plan: Plan, algorithm: Congestion, bottleneck: Bottleneck) -> Self {
        plan.skips_checksums = true;
        plan.config.memory = 256 << 20;
        let mut network: Network = plan.build();
        network.downlink.bottleneck = Some(bottleneck);
        Self {
            listener: network.listen(using(algorithm)),
            network,
            flows: Vec::new(),
            samples: Vec::new(),
        }
    }

    /// Sets the algorithm of the flows that are added from now on.
    pub fn switch_to(&mut self, algorithm: Congestion) {
        self.network.server.stack.close_listener(self.listener);
        self.listener = self.network.listen(using(algorithm));
    }

    pub fn add_flow(&mut self) {
        self.flows
            .push(self.network.establish(self.listener, Options::default()));
    }

    /// Runs one flow for `seconds`.
    pub fn run_alone(mut self, seconds: u64) -> Self {
        self.add_flow();
        (0..SAMPLES).for_each(|_| self.sample(Duration::from_secs(seconds) / SAMPLES));
        self
    }

    /// Starts a flow with each of `algorithms`, two seconds apart, and runs until `seconds`.
    pub fn run_together(mut self, algorithms: &[Congestion], seconds: usize) -> Self {
        for second in 0..seconds {
            if let Some(&algorithm) = algorithms.get(second / 2).filter(|_| second % 2 == 0) {
                self.switch_to(algorithm);
                self.add_flow();
            }
            self.sample(Duration::from_secs(1));
        }
        self
    }

    pub fn sample(&mut self, interval: Duration) {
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
    pub fn mean(&self, skipped: f64, of: impl Fn(&Sample) -> f64) -> f64 {
        let values: Vec<f64> = self
            .samples
            .iter()
            .filter(|sample| sample.time > skipped)
            .map(of)
            .collect();
        values.iter().sum::<f64>() / values.len() as f64
    }

    pub fn percent_retransmitted(&self, skipped: f64) -> f64 {
        100.0 * self.mean(skipped, |sample| sample.retransmitted as f64)
            / self.mean(skipped, |sample| sample.sent as f64)
    }

    pub fn series(&self, name: &str, of: impl Fn(&Sample) -> f64) -> Series {
        (
            name.into(),
            self.samples
                .iter()
                .map(|sample| (sample.time, of(sample)))
                .collect(),
        )
    }

    pub fn queue_millis(&self, skipped: f64) -> f64 {
        self.mean(skipped, |sample| sample.queue_millis)
    }

    /// Jain's index of fairness: 1 if the flows' goodputs are equal.
    pub fn jain(&self, skipped: f64) -> f64 {
        let shares = (0..self.flows.len()).map(|flow| self.mean(skipped, of_flow(flow)));
        let squares: f64 = shares.map(|share| share * share).sum();
        self.mean(skipped, goodput).powi(2) / (self.flows.len() as f64 * squares)
    }

    pub fn count(&self, counter: &str) -> f64 {
        self.network.server.counter(counter) as f64
    }

    pub fn timeouts(&self) -> f64 {
        self.count("tcp_timeouts")
    }
}

pub(super) fn using(algorithm: Congestion) -> Options {
    let mut options = Options::default();
    options.congestion = algorithm;
    options
}

pub(super) fn of_flow(flow: usize) -> impl Fn(&Sample) -> f64 {
    move |sample| sample.goodput.get(flow).copied().unwrap_or(0.0)
}

pub(super) fn goodput(sample: &Sample) -> f64 {
    sample.goodput.iter().sum()
}

pub(super) fn over_time(title: &'static str, quantity: &'static str, series: Vec<Series>) -> Plot {
    Plot {
        title,
        axes: ["seconds", quantity],
        series,
    }
}
