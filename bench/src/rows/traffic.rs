//! The rows that put a server under load.

use super::alternate;
use crate::guests::Peer::{self, Eyot, Linux, Smoltcp};
use crate::guests::{App, Lab, Server, Setup};
use crate::load::{Exchange, Load, Tally};
use crate::profile;
use crate::report::Target::{AtLeast, Times};
use crate::report::{Figure, Series};
use anyhow::{Result, ensure};
use eyot_bench_peers::canned::{LARGE, PAGE};
use std::time::Duration;

/// Long enough for an emulator to translate the code, and for the first requests to be forgotten.
const WARM_UP: Duration = Duration::from_millis(500);
const LOSSES: [f64; 3] = [0.5, 2.0, 5.0];

pub struct Work {
    pub exchange: Exchange,
    pub connections: usize,
    pub setup: Setup,
    /// The percentage of frames lost each way.
    pub loss: f64,
}

impl Work {
    fn new(exchange: Exchange, connections: usize) -> Self {
        // A few sockets are still closing from the wait for the boot.
        Self {
            exchange,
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

    fn connect() -> Self {
        let mut work: Self = Self::new(Exchange::get(PAGE, true), 64);
        // smoltcp has no backlog: it resets a new connection if the old ones fill its sockets.
        work.setup.sockets *= 2;
        work
    }

    fn file() -> Self {
        Self::new(Exchange::get(LARGE, false), 4)
    }

    fn echo(length: usize) -> Self {
        Self {
            setup: Setup {
                app: App::Echo,
                ..Setup::HTTP
            },
            ..Self::new(Exchange::echo(length), 1)
        }
    }

    fn lossy(self, loss: f64) -> Self {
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
        let mut load: Load<'_> = Load::new(server.address, &self.exchange, self.connections)?;
        // A SYN that met a full queue comes again after a second.
        for _ in 0..10 {
            if load.run(WARM_UP)?.stalled == 0 {
                break;
            }
        }
        Ok(load)
    }

    pub fn measure(&self, load: &mut Load<'_>, length: Duration) -> Result<Tally> {
        let tally: Tally = load.run(length)?;
        ensure!(
            self.loss > 0.0 || tally.stalled == 0,
            "{} connections got no reply",
            tally.stalled
        );
        Ok(tally)
    }

    /// One round, on a fresh boot.
    pub fn round(&self, lab: &Lab, peer: Peer) -> Result<Tally> {
        let server: Server = Server::start(lab, peer, self.setup)?;
        let mut load: Load<'_> = self.warm_up(&server)?;
        if self.loss > 0.0 {
            server.network.loss(self.loss);
            // This lets congestion windows settle.
            load.run(WARM_UP)?;
        }
        let mut measure = || self.measure(&mut load, lab.options.length);
        match server.vm().filter(|_| lab.options.profile && peer == Eyot) {
            Some(vm) => profile::during(vm, self.setup.app, measure),
            None => measure(),
        }
    }

    fn compare(&self, lab: &Lab, peers: &[Peer], value: fn(&Tally) -> f64) -> Vec<Series> {
        let [series] = alternate(&lab.chosen(peers), lab.options.rounds, |peer| {
            Ok([value(&self.round(lab, peer)?)])
        });
        series
    }
}

pub fn page(lab: &Lab) -> Result<Vec<Figure>> {
    let series: Vec<Series> = Work::page().compare(lab, &Peer::ALL, Tally::per_second);
    let figure: Figure = Figure::more("612-byte page, 64 connections", "requests/s", series);
    Ok(vec![
        figure.aim(Times(12.0, "linux")).aim(Times(1.0, "smoltcp")),
    ])
}

pub fn single(lab: &Lab) -> Result<Vec<Figure>> {
    let work: Work = Work::new(Exchange::get(PAGE, false), 1);
    let [rate, median, mut tail] = alternate(&lab.chosen(&Peer::ALL), lab.options.rounds, |peer| {
        let tally: Tally = work.round(lab, peer)?;
        Ok([
            tally.per_second(),
            tally.latency_microseconds(50),
            tally.latency_microseconds(99),
        ])
    });
    let linux = median.iter().filter(|series| series.name == Linux.name());
    tail.extend(linux.map(|series| Series::new("linux's median", series.samples.clone())));
    Ok(vec![
        Figure::more("612-byte page, one connection", "requests/s", rate).aim(Times(8.0, "linux")),
        Figure::less("The same: median latency", "µs", median),
        Figure::less("The same: p99 latency", "µs", tail).aim(Times(1.0, "linux's median")),
    ])
}

pub fn connect(lab: &Lab) -> Result<Vec<Figure>> {
    let series: Vec<Series> = Work::connect().compare(lab, &Peer::ALL, Tally::per_second);
    Ok(vec![
        Figure::more("A new connection per request", "requests/s", series).aim(Times(8.0, "linux")),
    ])
}

pub fn steady(lab: &Lab) -> Result<Vec<Figure>> {
    let (work, length): (Work, Duration) = (Work::connect(), lab.options.steady_length);
    let server: Server = Server::start(lab, Eyot, work.setup)?;
    let mut load: Load<'_> = work.warm_up(&server)?;
    let [runs] = alternate(&[Eyot], 4, |_| {
        Ok([work.measure(&mut load, length)?.per_second()])
    });
    let slowest: Option<f64> = runs[0]
        .range()
        .zip(runs[0].samples.first())
        .map(|((least, _), first)| 100.0 * least / first);
    let title: String = format!(
        "A new connection per request, four runs of {} s on one boot",
        length.as_secs()
    );
    Ok(vec![
        Figure::more(&title, "requests/s", runs),
        Figure::more(
            "The same: the slowest run against the first",
            "%",
            vec![Series::new("eyot", slowest)],
        )
        .aim(AtLeast(90.0)),
    ])
}

pub fn file(lab: &Lab) -> Result<Vec<Figure>> {
    let series: Vec<Series> = Work::file().compare(lab, &Peer::ALL, Tally::mebibytes_per_second);
    Ok(vec![
        Figure::more("1 MiB file, 4 connections", "MiB/s", series).aim(Times(2.0, "linux")),
    ])
}

pub fn echo_bulk(lab: &Lab) -> Result<Vec<Figure>> {
    let series: Vec<Series> =
        Work::echo(16 << 20).compare(lab, &[Eyot, Linux], Tally::mebibytes_per_second);
    Ok(vec![
        Figure::more("Bulk echo", "MiB/s", series).aim(Times(2.0, "linux")),
    ])
}

pub fn echo_trip(lab: &Lab) -> Result<Vec<Figure>> {
    let series: Vec<Series> = Work::echo(64).compare(lab, &[Eyot, Linux], Tally::per_second);
    Ok(vec![
        Figure::more("64-byte echo", "round trips/s", series).aim(Times(5.0, "linux")),
    ])
}

pub fn loss_file(lab: &Lab) -> Result<Vec<Figure>> {
    let figure = |loss: f64| -> Figure {
        let series: Vec<Series> = Work::file().lossy(loss).compare(
            lab,
            &[Eyot, Linux, Smoltcp],
            Tally::mebibytes_per_second,
        );
        Figure::more(
            &format!("1 MiB file at {loss}% loss each way"),
            "MiB/s",
            series,
        )
        .aim(Times(1.0, "linux"))
    };
    Ok(LOSSES.map(figure).into())
}

pub fn loss_page(lab: &Lab) -> Result<Vec<Figure>> {
    let tail = |tally: &Tally| -> f64 { tally.latency_microseconds(99) / 1e3 };
    let figure = |loss: f64| -> Figure {
        let series: Vec<Series> = Work::page().lossy(loss).compare(lab, &[Eyot, Linux], tail);
        Figure::less(
            &format!("612-byte page at {loss}% loss each way: p99 latency"),
            "ms",
            series,
        )
        .aim(Times(1.0, "linux"))
    };
    Ok(LOSSES.map(figure).into())
}
