//! One ordinary axum program, on Eyot and on the Linux guest.

use super::footprint::{MAX_BOOTS, boot_size, compare_memory};
use super::rounds::alternate;
use super::workload::Workload;
use crate::guests::{App, Server};
use crate::load::Measurement;
use crate::options::Options;
use crate::peer::Peer::{self, Eyot, Linux};
use crate::report::Target::{AtMost, Times};
use crate::report::{Figure, Series};
use anyhow::Result;

const PEERS: [Peer; 2] = [Eyot, Linux];

fn workload() -> Workload {
    let mut workload = Workload::page();
    workload.setup.app = App::Axum;
    workload
}

pub fn page(options: &Options) -> Result<Vec<Figure>> {
    let series: Vec<Series> = workload().compare(options, &PEERS, Measurement::per_second);
    let figure = Figure::more("axum: 612-byte page, 64 connections", "requests/s", series);
    Ok(vec![figure.aim(Times(5.0, "linux"))])
}

pub fn footprint(options: &Options) -> Result<Vec<Figure>> {
    let [boot] = alternate(
        &options.chosen(&PEERS),
        options.rounds.min(MAX_BOOTS),
        |peer| {
            let server = Server::start(options, peer, workload().setup)?;
            Ok([server.first_reply.as_secs_f64() * 1e3])
        },
    );
    let [size] = alternate(&options.chosen(&PEERS), 1, |peer| {
        Ok([boot_size(peer, App::Axum)?])
    });
    let memory: Vec<Series> = compare_memory(options, &[Eyot], &workload());
    Ok(vec![
        Figure::less("axum: VM start to first reply", "ms", boot).aim(Times(25.0, "linux")),
        Figure::less("axum: image", "KiB", size).aim(AtMost(1536.0)),
        Figure::less(
            "axum: least memory that serves 64 connections",
            "MiB",
            memory,
        )
        .aim(AtMost(16.0)),
    ])
}
