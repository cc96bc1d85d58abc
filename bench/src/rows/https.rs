//! The HTTPS image, and nginx with OpenSSL on the Linux guest.

use super::footprint::{eyot_image_size, least_memory};
use super::rounds::alternate;
use super::workload::Workload;
use crate::guests::{App, Server, Setup};
use crate::h2load::{H2load, Protocol, Round};
use crate::options::Options;
use crate::peer::Peer::{Eyot, Linux};
use crate::profile;
use crate::report::Target::{AtMost, Times};
use crate::report::{Figure, Series};
use anyhow::Result;
use eyot_bench_peers::canned::{LARGE, PAGE};

/// Each round pays for its handshakes first, so rounds are this many times as long and as few.
const ROUND_FACTOR: u32 = 3;

const SETUP: Setup = Setup {
    app: App::Https,
    // A boot is over when plain HTTP serves the page.
    settings: "tls.redirect=off",
    ..Setup::HTTP
};

const PAGES: H2load = H2load {
    file: PAGE,
    connections: 64,
    protocol: Protocol::KeepAlive,
    // With one group, both servers do the same work.
    groups: "X25519",
};

/// The faster cipher for both servers. Emulated AES is slow, whether by instructions or without.
fn cipher(options: &Options) -> &'static str {
    if options.kvm {
        "TLS_AES_128_GCM_SHA256"
    } else {
        "TLS_CHACHA20_POLY1305_SHA256"
    }
}

fn rate(options: &Options, load: H2load, server: &Server) -> Result<f64> {
    load.run(Round {
        server: server.address.ip(),
        cipher: cipher(options),
        length: options.length * ROUND_FACTOR,
    })
}

fn compare(options: &Options, load: H2load) -> Vec<Series> {
    let workload = Workload {
        setup: SETUP,
        ..Workload::page()
    };
    let rounds: u32 = options.rounds.div_ceil(ROUND_FACTOR);
    let [series] = workload.take_turns(options, &[Eyot, Linux], rounds, |peer, server| {
        let measure = || rate(options, load, server);
        Ok([profile::if_asked(
            options,
            peer,
            server,
            App::Https,
            measure,
        )?])
    });
    series
}

pub fn handshakes(options: &Options) -> Result<Vec<Figure>> {
    let load = H2load {
        connections: 8,
        protocol: Protocol::Close,
        ..PAGES
    };
    let title: &str = "HTTPS: a full handshake per request";
    let figure = Figure::more(title, "handshakes/s", compare(options, load));
    // Of these, nginx takes the first, and rustls asks for P-384.
    let groups: &str = "X25519:P-256:P-384:P-521";
    let title: &str = "The same, with the client's default groups";
    Ok(vec![
        figure.aim(Times(5.0, "linux")),
        Figure::more(
            title,
            "handshakes/s",
            compare(options, H2load { groups, ..load }),
        ),
    ])
}

pub fn page(options: &Options) -> Result<Vec<Figure>> {
    let title: &str = "HTTPS: 612-byte page, 64 connections";
    let figure = Figure::more(title, "requests/s", compare(options, PAGES));
    Ok(vec![figure.aim(Times(5.0, "linux"))])
}

pub fn http2(options: &Options) -> Result<Vec<Figure>> {
    let load = H2load {
        connections: 8,
        protocol: Protocol::Http2 { streams: 8 },
        ..PAGES
    };
    let title: &str = "HTTP/2: 612-byte page, 8 connections of 8 streams";
    let figure = Figure::more(title, "requests/s", compare(options, load));
    Ok(vec![figure.aim(Times(3.0, "linux"))])
}

pub fn file(options: &Options) -> Result<Vec<Figure>> {
    let load = H2load {
        file: LARGE,
        connections: 4,
        ..PAGES
    };
    let title: &str = "HTTPS: 1 MiB file, 4 connections";
    let figure = Figure::more(title, "MiB/s", compare(options, load));
    Ok(vec![figure.aim(Times(1.5, "linux"))])
}

pub fn footprint(options: &Options) -> Result<Vec<Figure>> {
    let [size, memory] = alternate(&options.chosen(&[Eyot]), 1, |peer| {
        let memory: f64 = least_memory(options, peer, SETUP, |server| {
            rate(options, PAGES, server).map(drop)
        })?;
        Ok([eyot_image_size(App::Https)?, memory])
    });
    let title: &str = "HTTPS: least memory that serves 64 connections";
    Ok(vec![
        Figure::less("HTTPS image without a site", "KiB", size).aim(AtMost(4096.0)),
        Figure::less(title, "MiB", memory).aim(AtMost(16.0)),
    ])
}
