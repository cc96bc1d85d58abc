use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use eyot_tests::*;

use super::probe::{ask, guest, send};

#[test]
fn the_power_button_ends_an_idle_or_a_busy_guest_with_success() {
    let network = require!(Network::new());
    for machine in ["microvm", "microvm,ioapic2=off", "pc", "q35"] {
        for busy in [false, true] {
            let vm = guest(&network, machine)
                .args(["-action", "reboot=reset"])
                .boot();
            if busy {
                ask::<0>("spin");
            }
            vm.qmp("system_powerdown", "{}");
            assert!(vm.wait_exit().success(), "{machine}");
        }
    }
}

#[test]
fn a_press_of_the_button_from_before_the_boot_is_not_lost() {
    let vm = Vm::new(Image::echo()).user(&[]).args(["-S"]).start();
    vm.qmp("system_powerdown", "{}");
    vm.qmp("cont", "{}");
    vm.wait_for("stopped");
    assert!(vm.wait_exit().success());
}

#[test]
fn pvpanic_hears_of_a_failure_and_not_of_a_stop() {
    let image = Image::echo();
    for device in ["pvpanic", "pvpanic-pci"] {
        // No debug exit, as on Cloud Hypervisor: without pvpanic the status would be 0.
        let start = |settings: &str| {
            let mut qemu = Command::new("qemu-system-x86_64");
            qemu.args([
                "-machine",
                "q35",
                "-m",
                "32M",
                "-nodefaults",
                "-display",
                "none",
            ])
            .args([
                "-serial",
                "stdio",
                "-action",
                "panic=exit-failure",
                "-device",
                device,
            ])
            .args(["-nic", "user,restrict=on,model=virtio", "-append", settings])
            .arg("-kernel")
            .arg(image.path());
            Vm::program(qemu)
        };
        let failing = start("port=none");
        failing.wait_for("error: setting `port`");
        assert_eq!(failing.wait_exit().code(), Some(1), "{device}");
        let working = start("port=7");
        working.wait_for("ready:");
        working.qmp("system_powerdown", "{}");
        assert!(working.wait_exit().success(), "{device}");
    }
}

#[test]
fn ctrl_alt_del_ends_the_guest_and_other_keys_do_not() {
    let network = require!(Network::new());
    for machine in ["q35", "pc,acpi=off"] {
        let vm = guest(&network, machine).boot();
        for keys in ["ctrl-alt", "delete", "alt-delete"] {
            vm.monitor(&format!("sendkey {keys} 1"));
            // QEMU's keyboard queues only 16 bytes, so the guest must have time to read each.
            ask::<1>("timers");
        }
        ask::<1>("clock");
        vm.monitor("sendkey ctrl-alt-delete 1");
        assert!(vm.wait_exit().success(), "{machine}");
    }
}

#[test]
fn every_cpu_model_boots_and_extra_cpus_stay_halted() {
    let network = require!(Network::new());
    for (machine, model) in [
        ("microvm", "qemu64"),
        ("pc", "kvm64"),
        ("q35", "EPYC"),
        ("microvm", "max"),
    ] {
        let vm = guest(&network, machine)
            .cpu(model)
            .args(["-smp", "4"])
            .boot();
        ask::<0>("spin");
        assert_eq!(
            vm.monitor("info registers -a").matches("HLT=1").count(),
            3,
            "{model}"
        );
        let has_rdrand = ["EPYC", "max"].contains(&model);
        assert_eq!(vm.log().contains("timing jitter"), !has_rdrand, "{model}");
    }
}

#[test]
fn a_clone_notices_its_new_generation() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    let state = folder.join("state").display().to_string();
    let start = |generation: u8| {
        let device = format!("vmgenid,guid=00000000-0000-4000-8000-00000000000{generation}");
        guest(&network, "q35")
            .memory("16M")
            .args(["-device", &device])
    };
    let original = start(1).boot();
    let [before] = ask("clock");
    original.monitor(&format!("migrate -d \"exec:cat > {state}\""));
    wait_until("the snapshot", || {
        original.monitor("info migrate").contains("completed")
    });
    assert!(!original.log().contains("generation"));
    original.signal(Signal::SIGTERM);
    original.wait_exit();

    let clone = start(2)
        .args(["-incoming", &format!("exec:cat {state}")])
        .start();
    wait_until("the restore", || {
        clone.monitor("info status").contains("running")
    });
    assert!(ask::<1>("clock")[0] > before);
    clone.wait_for("resumed: the VM generation changed");
}

#[test]
fn a_stopped_process_is_noticed_by_its_late_timer() {
    let network = require!(Network::new());
    let vm = guest(&network, "microvm,rtc=off").boot();
    vm.wait_for("dates start at 1970");
    // The stop must fall within one of the guest's waits.
    wait_until("a late timer", || {
        let answer = send("timers");
        sleep(Duration::from_millis(150));
        vm.signal(Signal::SIGSTOP);
        sleep(Duration::from_millis(3500));
        vm.signal(Signal::SIGCONT);
        answer.recv(&mut [0; 100]).unwrap();
        ask::<1>("timers");
        vm.log().contains("resumed: a timer was seconds late")
    });
}
