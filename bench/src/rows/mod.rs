//! What is measured, and the targets.

mod axum;
mod fixed_rate;
mod footprint;
mod https;
mod idle_connections;
mod instructions;
mod long_path;
mod rounds;
mod traffic;
mod workload;

use crate::options::Options;
use crate::report::Figure;
use anyhow::Result;

pub struct Row {
    pub name: &'static str,
    pub help: &'static str,
    pub measure: fn(&Options) -> Result<Vec<Figure>>,
}

const fn row(
    name: &'static str,
    help: &'static str,
    measure: fn(&Options) -> Result<Vec<Figure>>,
) -> Row {
    Row {
        name,
        help,
        measure,
    }
}

pub static ROWS: [Row; 27] = [
    row("page", "A 612-byte page on 64 connections", traffic::page),
    row("single", "The same on one connection", traffic::single),
    row(
        "connect",
        "A new connection for each request",
        traffic::connect,
    ),
    row(
        "steady",
        "The same, four times on one boot",
        traffic::steady,
    ),
    row("file", "A 1 MiB file on 4 connections", traffic::file),
    row("site", "A real page's mix of files", traffic::site),
    row(
        "rate",
        "Host CPU and latency at fixed rates",
        fixed_rate::fixed_rate,
    ),
    row("echo-bulk", "Bulk echo", traffic::echo_bulk),
    row("echo-trip", "64-byte echo round trips", traffic::echo_trip),
    row(
        "loss-file",
        "Downloads at 0.5%, 2% and 5% loss",
        traffic::loss_file,
    ),
    row(
        "loss-page",
        "The page's p99 at those losses",
        traffic::loss_page,
    ),
    row("path-lossy", "20 Mbit/s, 60 ms, 1% loss", |options| {
        Ok(long_path::LOSSY.figures(options))
    }),
    row("path-fast", "100 Mbit/s, 20 ms", |options| {
        Ok(long_path::FAST.figures(options))
    }),
    row("path-deep", "5 Mbit/s, 200 ms, a deep buffer", |options| {
        Ok(long_path::DEEP.figures(options))
    }),
    row(
        "boot",
        "From starting the VM to its first reply",
        footprint::boot,
    ),
    row("size", "The image without a site", footprint::size),
    row(
        "memory",
        "The least memory that serves 64 connections",
        footprint::memory,
    ),
    row(
        "axum",
        "An ordinary axum program on 64 connections",
        axum::page,
    ),
    row(
        "axum-boot",
        "Its time to a first reply, size and least memory",
        axum::footprint,
    ),
    row(
        "tls-connect",
        "A full TLS handshake for each request",
        https::handshakes,
    ),
    row(
        "tls-page",
        "The page over TLS, on 64 connections",
        https::page,
    ),
    row("tls-http2", "The same by HTTP/2", https::http2),
    row("tls-file", "The 1 MiB file over TLS", https::file),
    row(
        "tls-size",
        "The HTTPS image and its least memory",
        https::footprint,
    ),
    row(
        "crowd",
        "1,000,000 idle connections in 1 GiB",
        idle_connections::idle_connections,
    ),
    row(
        "idle",
        "An idle guest's share of a host core",
        footprint::idle,
    ),
    row(
        "instructions",
        "eyot-net and smoltcp under callgrind",
        instructions::instructions,
    ),
];
