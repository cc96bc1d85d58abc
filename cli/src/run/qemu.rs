//! QEMU's command line.

use std::ffi::{OsStr, OsString};
use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::ffi::OsStringExt;

use anyhow::{Context, Result, ensure};

use super::Options;
use super::medium::{Boot, Medium};
use super::network::{self, Network};

pub const PROGRAM: &str = "qemu-system-x86_64";

const MIB: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accelerator {
    Kvm,
    Tcg,
}

impl Accelerator {
    /// Checks the user's choice, or makes one.
    pub fn choose(asked: Option<Self>) -> Result<Self> {
        let open = || -> io::Result<()> {
            OpenOptions::new()
                .read(true)
                .write(true)
                .open("/dev/kvm")
                .map(drop)
        };
        match asked {
            Some(Self::Kvm) => open()
                .map(|()| Self::Kvm)
                .context("use --accel tcg, as /dev/kvm does not open"),
            Some(Self::Tcg) => Ok(Self::Tcg),
            None => {
                let processor: String = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
                Ok(if has_hardware_support(&processor) && open().is_ok() {
                    Self::Kvm
                } else {
                    Self::Tcg
                })
            }
        }
    }
}

/// Some hosts offer a KVM that only interprets, which is far slower than TCG.
fn has_hardware_support(processor: &str) -> bool {
    let flags = processor.lines().filter(|line| line.starts_with("flags"));
    flags
        .flat_map(str::split_whitespace)
        .any(|flag| matches!(flag, "vmx" | "svm"))
}

pub fn arguments(
    options: &Options,
    accelerator: Accelerator,
    medium: &Medium,
    network: &Network,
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
        memory(options.memory, medium)? / MIB,
        network::ID,
    );
    let mut arguments: Vec<OsString> = plain.split(' ').map(OsString::from).collect();
    arguments.extend(["-netdev".into(), network.backend().into()]);
    arguments.extend(boot_arguments(medium));
    if let Some(path) = &options.pcap {
        let filter: String = format!("filter-dump,id=pcap,netdev={},maxlen=262144", network::ID);
        arguments.extend(["-object".into(), with_file(&filter, path.as_ref())]);
    }
    arguments.extend(options.extra.iter().cloned());
    Ok(arguments)
}

fn boot_arguments(medium: &Medium) -> Vec<OsString> {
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

/// The VM's memory in whole MiB: what was asked for, or the image plus ample room for connections.
fn memory(asked: Option<u64>, medium: &Medium) -> Result<u64> {
    let ample: u64 =
        (medium.footprint + medium.footprint / 64 + 112 * MIB).next_multiple_of(16 * MIB);
    let Some(asked) = asked else {
        return Ok(ample);
    };
    let least: u64 = match medium.boot {
        Boot::Kernel { .. } => medium.footprint.div_ceil(MIB) + 2,
        // A disk's size does not tell what it loads, so its loader is the judge.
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

/// In a list of properties, a comma stands for itself only if it is doubled.
pub fn escape(value: impl AsRef<OsStr>) -> OsString {
    let parts: Vec<&[u8]> = value
        .as_ref()
        .as_encoded_bytes()
        .split(|&byte| byte == b',')
        .collect();
    OsString::from_vec(parts.join(&b",,"[..]))
}

/// The command as a POSIX shell would take it.
pub fn for_shell(arguments: &[OsString]) -> Vec<u8> {
    let mut line: Vec<u8> = PROGRAM.into();
    for word in arguments.iter().map(|argument| argument.as_encoded_bytes()) {
        line.push(b' ');
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_=+:,./@%".contains(byte);
        if !word.is_empty() && word.iter().all(is_plain) {
            line.extend(word);
        } else {
            let parts: Vec<&[u8]> = word.split(|&byte| byte == b'\'').collect();
            line.extend([b"'", &parts.join(&br"'\''"[..])[..], b"'"].concat());
        }
    }
    line.push(b'\n');
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kvm_counts_only_with_hardware_behind_it() {
        assert!(has_hardware_support(
            "model name\t: x\nflags\t\t: fpu vmx sse\n"
        ));
        assert!(has_hardware_support("flags\t\t: fpu svm\n"));
        assert!(!has_hardware_support(
            "model name\t: vmx\nflags\t\t: fpu svm_lock hypervisor\n"
        ));
    }

    #[test]
    fn awkward_words_survive_qemu_and_the_shell() {
        assert_eq!(escape("a,b,,c"), "a,,b,,,,c");
        let line = for_shell(&["-append".into(), "it's $HOME".into(), "".into()]);
        assert_eq!(
            String::from_utf8(line).unwrap(),
            "qemu-system-x86_64 -append 'it'\\''s $HOME' ''\n"
        );
    }
}
