//! The build for `x86_64-target.json`, which is also the one that a KVM without hardware can run.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use eyot_tests::*;

use super::time::{check_date, check_rate, check_timers};

fn toolchain() -> Result<(), Skip> {
    let has_source = |rustc: &&str| {
        let sysroot = Command::new(rustc).arg("--print=sysroot").output();
        sysroot.is_ok_and(|output| {
            let sysroot = String::from_utf8_lossy(&output.stdout);
            Path::new(sysroot.trim()).join("lib/rustlib/src").exists()
        })
    };
    let found = ["rustc", "/usr/bin/rustc"].iter().any(has_source);
    found.then_some(()).ok_or(Skip::Because(
        "no Rust toolchain has its library's source".into(),
    ))
}

fn soft_float(folder: &str) -> PathBuf {
    compile(folder, Some(&workspace().join("x86_64-target.json")))
}

fn check_echo(length: usize) {
    let (mut stream, sent) = (connect((GUEST4, 7)), pattern(length));
    let mut received = vec![0; length];
    stream.write_all(&sent).unwrap();
    stream.read_exact(&mut received).unwrap();
    assert!(received == sent);
}

#[test]
fn the_soft_float_echo_image_serves_under_tcg() {
    let network = require!(Network::new());
    require!(toolchain());
    let image = &soft_float("apps/echo");
    // On a CPU without SSE the stock build meets an invalid instruction, and this one must not.
    // SSE2 stays on for `mfence`, which needs no vector register.
    let start = |image: &Path| {
        let vm = Vm::new(image).cpu("qemu64,-sse");
        vm.tap(network.tap()).set(STATIC4).start()
    };
    let stock = start(&compile("apps/echo", None));
    stock.wait_exit();
    assert!(!stock.log().contains("ready:"));
    start(image).wait_for("ready:");
    let vm = Vm::new(image)
        .machine("q35")
        .tap(network.tap())
        .set(STATIC4)
        .boot();
    check_echo(50_000);
    vm.qmp("system_powerdown", "{}");
    assert!(vm.wait_exit().success());
}

#[test]
fn the_soft_float_echo_image_serves_under_kvm() {
    require!(kvm());
    let network = require!(Network::new());
    require!(toolchain());
    let vm = Vm::new(soft_float("apps/echo"))
        .kvm()
        .cpu("host")
        .memory("16M");
    let vm = vm.tap(network.tap()).set(STATIC4).boot();
    check_echo(2000);
    vm.qmp("system_powerdown", "{}");
    assert!(vm.wait_exit().success());
}

#[test]
fn kvms_clock_timers_and_pause_flag_work() {
    require!(kvm());
    let network = require!(Network::new());
    require!(toolchain());
    let image = soft_float("tests/guests/machine");
    for (model, summary) in [
        ("host", "kvmclock; x2APIC with TSC-deadline timer"),
        (
            "host,-x2apic,-tsc-deadline",
            "kvmclock; xAPIC with one-shot timer",
        ),
    ] {
        let vm = Vm::new(&image).kvm().cpu(model).memory("16M");
        let vm = vm.tap(network.tap()).set(STATIC4).boot();
        vm.wait_for(summary);
        check_rate();
        check_timers();
        vm.qmp("stop", "{}");
        vm.qmp("cont", "{}");
        check_date();
        vm.wait_for("resumed: the host paused the VM");
    }
}
