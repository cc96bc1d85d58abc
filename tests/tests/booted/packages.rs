//! What `run.sh` installs, on pretend machines whose programs only record how they were called.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use eyot_tests::*;

struct Machine(Scratch);

impl Machine {
    /// A Debian machine with Rust and no QEMU, for root.
    fn new() -> Self {
        let machine = Self(Scratch::new());
        machine.add("bin/cargo", "");
        machine.add("bin/cc", "");
        machine.add("bin/id", "echo 0");
        machine.add("bin/apt-get", r#"case $2 in --yes) "$DPKG_ROOT/usr/sbin/policy-rc.d" || echo "policy $?" >> "$CALLS"; esac"#);
        machine.add("target/release/eyot", "");
        fs::create_dir_all(machine.0.join("usr/sbin")).unwrap();
        for name in [
            "bash", "sh", "dirname", "readlink", "realpath", "sed", "chmod", "rm",
        ] {
            symlink(tool(name).unwrap(), machine.0.join("bin").join(name)).unwrap();
        }
        machine
    }

    fn add(&self, path: &str, script: &str) {
        let program = self.0.write(
            path,
            format!("#!/bin/sh\necho \"${{0##*/}} $*\" >> \"$CALLS\"\n{script}\n"),
        );
        fs::set_permissions(program, fs::Permissions::from_mode(0o755)).unwrap();
    }

    /// Returns whether `run.sh` succeeded, what it said, and what it called.
    fn run(&self, arguments: &str) -> (bool, String, String) {
        let calls = self.0.write("calls", "");
        let mut command = Command::new(workspace().join("run.sh"));
        command
            .args(arguments.split_whitespace())
            .env_clear()
            .env("PATH", self.0.join("bin"));
        command
            .env("CARGO_TARGET_DIR", self.0.join("target"))
            .env("CALLS", &calls);
        let ended = output(
            command
                .env("DPKG_ROOT", self.0.path())
                .env("HOME", self.0.path()),
        );
        (
            ended.status.success(),
            String::from_utf8(ended.stderr).unwrap(),
            fs::read_to_string(calls).unwrap(),
        )
    }
}

fn installed(calls: &str) -> Vec<&str> {
    let line = calls
        .lines()
        .find(|line| line.starts_with("apt-get install --yes"))
        .unwrap_or_default();
    line.split(' ')
        .skip(2)
        .filter(|word| word.starts_with(char::is_lowercase))
        .collect()
}

#[test]
fn only_what_the_command_needs_is_installed_and_no_service_may_start() {
    let machine = Machine::new();
    let (succeeded, said, calls) = machine.run("");
    assert!(
        succeeded && said.contains("installing qemu-system-x86"),
        "{said}"
    );
    assert_eq!(installed(&calls), ["qemu-system-x86"]);
    assert!(
        calls.contains("apt-get update")
            && calls.contains("policy 101")
            && calls.ends_with("eyot run http\n"),
        "{calls}"
    );
    assert!(!machine.0.join("usr/sbin/policy-rc.d").exists());

    for arguments in [
        "--version",
        "run http --dry-run",
        "image http -o a.elf",
        "image http --format elf -o a.raw",
    ] {
        assert!(!machine.run(arguments).2.contains("apt-get"), "{arguments}");
    }
    for (arguments, converts) in [
        ("--format raw -o a", false),
        ("-o a.tar.gz", false),
        ("--format=qcow2 -o a", true),
        ("-o a.qcow2", true),
    ] {
        let calls = machine.run(&format!("image http {arguments}")).2;
        assert!(installed(&calls).contains(&"grub-common"), "{calls}");
        assert_eq!(
            installed(&calls).contains(&"qemu-utils"),
            converts,
            "{calls}"
        );
    }
    machine.add("bin/qemu-system-x86_64", "");
    assert!(!machine.run("").2.contains("apt-get"));
}

#[test]
fn a_backported_qemu_utils_is_matched_and_not_removed() {
    let machine = Machine::new();
    let plan =
        r#"case $* in *--simulate*--no-install-recommends*) echo "Remv qemu-utils [1:10]"; esac"#;
    machine.add("bin/apt-get", plan);
    machine.add("bin/apt-cache", "echo '  Candidate: 1:7.2'");
    assert_eq!(
        installed(&machine.run("").2),
        ["qemu-system-x86", "qemu-utils=1:7.2"]
    );
}

#[test]
fn a_user_goes_through_sudo_or_is_told_the_packages() {
    let machine = Machine::new();
    machine.add("bin/id", "echo 1000");
    let (succeeded, said, _) = machine.run("");
    assert!(
        !succeeded && said.contains("as root, run: apt-get install qemu-system-x86"),
        "{said}"
    );

    machine.add("bin/sudo", r#"exec "$@""#);
    let (succeeded, _, calls) = machine.run("");
    assert!(
        succeeded && calls.contains("sudo apt-get update") && calls.contains("sudo sh "),
        "{calls}"
    );
    assert!(!calls.contains("sudo cargo"));

    fs::remove_file(machine.0.join("bin/apt-get")).unwrap();
    let (succeeded, said, _) = machine.run("");
    assert!(
        !succeeded && said.contains("Debian packages: qemu-system-x86"),
        "{said}"
    );
}

#[test]
fn soft_float_selects_the_target_specification() {
    let machine = Machine::new();
    machine.add("bin/rustc", "echo $HOME");
    machine.add("lib/rustlib/src/rust/library/core", "");
    machine.add("bin/cargo", r#"echo "target=$EYOT_TARGET" >> "$CALLS""#);
    assert!(machine.run("--version").2.contains("target=\n"));
    let calls = machine.run("--soft-float --version").2;
    assert!(
        calls.ends_with("/x86_64-target.json\neyot --version\n"),
        "{calls}"
    );
}
