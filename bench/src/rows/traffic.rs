//! The rows that put a server under load.

use super::alternate;
use super::work::Work;
use crate::guests::Peer::{self, Eyot, Linux, Smoltcp};
use crate::guests::{Lab, Server};
use crate::load::{Exchange, Load, Tally};
use crate::report::Target::{AtLeast, Times};
use crate::report::{Figure, Series};
use anyhow::Result;
use eyot_bench_peers::canned::PAGE;
use std::time::Duration;

const LOSSES: [f64; 3] = [0.5, 2.0, 5.0];

pub fn page(lab: &Lab) -> Result<Vec<Figure>> {
    let series: Vec<Series> = Work::page().compare(lab, &Peer::ALL, Tally::per_second);
    let figure = Figure::more("612-byte page, 64 connections", "requests/s", series);
    Ok(vec![
        figure.aim(Times(12.0, "linux")).aim(Times(1.0, "smoltcp")),
    ])
}

pub fn single(lab: &Lab) -> Result<Vec<Figure>> {
    let work = Work::new(Exchange::get(PAGE, false), 1);
    let [rate, median, mut tail] = work.contest(lab, &Peer::ALL, |tally| {
        [
            tally.per_second(),
            tally.latency_microseconds(50),
            tally.latency_microseconds(99),
        ]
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
    let server = Server::start(lab, Eyot, work.setup)?;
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
