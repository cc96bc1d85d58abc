//! The rows that put a server under load.

use super::rounds::alternate;
use super::workload::Workload;
use crate::guests::Server;
use crate::load::{Exchange, Load, Measurement};
use crate::options::Options;
use crate::peer::Peer::{self, Eyot, Host, Linux, Smoltcp};
use crate::report::Target::{AtLeast, Times};
use crate::report::{Figure, Series};
use anyhow::Result;
use eyot_bench_peers::canned::{PAGE, SITE};
use std::time::Duration;

const LOSSES: [f64; 3] = [0.5, 2.0, 5.0];

pub fn page(options: &Options) -> Result<Vec<Figure>> {
    let series: Vec<Series> =
        Workload::page().compare(options, &Peer::ALL, Measurement::per_second);
    let figure = Figure::more("612-byte page, 64 connections", "requests/s", series);
    Ok(vec![
        figure.aim(Times(12.0, "linux")).aim(Times(1.1, "smoltcp")),
    ])
}

pub fn single(options: &Options) -> Result<Vec<Figure>> {
    let workload = Workload::new(Exchange::get(PAGE, false), 1);
    let [rate, median, mut tail] = workload.run_rounds(options, &Peer::ALL, |measurement| {
        [
            measurement.per_second(),
            measurement.latency_microseconds(50.0),
            measurement.latency_microseconds(99.0),
        ]
    });
    let linux = median.iter().filter(|series| series.name == Linux.name());
    tail.extend(linux.map(|series| Series::new("linux's median", series.samples.clone())));
    Ok(vec![
        Figure::more("612-byte page, one connection", "requests/s", rate)
            .aim(Times(8.0, "linux"))
            .aim(Times(0.95, "smoltcp")),
        Figure::less("The same: median latency", "µs", median),
        Figure::less("The same: p99 latency", "µs", tail).aim(Times(1.0, "linux's median")),
    ])
}

pub fn connect(options: &Options) -> Result<Vec<Figure>> {
    let series: Vec<Series> =
        Workload::connect().compare(options, &Peer::ALL, Measurement::per_second);
    Ok(vec![
        Figure::more("A new connection per request", "requests/s", series).aim(Times(8.0, "linux")),
    ])
}

pub fn steady(options: &Options) -> Result<Vec<Figure>> {
    let (workload, length): (Workload, Duration) = (Workload::connect(), options.steady_length);
    let server = Server::start(options, Eyot, workload.setup)?;
    let mut load: Load<'_> = workload.warm_up(&server)?;
    let [runs] = alternate(&[Eyot], 4, |_| {
        Ok([workload.measure(&mut load, length)?.per_second()])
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

pub fn file(options: &Options) -> Result<Vec<Figure>> {
    let series: Vec<Series> =
        Workload::file().compare(options, &Peer::ALL, Measurement::mebibytes_per_second);
    Ok(vec![
        Figure::more("1 MiB file, 4 connections", "MiB/s", series).aim(Times(2.0, "linux")),
    ])
}

pub fn site(options: &Options) -> Result<Vec<Figure>> {
    let pages = |measurement: &Measurement| -> f64 { measurement.per_second() / SITE.len() as f64 };
    let series: Vec<Series> = Workload::site().compare(options, &[Eyot, Linux, Host], pages);
    Ok(vec![Figure::more(
        "A real page with its 13 other files, 6 connections",
        "pages/s",
        series,
    )])
}

pub fn echo_bulk(options: &Options) -> Result<Vec<Figure>> {
    let series: Vec<Series> = Workload::echo(16 << 20).compare(
        options,
        &[Eyot, Linux],
        Measurement::mebibytes_per_second,
    );
    Ok(vec![
        Figure::more("Bulk echo", "MiB/s", series).aim(Times(2.0, "linux")),
    ])
}

pub fn echo_trip(options: &Options) -> Result<Vec<Figure>> {
    let series: Vec<Series> =
        Workload::echo(64).compare(options, &[Eyot, Linux], Measurement::per_second);
    Ok(vec![
        Figure::more("64-byte echo", "round trips/s", series).aim(Times(6.0, "linux")),
    ])
}

pub fn loss_file(options: &Options) -> Result<Vec<Figure>> {
    let figure = |loss: f64| -> Figure {
        let series: Vec<Series> = Workload::file().lossy(loss).compare(
            options,
            &[Eyot, Linux, Smoltcp],
            Measurement::mebibytes_per_second,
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

pub fn loss_page(options: &Options) -> Result<Vec<Figure>> {
    let tail = |measurement: &Measurement| -> f64 { measurement.latency_microseconds(99.0) / 1e3 };
    let figure = |loss: f64| -> Figure {
        let series: Vec<Series> =
            Workload::page()
                .lossy(loss)
                .compare(options, &[Eyot, Linux], tail);
        Figure::less(
            &format!("612-byte page at {loss}% loss each way: p99 latency"),
            "ms",
            series,
        )
        .aim(Times(1.0, "linux"))
    };
    Ok(LOSSES.map(figure).into())
}
