use std::process::Command;

use eyot_tests::*;

use super::probe::{self, guest, send};

/// What isa-debug-exit makes of the kernel's value.
pub const FAILURE: Option<i32> = Some(3);

fn check(cases: &[(&str, &str)], network: &Network) {
    for (fault, report) in cases {
        let vm = guest(network, "microvm").boot();
        send(fault);
        assert_eq!(vm.wait_exit().code(), FAILURE, "{fault}");
        let log = vm.log();
        let last = log.lines().last().unwrap();
        assert!(
            last.starts_with(&format!("eyot: panic: {report}")),
            "{fault}: {last}"
        );
    }
}

#[test]
fn a_panic_or_an_exception_is_named_and_fails_the_vm() {
    let network = require!(Network::new());
    let cases = [
        ("panic", "on request (tests/guests/machine/src/faults.rs:"),
        ("panic-twice", "a second failure while reporting one"),
        ("exhaust", "memory allocation of 1099511627776 bytes failed"),
        ("invalid", "invalid instruction (vector 6"),
        ("write-nowhere", "general protection fault (vector 13"),
    ];
    check(&cases, &network);
}

#[test]
fn the_stack_and_the_null_page_are_guarded() {
    let network = require!(Network::new());
    let cases = [
        ("overflow", "page fault: stack overflow"),
        ("overflow-by-a-leap", "page fault: stack overflow"),
        ("write-null", "page fault: use of unmapped memory at 0x0,"),
    ];
    check(&cases, &network);
}

#[test]
fn code_is_not_writable_and_data_is_not_executable() {
    let network = require!(Network::new());
    let cases = [
        ("write-code", "page fault: write to read-only memory"),
        ("write-constant", "page fault: write to read-only memory"),
        ("write-site", "page fault: write to read-only memory"),
        ("run-constant", "page fault: execution of data"),
        ("run-heap", "page fault: execution of data"),
        ("run-stack", "page fault: execution of data"),
    ];
    check(&cases, &network);
}

/// With no NIC the boot fails, on a QEMU that has no exit device and would reboot on a reset.
fn start_failing(machine: &str) -> Vm {
    let mut qemu = Command::new("qemu-system-x86_64");
    qemu.args([
        "-nodefaults",
        "-display",
        "none",
        "-serial",
        "stdio",
        "-M",
        machine,
    ]);
    qemu.arg("-kernel").arg(probe::image());
    Vm::program(qemu)
}

#[test]
fn a_failure_powers_off_a_vm_that_has_no_exit_device() {
    for machine in ["microvm", "pc", "q35"] {
        let vm = start_failing(machine);
        vm.wait_exit();
        assert_eq!(vm.log().matches("eyot: error:").count(), 1, "{machine}");
    }
}

#[test]
fn a_failure_halts_a_vm_that_cannot_power_off() {
    for machine in ["microvm,acpi=off", "pc,acpi=off"] {
        let vm = start_failing(machine);
        vm.wait_for("eyot: error:");
        wait_until("the halt", || {
            vm.monitor("info registers").contains("HLT=1")
        });
        assert_eq!(vm.log().matches("eyot: error:").count(), 1, "{machine}");
    }
}

#[test]
fn an_unfit_cpu_is_refused() {
    for model in ["qemu32", "qemu64,-nx"] {
        let vm = Vm::new(probe::image()).cpu(model).start();
        assert_eq!(vm.wait_exit().code(), FAILURE);
        assert!(vm.log().contains("eyot: error: the CPU lacks"), "{model}");
    }
}

#[test]
fn a_logged_error_does_not_read_as_the_end_of_the_vm() {
    let network = require!(Network::new());
    let vm = guest(&network, "microvm").boot();
    send("complain");
    assert_eq!(
        vm.wait_for("a complaint").trim(),
        "eyot: problem: a complaint"
    );
}

#[test]
fn a_vm_without_a_network_card_says_what_to_add() {
    for machine in ["microvm", "q35"] {
        let vm = Vm::new(Image::echo()).machine(machine).start();
        vm.wait_for("eyot: error: no network card found; give the VM a virtio-net device");
        assert_eq!(vm.wait_exit().code(), FAILURE);
    }
}
