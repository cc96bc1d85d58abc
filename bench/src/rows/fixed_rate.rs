//! What a steady load costs the host, and how long its requests take.

use super::workload::{WARM_UP, Workload};
use crate::guests::Server;
use crate::load::{Load, Measurement};
use crate::options::Options;
use crate::peer::Peer::{Eyot, Linux};
use crate::report::Target::Times;
use crate::report::{Figure, Series};
use anyhow::Result;
use std::time::Duration;

const RATES: [u32; 3] = [100, 1000, 5000];
const PERCENTILES: [f64; 3] = [50.0, 99.0, 99.9];
/// A round is this many times as long, so that its tail has samples, and there are as many times
/// fewer.
const ROUND_FACTOR: u32 = 3;

pub fn fixed_rate(options: &Options) -> Result<Vec<Figure>> {
    Ok(RATES
        .into_iter()
        .flat_map(|rate| figures(options, rate))
        .collect())
}

fn figures(options: &Options, rate: u32) -> Vec<Figure> {
    let mut workload = Workload::page();
    workload.setup.precise_timers = true;
    let rounds: u32 = options.rounds.div_ceil(ROUND_FACTOR);
    let run = |workload: &Workload, peers| -> [Vec<Series>; 5] {
        workload.take_turns(options, peers, rounds, |_, server| {
            turn(workload, server, rate, options.length * ROUND_FACTOR)
        })
    };
    let mut all: [Vec<Series>; 5] = run(&workload, &[Eyot, Linux][..]);
    workload.setup.settings = "busy_poll=on";
    for (series, polling) in all.iter_mut().zip(run(&workload, &[Eyot][..])) {
        let name: &str = "eyot, busy_poll";
        series.extend(polling.into_iter().map(|series| Series { name, ..series }));
    }
    let [cpu, answered, latencies @ ..] = all;
    let title: String = format!("{rate} requests/s: host CPU for each");
    let mut figures: Vec<Figure> = vec![
        Figure::less(&title, "µs", cpu).aim(Times(5.0, "linux")),
        Figure::more("The same: answered", "requests/s", answered),
    ];
    for (percentile, series) in PERCENTILES.into_iter().zip(latencies) {
        let title: String = format!("The same: p{percentile} latency");
        figures.push(Figure::less(&title, "µs", series));
    }
    figures
}

/// The VMM's processor time for each reply, the rate of replies, and the latencies.
fn turn(workload: &Workload, server: &Server, rate: u32, length: Duration) -> Result<[f64; 5]> {
    let mut load: Load<'_> = workload.warm_up(server)?;
    load.fix_rate(rate)?;
    load.run(WARM_UP)?;
    let before: Duration = server.process().cpu_time();
    let measurement: Measurement = load.run(length)?;
    let spent: Duration = server.process().cpu_time() - before;
    let [median, p99, p999] = PERCENTILES.map(|rank| measurement.latency_microseconds(rank));
    let cpu: f64 = spent.as_secs_f64() * 1e6 / measurement.replies as f64;
    Ok([cpu, measurement.per_second(), median, p99, p999])
}
