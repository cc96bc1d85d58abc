//! Tests that need `/dev/kvm`. They are ignored, so that without it none counts as passed;
//! `./run.sh test` runs them where it opens. They boot the soft-float build, which even a KVM
//! without hardware can run.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::Duration;

use eyot_tests::*;

use crate::machine::builds::{check_echo, soft_float, toolchain};
use crate::machine::time::{check_date, check_rate, check_timers};

#[test]
#[ignore = "needs /dev/kvm"]
fn the_soft_float_echo_image_serves_under_kvm() {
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
#[ignore = "needs /dev/kvm"]
fn kvms_clock_timers_and_pause_flag_work() {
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

/// `eyot run` ends under `vmm` as it does under QEMU.
fn check_stops_and_statuses(vmm: &str) {
    let network = require!(Network::new());
    require!(toolchain());
    let (echo, folder) = (soft_float("apps/echo"), Scratch::new());
    let command = |image: &Path| -> Command {
        let mut command = eyot();
        command.env("TMPDIR", folder.path()).arg("run").arg(image);
        command.args([
            "--vmm",
            vmm,
            "--tap",
            network.tap(),
            "-m",
            "16",
            "--set",
            "ip=192.0.2.2/24",
        ]);
        command
    };

    let process = Process::spawn(&command(&echo));
    process.wait_for("serving at tcp://192.0.2.2:7");
    check_echo(2000);
    process.signal(Signal::SIGTERM);
    assert_eq!(process.wait_exit().code(), Some(0));

    let ended = output(command(&echo).args(["--exec", "echo $EYOT_URL; exit 7"]));
    assert_eq!(
        (ended.status.code(), &ended.stdout[..]),
        (Some(7), &b"tcp://192.0.2.2:7\n"[..]),
        "{ended:?}"
    );

    let process = Process::spawn(command(&echo).args(["--set", "stop.delay=5min"]));
    process.wait_for("serving at");
    process.signal(Signal::SIGINT);
    process.wait_for("Ctrl-C again");
    // A signal that follows the first at once does not count.
    thread::sleep(Duration::from_millis(300));
    process.signal(Signal::SIGINT);
    assert_eq!(process.wait_exit().code(), Some(130));

    let process = Process::spawn(&command(&soft_float("tests/guests/machine")));
    process.wait_for("serving at");
    UdpSocket::bind((HOST4, 0))
        .unwrap()
        .send_to(b"panic", (GUEST4, 7))
        .unwrap();
    process.wait_for("eyot: panic: on request");
    assert_eq!(process.wait_exit().code(), Some(1));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
#[ignore = "needs /dev/kvm and firecracker"]
fn vmm_firecracker_stops_and_exits_as_qemu_does() {
    check_stops_and_statuses("firecracker");
}

#[test]
#[ignore = "needs /dev/kvm and cloud-hypervisor"]
fn vmm_cloud_hypervisor_stops_and_exits_as_qemu_does() {
    check_stops_and_statuses("cloud-hypervisor");
}

#[test]
#[ignore = "needs /dev/kvm and firecracker"]
fn vmm_firecracker_boots_the_shipped_configuration() {
    let (_network, folder) = (require!(Network::new()), Scratch::new());
    require!(toolchain());
    fs::copy(soft_float("apps/echo"), folder.join("site.elf")).unwrap();
    let mut command = Command::new("firecracker");
    command
        .current_dir(&folder)
        .args(["--no-api", "--config-file"]);
    let process = Process::spawn(command.arg(workspace().join("deploy/firecracker.json")));
    process.wait_for("ready:");
    check_echo(2000);
}
