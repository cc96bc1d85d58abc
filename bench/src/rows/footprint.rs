//! What a guest costs: time to boot, size, memory, and processor time when idle.

use super::rounds::alternate;
use super::workload::Workload;
use crate::guests::{self, App, Server, Setup};
use crate::options::Options;
use crate::peer::Peer::{self, Eyot, Linux, Smoltcp};
use crate::report::Target::{AtMost, Times};
use crate::report::{Figure, Series};
use anyhow::{Context, Result};
use eyot_bench_peers::canned::File;
use eyot_tests::Scratch;
use std::time::{Duration, Instant};
use std::{fs, thread};

const IDLE_LENGTH: Duration = Duration::from_secs(5);
/// Boot times vary little, and Linux takes seconds.
pub const MAX_BOOTS: u32 = 5;

pub fn boot(options: &Options) -> Result<Vec<Figure>> {
    let milliseconds = |server: &Server| -> f64 { server.first_reply.as_secs_f64() * 1e3 };
    let mut kernel_times: Vec<f64> = Vec::new();
    let [fixed] = alternate(
        &options.chosen(&[Eyot, Linux, Smoltcp]),
        options.rounds.min(MAX_BOOTS),
        |peer| {
            let server = Server::start(options, peer, Setup::HTTP)?;
            if peer == Eyot {
                kernel_times.push(logged_start(&server)?);
            }
            Ok([milliseconds(&server)])
        },
    );
    let [leased] = alternate(&options.chosen(&[Eyot]), options.rounds, |peer| {
        Ok([milliseconds(&Server::start(
            options,
            peer,
            Setup {
                dhcp: true,
                ..Setup::HTTP
            },
        )?)])
    });
    Ok(vec![
        Figure::less("VM start to first reply", "ms", fixed)
            .aim(Times(25.0, "linux"))
            .aim(Times(1.0, "smoltcp")),
        Figure::less(
            "Of which, from the kernel's entry to listening",
            "ms",
            vec![Series::new("eyot", kernel_times)],
        )
        .aim(AtMost(15.0)),
        Figure::less("VM start to first reply, with DHCP", "ms", leased),
    ])
}

fn logged_start(server: &Server) -> Result<f64> {
    let line: String = server.process().wait_for("started in ");
    let microseconds: Option<f64> = line.split(' ').find_map(|word| word.parse().ok());
    Ok(microseconds.with_context(|| format!("no time in {line:?}"))? / 1e3)
}

pub fn size(options: &Options) -> Result<Vec<Figure>> {
    let [http] = alternate(&options.chosen(&[Eyot, Linux, Smoltcp]), 1, |peer| {
        let site: usize = File::all().map(|file| file.length).sum();
        Ok([match peer {
            Eyot => eyot_image_size(App::Http)?,
            Linux => boot_size(peer, App::Http)? - site as f64 / 1024.0,
            _ => boot_size(peer, App::Http)?,
        }])
    });
    let [echo] = alternate(&options.chosen(&[Eyot]), 1, |_| {
        Ok([eyot_image_size(App::Echo)?])
    });
    Ok(vec![
        Figure::less("HTTP image without a site", "KiB", http).aim(AtMost(508.0)),
        Figure::less("Echo image", "KiB", echo).aim(AtMost(456.0)),
    ])
}

/// The KiB of a built-in app whose site is one empty page.
pub fn eyot_image_size(app: App) -> Result<f64> {
    let folder = Scratch::new();
    folder.write("site/index.html", "");
    guests::eyot_image(app, &folder.join("site"), &folder.join("image"));
    Ok(fs::metadata(folder.join("image"))?.len() as f64 / 1024.0)
}

/// The KiB of the files that make up a guest.
pub fn boot_size(peer: Peer, app: App) -> Result<f64> {
    let lengths = guests::boot_files(peer, app)
        .into_iter()
        .map(|file| Ok(fs::metadata(file)?.len()));
    Ok(lengths.sum::<Result<u64>>()? as f64 / 1024.0)
}

pub fn memory(options: &Options) -> Result<Vec<Figure>> {
    let series: Vec<Series> = compare_memory(options, &[Eyot, Linux], &Workload::page());
    Ok(vec![
        Figure::less("Least memory that serves 64 connections", "MiB", series).aim(AtMost(8.0)),
    ])
}

/// The least memory in which each of `peers` completes a round of `workload`.
pub fn compare_memory(options: &Options, peers: &[Peer], workload: &Workload) -> Vec<Series> {
    let [series] = alternate(&options.chosen(peers), 1, |peer| {
        Ok([least_memory(options, peer, workload.setup, |server| {
            workload.round(options, peer, server).map(drop)
        })?])
    });
    series
}

/// The least memory, in MiB, in which `load` succeeds against `peer`.
pub fn least_memory(
    options: &Options,
    peer: Peer,
    setup: Setup,
    load: impl Fn(&Server) -> Result<()>,
) -> Result<f64> {
    let sizes: &[u32] = match peer {
        Eyot => &[32, 24, 16, 12, 8, 7, 6, 5, 4, 3],
        _ => &[256, 128, 96, 80, 64, 48],
    };
    let enough = sizes.iter().take_while(|&&mebibytes| {
        Server::start(options, peer, Setup { mebibytes, ..setup })
            .and_then(|server| load(&server))
            .inspect_err(|error| eprintln!("{:>16} in {mebibytes} MiB: {error:#}", peer.name()))
            .is_ok()
    });
    Ok(f64::from(
        *enough.last().context("it did not serve in any size")?,
    ))
}

pub fn idle(options: &Options) -> Result<Vec<Figure>> {
    let [series] = alternate(&options.chosen(&[Eyot, Linux]), 1, |peer| {
        let setup = Setup {
            precise_timers: true,
            ..Setup::HTTP
        };
        let server = Server::start(options, peer, setup)?;
        thread::sleep(Duration::from_secs(1));
        let (start, before): (Instant, Duration) = (Instant::now(), server.process().cpu_time());
        thread::sleep(IDLE_LENGTH.max(options.length));
        Ok([100.0 * (server.process().cpu_time() - before).div_duration_f64(start.elapsed())])
    });
    Ok(vec![
        Figure::less("Idle guest", "% of a core", series).aim(AtMost(1.0)),
    ])
}
