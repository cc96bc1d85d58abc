//! Ordinary Rust programs. Each runs on Eyot and on the host's Linux, and the two are compared.

mod building;
mod calls;
mod crates;
mod names;
mod service;

use eyot_tests::*;
use std::process::Command;

/// What the program printed: the log without the kernel's lines.
fn printed(log: &str) -> String {
    let lines = log.lines().filter(|line| !line.starts_with("eyot: "));
    lines.map(|line| format!("{line}\n")).collect()
}

/// A VM on the tap, with both static addresses, whose program gets `arguments`.
fn guest(image: impl AsRef<std::path::Path>, network: &Network, arguments: &[&str]) -> VmBuilder {
    let vm = Vm::new(image).tap(network.tap()).set(STATIC4).set(STATIC6);
    arguments
        .iter()
        .fold(vm, |vm, word| vm.set(&format!("app.arg={word}")))
}

/// Waits for a program to succeed, and returns what it printed.
#[track_caller]
fn finish(process: &Process) -> String {
    assert!(process.wait_exit().success());
    printed(&process.log())
}

/// Runs both to their end, and returns what both printed.
#[track_caller]
fn compare(vm: VmBuilder, linux: &Command) -> String {
    let (on_linux, on_eyot) = (finish(&Process::spawn(linux)), finish(&vm.start()));
    let pairs = on_linux.lines().zip(on_eyot.lines());
    let differences: Vec<_> = pairs.filter(|(linux, eyot)| linux != eyot).collect();
    assert!(differences.is_empty(), "Linux, then Eyot: {differences:#?}");
    assert_eq!(on_linux, on_eyot);
    assert!(!on_eyot.is_empty());
    on_eyot
}
