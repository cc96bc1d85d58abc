//! A profile of the guest, from samples of its instruction pointer taken through QEMU's monitor.
//!
//! Under TCG the pointer is brought up to date only at returns, indirect jumps and jumps to another
//! page, so a short function's time may be charged to its caller or neighbour.

use crate::guests::{App, Server, symbols};
use crate::options::Options;
use crate::peer::Peer;
use anyhow::Result;
use eyot_tests::{Vm, run};
use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

const INTERVAL: Duration = Duration::from_millis(1);
const LINES: usize = 30;

/// Runs `work`, with a profile if there is `--profile` and the server is Eyot.
pub fn if_asked<T>(
    options: &Options,
    peer: Peer,
    server: &Server,
    app: App,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    match server.vm() {
        Some(vm) if options.profile && peer == Peer::Eyot => during(vm, app, work),
        _ => work(),
    }
}

/// Samples the guest while `work` runs, and prints its busiest functions.
fn during<T>(vm: &Vm, app: App, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let done = AtomicBool::new(false);
    let mut samples: Vec<u64> = Vec::new();
    let result: Result<T> = thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                samples.extend(instruction_pointer(vm));
                thread::sleep(INTERVAL);
            }
        });
        let result: Result<T> = work();
        done.store(true, Ordering::Relaxed);
        result
    });
    print(&samples, &functions(app));
    result
}

fn instruction_pointer(vm: &Vm) -> Option<u64> {
    u64::from_str_radix(vm.monitor("print /x $pc").trim().strip_prefix("0x")?, 16).ok()
}

/// By starting address.
fn functions(app: App) -> BTreeMap<u64, String> {
    let listing: String = run(Command::new("nm")
        .args(["--demangle", "--defined-only"])
        .arg(symbols(app)));
    let parse = |line: &str| -> Option<(u64, String)> {
        let (address, rest): (&str, &str) = line.split_once(' ')?;
        Some((
            u64::from_str_radix(address, 16).ok()?,
            rest.split_once(' ')?.1.to_owned(),
        ))
    };
    listing.lines().filter_map(parse).collect()
}

fn print(samples: &[u64], functions: &BTreeMap<u64, String>) {
    let mut counts: HashMap<&str, usize> = HashMap::new();
    for sample in samples {
        let name: &str = functions
            .range(..=sample)
            .next_back()
            .map_or("?", |(_, name)| name);
        *counts.entry(name).or_default() += 1;
    }
    let mut busiest: Vec<(&str, usize)> = counts.into_iter().collect();
    busiest.sort_by_key(|&(name, count)| (Reverse(count), name));
    eprintln!("{} samples:", samples.len());
    for (name, count) in busiest.iter().take(LINES) {
        eprintln!(
            "{:>6.1}%  {name}",
            100.0 * *count as f64 / samples.len() as f64
        );
    }
}
