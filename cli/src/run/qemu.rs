//! QEMU's command line.

use std::ffi::{OsStr, OsString};

use anyhow::{Context, Result, ensure};

use super::accelerator::Accelerator;
use super::medium::{Boot, BootMedium};
use super::network;
use super::options::RunOptions;
use super::property::escape;
use super::ram::PreloadedRam;

const MIB: u64 = 1 << 20;

pub fn arguments(
    options: &RunOptions,
    accelerator: Accelerator,
    medium: &BootMedium,
    memory: u64,
    backend: String,
) -> Result<Vec<OsString>> {
    let is_disk = matches!(medium.boot, Boot::Disk(_));
    let machine: &str =
        options
            .machine
            .as_deref()
            .unwrap_or(if is_disk { "q35" } else { "microvm" });
    ensure!(
        !is_disk || machine != "microvm",
        "microvm cannot boot a disk; use --machine q35"
    );
    let (accelerator, processor): (&str, &str) = match accelerator {
        Accelerator::Kvm => ("kvm", "host"),
        Accelerator::Tcg => ("tcg", "max"),
    };
    let nic: &str = match machine {
        "microvm" => "-global virtio-mmio.force-legacy=false -device virtio-net-device",
        _ => "-device virtio-net-pci,romfile=",
    };
    let plain: String = format!(
        "-machine {machine} -accel {accelerator} -cpu {processor} -m {}M \
         -nodefaults -no-user-config -no-reboot -display none -serial stdio \
         -device isa-debug-exit,iobase=0xf4,iosize=4 {nic},netdev={}",
        memory / MIB,
        network::ID,
    );
    let mut arguments: Vec<OsString> = plain.split(' ').map(OsString::from).collect();
    arguments.extend(["-netdev".into(), backend.into()]);
    arguments.extend(boot_arguments(medium));
    if let Some(path) = &options.state {
        arguments.extend(state_arguments(machine, path.as_ref()));
    }
    arguments.extend(medium.ram.iter().flat_map(PreloadedRam::arguments));
    if let Some(path) = &options.pcap {
        let filter: String = format!("filter-dump,id=pcap,netdev={},maxlen=262144", network::ID);
        arguments.extend(["-object".into(), with_file(&filter, path.as_ref())]);
    }
    Ok(arguments)
}

fn boot_arguments(medium: &BootMedium) -> Vec<OsString> {
    let path: OsString = medium.path.clone().into();
    match &medium.boot {
        Boot::Kernel { append } if append.is_empty() => vec!["-kernel".into(), path],
        Boot::Kernel { append } => vec!["-kernel".into(), path, "-append".into(), append.into()],
        Boot::Disk(format) => {
            vec![
                "-drive".into(),
                with_file(&format!("if=virtio,readonly=on,format={format}"), &path),
            ]
        }
    }
}

fn state_arguments(machine: &str, path: &OsStr) -> Vec<OsString> {
    match machine {
        "microvm" => vec![
            "-drive".into(),
            with_file("if=none,id=state,format=raw", path),
            "-device".into(),
            "virtio-blk-device,drive=state".into(),
        ],
        // With `-device` it would come before a boot disk, and the firmware tries only the first.
        _ => vec!["-drive".into(), with_file("if=virtio,format=raw", path)],
    }
}

/// The VM's memory in whole MiB: what was asked for, or the image plus ample room for connections.
pub fn memory(asked: Option<u64>, medium: &BootMedium) -> Result<u64> {
    let default: u64 =
        (medium.loaded_size + medium.loaded_size / 64 + 112 * MIB).next_multiple_of(16 * MIB);
    let Some(asked) = asked else {
        return Ok(default);
    };
    let least: u64 = match medium.boot {
        Boot::Kernel { .. } => medium.loaded_size.div_ceil(MIB) + 2,
        // A disk's size does not tell what it loads, so its loader makes the check.
        Boot::Disk(_) => 8,
    };
    ensure!(
        asked.div_ceil(MIB) >= least,
        "too little memory: this image needs at least {least} MiB; leave out -m, or try -m {}m",
        (least + 12).next_multiple_of(8)
    );
    asked
        .checked_next_multiple_of(MIB)
        .context("-m is too large")
}

fn with_file(properties: &str, path: &OsStr) -> OsString {
    let mut word: OsString = format!("{properties},file=").into();
    word.push(escape(path));
    word
}
