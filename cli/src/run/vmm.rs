//! Which program runs the VM, and what it can be asked for.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use super::accelerator::{self, Accelerator};
use super::options::RunOptions;
use crate::child;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vmm {
    Qemu,
    Firecracker,
    CloudHypervisor,
}

impl Vmm {
    pub fn name(self) -> &'static str {
        match self {
            Self::Qemu => "QEMU",
            Self::Firecracker => "Firecracker",
            Self::CloudHypervisor => "Cloud Hypervisor",
        }
    }

    pub fn program(self) -> &'static str {
        match self {
            Self::Qemu => "qemu-system-x86_64",
            Self::Firecracker => "firecracker",
            Self::CloudHypervisor => "cloud-hypervisor",
        }
    }

    /// Finds the program, and checks that it can run here.
    pub fn find(self) -> Result<PathBuf> {
        let (name, program): (&str, &str) = (self.name(), self.program());
        if self == Self::Qemu {
            return child::find_program(program, "qemu-system-x86");
        }
        let path: PathBuf = child::search_path(program).with_context(|| {
            format!("{program} is not in PATH; install a release of {name}, or leave out --vmm")
        })?;
        accelerator::open_kvm().with_context(|| {
            format!("{name} needs KVM, so leave out --vmm, as /dev/kvm does not open")
        })?;
        Ok(path)
    }

    /// Refuses what only QEMU can do.
    pub fn check(self, options: &RunOptions) -> Result<()> {
        if self == Self::Qemu {
            return Ok(());
        }
        let name: &str = self.name();
        for (is_given, flag) in [
            (options.machine.is_some(), "--machine"),
            (options.pcap.is_some(), "--pcap"),
            (options.accelerator == Some(Accelerator::Tcg), "--accel tcg"),
        ] {
            if is_given {
                bail!("{flag} works only with QEMU, not with {name}; leave it out, or --vmm");
            }
        }
        ensure!(
            options.tap.is_some(),
            "{name} cannot forward ports; add --tap NAME, and --set ip=ADDRESS/LENGTH unless there is DHCP"
        );
        Ok(())
    }
}
