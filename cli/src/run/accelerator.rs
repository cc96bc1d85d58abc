//! How QEMU runs the guest's code.

use std::fs::{self, OpenOptions};
use std::io;

use anyhow::{Context, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accelerator {
    Kvm,
    Tcg,
}

impl Accelerator {
    /// Checks the user's choice, or makes one.
    pub fn choose(asked: Option<Self>) -> Result<Self> {
        match asked {
            Some(Self::Kvm) => open_kvm()
                .map(|()| Self::Kvm)
                .context("use --accel tcg, as /dev/kvm does not open"),
            Some(Self::Tcg) => Ok(Self::Tcg),
            None => {
                let processor: String = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
                Ok(if has_hardware_support(&processor) && open_kvm().is_ok() {
                    Self::Kvm
                } else {
                    Self::Tcg
                })
            }
        }
    }
}

pub fn open_kvm() -> io::Result<()> {
    OpenOptions::new()
        .read(true)
        .write(true)
        .open("/dev/kvm")
        .map(drop)
}

/// Some hosts offer a KVM that only interprets, which is far slower than TCG.
fn has_hardware_support(processor: &str) -> bool {
    let flags = processor.lines().filter(|line| line.starts_with("flags"));
    flags
        .flat_map(str::split_whitespace)
        .any(|flag| matches!(flag, "vmx" | "svm"))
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
}
