//! Host instructions for the same in-process work: a figure that no VMM has a part in.

use super::rounds::alternate;
use crate::guests::{built, peer_program, required};
use crate::options::Options;
use crate::peer::Peer;
use crate::report::{Figure, Target};
use anyhow::{Context, Result, ensure};
use eyot_tests::{output, tool};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

/// Work that `stack-work` knows by `name`. It is done `count` times, and each is so many `units`.
struct Work {
    name: &'static str,
    title: &'static str,
    connections: &'static [u32],
    count: u32,
    units: u32,
}

const WORK: [Work; 4] = [
    Work {
        name: "pages",
        title: "per request",
        connections: &[1, 100, 10_000],
        count: 200,
        units: 1,
    },
    Work {
        name: "batches",
        title: "per request in batches of 32",
        connections: &[32, 100, 10_000],
        count: 8,
        units: 32,
    },
    Work {
        name: "lives",
        title: "to open, use and close a connection",
        connections: &[0],
        count: 200,
        units: 1,
    },
    Work {
        name: "files",
        title: "per MiB",
        connections: &[1, 100, 10_000],
        count: 1,
        units: 1,
    },
];

pub fn instructions(options: &Options) -> Result<Vec<Figure>> {
    let peers: Vec<Peer> = options.chosen(&[Peer::Eyot, Peer::Smoltcp]);
    let figure = |work: &Work, connections: u32| -> Figure {
        // The count is the same every time, so one round is enough.
        let [series] = alternate(&peers, 1, |peer| Ok([count(peer, work, connections)?]));
        let title: String = match connections {
            0 => format!("In process, {}", work.title),
            _ => format!("In process, {}, {connections} open", work.title),
        };
        Figure::less(&title, "instructions", series).aim(Target::Times(1.0, "smoltcp"))
    };
    Ok((WORK.iter())
        .flat_map(|work| (work.connections.iter()).map(|&connections| figure(work, connections)))
        .collect())
}

/// For each unit of the work. The profile is kept, for `callgrind_annotate`.
fn count(peer: Peer, work: &Work, connections: u32) -> Result<f64> {
    let profile: PathBuf = built(&format!(
        "callgrind.{}.{}.{connections}",
        peer.name(),
        work.name
    ));
    let mut command = Command::new("timeout");
    command.arg("600").arg(required(tool("valgrind"))?);
    command.args([
        "--quiet",
        "--tool=callgrind",
        "--toggle-collect=*::counted_turn",
        "--instr-atstart=no",
    ]);
    command.arg(format!("--callgrind-out-file={}", profile.display()));
    command
        .arg(peer_program("stack-work"))
        .args([peer.name(), work.name]);
    let result: Output =
        output(command.args([connections, work.count].map(|number| number.to_string())));
    ensure!(
        result.status.success(),
        "{}: {}",
        result.status,
        String::from_utf8_lossy(&result.stderr).trim()
    );
    Ok(total(&profile)? / f64::from(work.count * work.units))
}

fn total(profile: &Path) -> Result<f64> {
    let text: String = fs::read_to_string(profile)
        .with_context(|| format!("cannot read {}", profile.display()))?;
    let total: Option<f64> = text
        .lines()
        .find_map(|line| line.strip_prefix("totals:")?.trim().parse().ok());
    total
        .filter(|&total| total > 0.0)
        .with_context(|| format!("{} counts nothing", profile.display()))
}
