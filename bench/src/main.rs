//! The side-by-side benchmark: `./run.sh bench --help`.

#![forbid(unsafe_code)]

mod guests;
mod h2load;
mod load;
mod options;
mod peer;
mod profile;
mod report;
mod rows;
mod schedule;

use anyhow::{Context, Result, ensure};
use options::Options;
use report::{Figure, Report};
use rows::ROWS;
use std::env;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};
use std::time::Instant;

/// Set for the second run of this program, in a user namespace, which finds everything built.
const NESTED: &str = "EYOT_BENCH_UNSHARED";

fn main() -> ExitCode {
    match run(&Options::parse(
        &ROWS.each_ref().map(|row| (row.name, row.help)),
    )) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<()> {
    if env::var_os(NESTED).is_none() {
        guests::build(options)?;
        if !nix::unistd::geteuid().is_root() {
            let mut command = Command::new("unshare");
            command
                .arg("-rn")
                .arg(env::current_exe()?)
                .args(env::args_os().skip(1));
            return Err(command.env(NESTED, "1").exec()).context("cannot run unshare");
        }
    }
    let mut report = Report::new(options);
    let start = Instant::now();
    for row in ROWS.iter().filter(|row| options.rows.contains(&row.name)) {
        eprintln!("[{:>4} s] {}", start.elapsed().as_secs(), row.name);
        let figures: Vec<Figure> =
            (row.measure)(options).with_context(|| format!("row {}", row.name))?;
        report.add(row.name, figures);
        // A run that is interrupted keeps the rows that it has finished.
        report::save(&report, &options.output)?;
    }
    println!("{}", report::table(&report));
    println!(
        "The table, JSON and chart are in {}",
        options.output.display()
    );
    ensure!(
        report.is_complete(),
        "some rounds had errors, and were not counted"
    );
    Ok(())
}
