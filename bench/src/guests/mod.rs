//! The servers under test: making them, and starting each in a network namespace of its own.

mod linux;
mod programs;
mod server;

pub use programs::{eyot_image, peer_program, symbols};
pub use server::{App, Server, Setup};

use crate::options::Options;
use anyhow::{Result, anyhow};
use eyot_bench_peers::canned::{LARGE, PAGE};
use eyot_tests::Skip;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    Eyot,
    Linux,
    Smoltcp,
    /// nginx on the host, over loopback: a reference, and no guest.
    Host,
}

impl Peer {
    pub const ALL: [Self; 4] = [Self::Eyot, Self::Linux, Self::Smoltcp, Self::Host];

    pub fn name(self) -> &'static str {
        match self {
            Self::Eyot => "eyot",
            Self::Linux => "linux",
            Self::Smoltcp => "smoltcp",
            Self::Host => "host",
        }
    }
}

/// What every row needs to know.
pub struct Lab {
    pub options: Options,
    /// Linux is told this, since under emulation its own calibration may hang.
    tsc_khz: u64,
}

impl Lab {
    pub fn new(options: Options) -> Result<Self> {
        Ok(Self {
            options,
            tsc_khz: tsc_khz()?,
        })
    }

    /// Those of `peers` that the user has not left out.
    pub fn chosen(&self, peers: &[Peer]) -> Vec<Peer> {
        peers
            .iter()
            .copied()
            .filter(|peer| self.options.peers.contains(peer))
            .collect()
    }
}

/// Where something that [`build`] makes is kept.
pub fn built(name: &str) -> PathBuf {
    eyot_tests::target().join("bench-guests").join(name)
}

/// Makes every server that the run needs. Only this step reaches package registries.
pub fn build(options: &Options) -> Result<()> {
    eprintln!("building the guests");
    let site: PathBuf = built("site");
    fs::create_dir_all(&site)?;
    for file in [PAGE, LARGE] {
        fs::write(site.join(&file.path[1..]), file.body())?;
    }
    if options.peers.contains(&Peer::Eyot) {
        programs::build_eyot(&site)?;
    }
    if options.peers.contains(&Peer::Smoltcp) {
        programs::build_smoltcp_guest()?;
    }
    if options.rows.iter().any(|row| row.name == "instructions") {
        programs::build_peer_program("stack-work")?;
    }
    if options
        .peers
        .iter()
        .any(|peer| matches!(peer, Peer::Linux | Peer::Host))
    {
        programs::build_peer_program("linux-echo")?;
        linux::build(&site)?;
    }
    Ok(())
}

/// The files that make up a peer's guest.
pub fn files(peer: Peer, app: App) -> Vec<PathBuf> {
    match (peer, app) {
        (Peer::Eyot, App::Http) => vec![built("http.elf")],
        (Peer::Eyot, App::Echo) => vec![built("echo.elf")],
        (Peer::Linux, _) => vec![built(linux::KERNEL), built(linux::INITRAMFS)],
        (Peer::Smoltcp, _) => vec![built("smoltcp.elf")],
        (Peer::Host, _) => Vec::new(),
    }
}

/// The harness reports what the machine lacks as a reason to skip a test.
pub fn needed<T>(found: Result<T, Skip>) -> Result<T> {
    found.map_err(|skip| match skip {
        Skip::Because(reason) => anyhow!(reason),
        other => anyhow!("{other:?}"),
    })
}

fn tsc_khz() -> Result<u64> {
    let sample = || (Instant::now(), eyot_bench_peers::ticks());
    let (start, first): (Instant, u64) = sample();
    std::thread::sleep(Duration::from_millis(300));
    let (end, last): (Instant, u64) = sample();
    Ok((last - first) * 1000 / u64::try_from((end - start).as_micros())?)
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    fs::copy(from, to)
        .map(drop)
        .map_err(|error| anyhow!("cannot copy {}: {error}", from.display()))
}
