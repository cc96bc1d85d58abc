//! One client on a long path, with each congestion control algorithm beside Linux's.

use super::rounds::alternate;
use crate::guests::{Server, Setup};
use crate::load::{Download, Exchange};
use crate::options::Options;
use crate::peer::Peer;
use crate::report::{Figure, Series, Target};
use anyhow::{Context, Result};
use eyot_bench_peers::canned::LARGE;
use eyot_tests::{Direction, LongPath, Relay, sh};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

/// As both Linux and `tcp.congestion` spell them.
const ALGORITHMS: [&str; 2] = ["cubic", "bbr"];
const FETCH_BYTES: usize = 100_000;
const FETCHES: usize = 3;
/// The round trips at the start of a download that are not measured, which cover slow start.
const WARM_UP_RTTS: u32 = 15;
/// Data held up by the losses that end slow start would otherwise count towards the measurement.
const MIN_WARM_UP: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(60);

pub struct Scenario {
    path: LongPath,
    /// A round is this many times as long as `--seconds`.
    length_factor: u32,
    /// There are this many times fewer rounds than `--rounds`.
    rounds_divisor: u32,
    /// An algorithm, and the least ratio of its goodput to Linux's.
    target: Option<(&'static str, f64)>,
}

pub const LOSSY: Scenario = Scenario {
    target: Some(("bbr", 0.9)),
    ..Scenario::new(path(20.0, 60, 60, 1.0), 4, 3)
};
pub const FAST: Scenario = Scenario::new(path(100.0, 20, 20, 0.0), 2, 3);
pub const DEEP: Scenario = Scenario::new(path(5.0, 200, 1000, 0.0), 12, 9);

const fn path(megabits_per_second: f64, rtt_ms: u64, buffer_ms: u64, loss: f64) -> LongPath {
    LongPath {
        megabits_per_second,
        rtt: Duration::from_millis(rtt_ms),
        buffer: Duration::from_millis(buffer_ms),
        loss,
    }
}

impl Scenario {
    const fn new(path: LongPath, length_factor: u32, rounds_divisor: u32) -> Self {
        Self {
            path,
            length_factor,
            rounds_divisor,
            target: None,
        }
    }

    pub fn figures(&self, options: &Options) -> Vec<Figure> {
        let mut figures: Vec<Figure> = Vec::new();
        for algorithm in ALGORITHMS {
            let [goodput, delay, fetch] = self.run_rounds(options, algorithm);
            let mut goodput = Figure::more(&self.title(algorithm, "goodput"), "Mbit/s", goodput);
            if let Some((_, ratio)) = self.target.filter(|&(name, _)| name == algorithm) {
                goodput = goodput.aim(Target::Times(ratio, Peer::Linux.name()));
            }
            figures.extend([
                goodput,
                Figure::less(&self.title(algorithm, "queueing delay"), "ms", delay),
                Figure::less(&self.title(algorithm, "100 KB"), "ms", fetch),
            ]);
        }
        figures
    }

    fn title(&self, algorithm: &str, quantity: &str) -> String {
        format!(
            "{} Mbit/s, {} ms, {}% loss, {}: {quantity}",
            self.path.megabits_per_second,
            self.path.rtt.as_millis(),
            self.path.loss,
            algorithm.to_uppercase()
        )
    }

    fn run_rounds(&self, options: &Options, algorithm: &'static str) -> [Vec<Series>; 3] {
        let peers: Vec<Peer> = options.chosen(&[Peer::Eyot, Peer::Linux]);
        eprintln!("{algorithm:>12}");
        let mut turns: usize = 0;
        alternate(
            &peers,
            options.rounds.div_ceil(self.rounds_divisor),
            |peer| {
                let round: usize = turns / peers.len();
                turns += 1;
                let setup = Setup {
                    precise_timers: true,
                    path: Some((self.path, round as u64)),
                    congestion: Some(algorithm),
                    ..Setup::HTTP
                };
                self.measure(&Server::start(options, peer, setup)?, options.length)
            },
        )
    }

    /// The goodput, the queueing delay and the time to fetch.
    fn measure(&self, server: &Server, length: Duration) -> Result<[f64; 3]> {
        let relay: &Relay = server.relay.as_ref().context("the server has no relay")?;
        // Recovery needs a receive window of several BDPs, which autotuning is slow to reach.
        sh("echo 4096 8388608 16777216 > /proc/sys/net/ipv4/tcp_rmem");
        // These come first, while the server has learnt nothing of the path but its RTT.
        let fetch: f64 = median_fetch_milliseconds(server.address)?;
        let exchange = Exchange::get(LARGE, false);
        let mut download: Download<'_> = Download::start(connect(server.address)?, &exchange)?;
        download.run(MIN_WARM_UP.max(self.path.rtt * WARM_UP_RTTS))?;
        relay.take_counts(Direction::FromGuest);
        let goodput: f64 = download.run(length * self.length_factor)?;
        let delay: Duration = relay
            .take_counts(Direction::FromGuest)
            .mean_queueing_delay();
        Ok([goodput, delay.as_secs_f64() * 1e3, fetch])
    }
}

/// From the SYN of a new connection to the last byte.
fn median_fetch_milliseconds(server: SocketAddr) -> Result<f64> {
    let exchange = Exchange::get_range(LARGE, FETCH_BYTES);
    let mut times: [Duration; FETCHES] = Default::default();
    for time in &mut times {
        let start = Instant::now();
        exchange.make(&connect(server)?)?;
        *time = start.elapsed();
    }
    times.sort_unstable();
    Ok(times[FETCHES / 2].as_secs_f64() * 1e3)
}

fn connect(server: SocketAddr) -> Result<TcpStream> {
    let stream = TcpStream::connect_timeout(&server, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    Ok(stream)
}
