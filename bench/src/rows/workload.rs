//! A load, and the rounds in which servers take turns under it.

use super::rounds::alternate;
use crate::guests::{App, Server, Setup};
use crate::load::{Exchange, Load, Measurement};
use crate::options::Options;
use crate::peer::Peer::{self, Linux};
use crate::profile;
use crate::report::Series;
use anyhow::{Result, ensure};
use eyot_bench_peers::canned::{LARGE, PAGE, SITE};
use std::time::Duration;

/// Under loss a round is this many times as long, to take in several timeouts, and there are as
/// many times fewer.
const LOSSY_ROUND_FACTOR: u32 = 3;
/// Long enough for an emulator to translate the code, and for the first requests to be forgotten.
pub const WARM_UP: Duration = Duration::from_millis(500);

pub struct Workload {
    pub exchanges: Vec<Exchange>,
    pub connections: usize,
    pub setup: Setup,
    /// The percentage of frames lost each way.
    pub loss: f64,
}

impl Workload {
    pub fn new(exchange: Exchange, connections: usize) -> Self {
        // A few sockets are still closing from the wait for the boot.
        Self {
            exchanges: vec![exchange],
            connections,
            setup: Setup {
                sockets: connections + 2,
                ..Setup::HTTP
            },
            loss: 0.0,
        }
    }

    pub fn page() -> Self {
        Self::new(Exchange::get(PAGE, false), 64)
    }

    pub fn connect() -> Self {
        let mut workload = Self::new(Exchange::get(PAGE, true), 64);
        // smoltcp has no backlog: it resets a new connection if the old ones fill its sockets.
        workload.setup.sockets *= 2;
        workload
    }

    pub fn file() -> Self {
        Self::new(Exchange::get(LARGE, false), 4)
    }

    /// A browser opens six connections to one host.
    pub fn site() -> Self {
        Self {
            exchanges: SITE.map(|file| Exchange::get(file, false)).into(),
            ..Self::new(Exchange::get(PAGE, false), 6)
        }
    }

    pub fn echo(length: usize) -> Self {
        Self {
            setup: Setup {
                app: App::Echo,
                ..Setup::HTTP
            },
            ..Self::new(Exchange::echo(length), 1)
        }
    }

    pub fn lossy(self, loss: f64) -> Self {
        Self {
            loss,
            setup: Setup {
                segmentation: false,
                ..self.setup
            },
            ..self
        }
    }

    pub fn warm_up(&self, server: &Server) -> Result<Load<'_>> {
        let mut load: Load<'_> = Load::new(server.address, &self.exchanges, self.connections)?;
        // A SYN that met a full queue comes again after a second.
        for _ in 0..10 {
            if load.run(WARM_UP)?.unanswered == 0 {
                break;
            }
        }
        Ok(load)
    }

    pub fn measure(&self, load: &mut Load<'_>, length: Duration) -> Result<Measurement> {
        let measurement: Measurement = load.run(length)?;
        ensure!(
            self.loss > 0.0 || measurement.unanswered == 0,
            "{} connections got no reply",
            measurement.unanswered
        );
        Ok(measurement)
    }

    /// One round on a server that is running.
    pub fn round(&self, options: &Options, peer: Peer, server: &Server) -> Result<Measurement> {
        let mut load: Load<'_> = self.warm_up(server)?;
        if self.loss > 0.0 {
            server.network.loss(self.loss);
            // This lets congestion windows settle.
            load.run(WARM_UP)?;
        }
        let measure = || self.measure(&mut load, options.length * self.round_factor());
        let measurement: Result<Measurement> =
            profile::if_asked(options, peer, server, self.setup.app, measure);
        if self.loss > 0.0 {
            server.network.end_loss();
        }
        measurement
    }

    fn round_factor(&self) -> u32 {
        if self.loss > 0.0 {
            LOSSY_ROUND_FACTOR
        } else {
            1
        }
    }

    /// Every round, for the figures that `values` takes from each.
    pub fn run_rounds<const N: usize>(
        &self,
        options: &Options,
        peers: &[Peer],
        values: impl Fn(&Measurement) -> [f64; N],
    ) -> [Vec<Series>; N] {
        let rounds: u32 = options.rounds.div_ceil(self.round_factor());
        self.take_turns(options, peers, rounds, |peer, server| {
            Ok(values(&self.round(options, peer, server)?))
        })
    }

    /// A turn is on a fresh boot. Linux alone, which is slow to boot and to warm up, is paused
    /// between its turns instead.
    pub fn take_turns<const N: usize>(
        &self,
        options: &Options,
        peers: &[Peer],
        rounds: u32,
        turn: impl Fn(Peer, &Server) -> Result<[f64; N]>,
    ) -> [Vec<Series>; N] {
        let mut paused: Option<Server> = None;
        alternate(&options.chosen(peers), rounds, |peer| {
            let server: Server = match paused.take_if(|_| peer == Linux) {
                Some(server) => server,
                None => Server::start(options, peer, self.setup)?,
            };
            server.resume();
            let values: [f64; N] = turn(peer, &server)?;
            if peer == Linux {
                // It has connections to close first.
                std::thread::sleep(WARM_UP / 2);
                server.pause();
                paused = Some(server);
            }
            Ok(values)
        })
    }

    pub fn compare(
        &self,
        options: &Options,
        peers: &[Peer],
        value: fn(&Measurement) -> f64,
    ) -> Vec<Series> {
        let [series] = self.run_rounds(options, peers, |measurement| [value(measurement)]);
        series
    }
}
