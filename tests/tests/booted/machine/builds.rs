//! The build for `x86_64-target.json`, which is also the one that a KVM without hardware can run.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use eyot_tests::*;

pub fn toolchain() -> Result<(), Skip> {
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

pub fn soft_float(folder: &str) -> PathBuf {
    compile(folder, Some(&workspace().join("x86_64-target.json")))
}

pub fn check_echo(length: usize) {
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
