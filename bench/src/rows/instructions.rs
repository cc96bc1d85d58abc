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

const REQUESTS: u32 = 200;
const MEBIBYTES: u32 = 1;

pub fn instructions(options: &Options) -> Result<Vec<Figure>> {
    let (mut pages, mut files): (Vec<Figure>, Vec<Figure>) = Default::default();
    for (connections, words) in [
        (1, "one connection"),
        (100, "100 connections"),
        (10_000, "10,000 connections"),
    ] {
        // The count is the same every time, so one round is enough.
        let [page, file] = alternate(&options.chosen(&[Peer::Eyot, Peer::Smoltcp]), 1, |peer| {
            count(peer, connections)
        });
        for (figures, series, unit) in [(&mut pages, page, "request"), (&mut files, file, "MiB")] {
            let figure = Figure::less(
                &format!("In process, per {unit}, {words}"),
                "instructions",
                series,
            );
            figures.push(if connections > 1 {
                figure.aim(Target::Times(1.0, "smoltcp"))
            } else {
                figure
            });
        }
    }
    Ok(pages.into_iter().chain(files).collect())
}

/// Per request and per MiB. The profiles are kept, for `callgrind_annotate`.
fn count(peer: Peer, connections: u32) -> Result<[f64; 2]> {
    let last: PathBuf = built(&format!("callgrind.{}.{connections}", peer.name()));
    let mut command = Command::new("timeout");
    command.arg("600").arg(required(tool("valgrind"))?);
    command.args([
        "--quiet",
        "--tool=callgrind",
        "--toggle-collect=*::counted_turn",
        "--instr-atstart=no",
    ]);
    command.arg(format!("--callgrind-out-file={}", last.display()));
    command.arg(peer_program("stack-work")).arg(peer.name());
    let result: Output =
        output(command.args([connections, REQUESTS, MEBIBYTES].map(|number| number.to_string())));
    ensure!(
        result.status.success(),
        "{}: {}",
        result.status,
        String::from_utf8_lossy(&result.stderr).trim()
    );
    let pages: f64 = total(&last.with_added_extension("1"))?;
    Ok([
        pages / f64::from(REQUESTS),
        total(&last)? / f64::from(MEBIBYTES),
    ])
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
