//! The Linux guest: Debian's cloud kernel, and an initramfs with busybox, nginx and an echo server.

use super::axum;
use super::files::{CERTIFICATE, KEY, built, copy, required};
use super::programs::peer_program;
use anyhow::{Context, Result};
use eyot_tests::{Unpacked, run, unpack};
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const KERNEL: &str = "vmlinuz";
pub const INITRAMFS: &str = "initramfs";
/// It has only the axum program, so that nginx adds nothing to the time to boot.
pub const AXUM_INITRAMFS: &str = "axum-initramfs";
/// The guest's files, from which nginx also runs on the host.
pub const ROOT: &str = "root";

pub const COMMAND_LINE: &str =
    "console=ttyS0 quiet panic=-1 reboot=t mitigations=off tsc=reliable no_timer_check audit=0";

/// In the order in which they are loaded.
const MODULES: [&str; 6] = [
    "drivers/virtio/virtio_ring.ko",
    "drivers/virtio/virtio.ko",
    "drivers/virtio/virtio_mmio.ko",
    "net/core/failover.ko",
    "drivers/net/net_failover.ko",
    "drivers/net/virtio_net.ko",
];

/// Loaded only for a long path, so that they add nothing to the time to boot.
const LONG_PATH_MODULES: [&str; 2] = ["net/ipv4/tcp_bbr.ko", "net/sched/sch_fq.ko"];

pub fn build(site: &Path, needs_axum: bool) -> Result<()> {
    let package: String = kernel_package()?;
    let version: &str = package.trim_start_matches("linux-image-");
    let kernel: Unpacked = required(unpack(&[&package]))?;
    let programs: Unpacked = required(unpack(&["busybox-static", "nginx"]))?;
    copy(
        &kernel.path(&format!("boot/vmlinuz-{version}")),
        &built(KERNEL),
    )?;

    let new_root = |name: &str| -> Result<PathBuf> {
        let root: PathBuf = built(name);
        let _ = fs::remove_dir_all(&root);
        for (folder, modules) in [("modules", &MODULES[..]), ("long-path", &LONG_PATH_MODULES)] {
            for (order, module) in modules.iter().enumerate() {
                let module: PathBuf =
                    kernel.path(&format!("lib/modules/{version}/kernel/{module}"));
                copy(&module, &root.join(format!("{folder}/{order}.ko")))?;
            }
        }
        copy(&programs.path("bin/busybox"), &root.join("busybox"))?;
        add_configuration(&root).map(|()| root)
    };
    let root: PathBuf = new_root(ROOT)?;
    add_program(&programs.path("usr/sbin/nginx"), &programs, &root)?;
    add_program(&peer_program("linux-echo"), &programs, &root)?;
    for file in fs::read_dir(site)? {
        let file: fs::DirEntry = file?;
        copy(&file.path(), &root.join("site").join(file.file_name()))?;
    }
    for name in [CERTIFICATE, KEY] {
        copy(&built(name), &root.join(name))?;
    }
    write_initramfs(&root, INITRAMFS);
    if needs_axum {
        let root: PathBuf = new_root("axum-root")?;
        add_program(&axum::build_for_linux()?, &programs, &root)?;
        axum::add_page(site, &root)?;
        write_initramfs(&root, AXUM_INITRAMFS);
    }
    Ok(())
}

fn write_initramfs(root: &Path, name: &str) {
    let archive: &str = r#"./busybox find . | ./busybox cpio -o -H newc -R 0:0 > "$0""#;
    run(Command::new("sh")
        .args(["-ec", archive])
        .arg(built(name))
        .current_dir(root));
}

/// The package that holds the current kernel; the well-known one only depends on it.
fn kernel_package() -> Result<String> {
    let listing: String =
        run(Command::new("apt-cache").args(["depends", "linux-image-cloud-amd64"]));
    let package: Option<&str> = listing
        .split_whitespace()
        .skip(1)
        .find(|word| word.starts_with("linux-image-"));
    Ok(package
        .context("apt does not know linux-image-cloud-amd64; run apt-get update")?
        .to_owned())
}

/// Copies a program to the root, and its loader and libraries to where it looks for them.
fn add_program(program: &Path, packages: &Unpacked, root: &Path) -> Result<()> {
    copy(
        program,
        &root.join(program.file_name().context("a program has a name")?),
    )?;
    let search = ["lib", "usr/lib"].map(|folder| packages.path(folder).join("x86_64-linux-gnu"));
    let listing: String = run(Command::new("ldd")
        .arg(program)
        .env("LD_LIBRARY_PATH", std::env::join_paths(search)?));
    for line in listing.lines().map(str::trim) {
        let Some((mapping, _address)) = line.rsplit_once(" (") else {
            continue;
        };
        match mapping.split_once(" => ") {
            Some((name, path)) => copy(path.as_ref(), &root.join("lib").join(name))?,
            None if mapping.starts_with('/') => copy(mapping.as_ref(), &root.join(&mapping[1..]))?,
            None => {}
        }
    }
    Ok(())
}

fn add_configuration(root: &Path) -> Result<()> {
    fs::create_dir(root.join("etc"))?;
    fs::write(root.join("etc/passwd"), "root:x:0:0::/:\n")?;
    fs::write(root.join("etc/group"), "root:x:0:\n")?;
    fs::write(
        root.join("nginx.conf"),
        include_str!("../../linux/nginx.conf"),
    )?;
    fs::write(root.join("tls.conf"), include_str!("../../linux/tls.conf"))?;
    fs::write(root.join("init"), include_str!("../../linux/init"))?;
    Ok(fs::set_permissions(
        root.join("init"),
        fs::Permissions::from_mode(0o755),
    )?)
}

/// The guest's nginx, run on the host.
pub fn host_nginx() -> Result<Command> {
    let mut command: Command =
        required(unpack(&["busybox-static", "nginx"]))?.command("usr/sbin/nginx");
    command
        .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
        .arg(built(ROOT));
    Ok(command)
}
