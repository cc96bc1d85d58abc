//! The command lines of Firecracker and Cloud Hypervisor.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

use super::api::ApiFolder;
use super::medium::{Boot, BootMedium};
use super::options::RunOptions;
use super::vmm::Vmm;

/// A VM with one CPU, a NIC on a tap, a source of entropy, and perhaps a state disk.
pub struct MicroVm<'a> {
    vmm: Vmm,
    kernel: &'a str,
    mebibytes: u64,
    tap: &'a str,
    state: Option<&'a str>,
}

impl<'a> MicroVm<'a> {
    /// The settings must have been packed into the `medium`.
    pub fn new(options: &'a RunOptions, medium: &'a BootMedium, memory: u64) -> Result<Self> {
        let name: &str = options.vmm.name();
        if let Boot::Disk(_) = medium.boot {
            bail!("{name} boots only an ELF image; pack one with `eyot image --format elf`");
        }
        let text = |path: &'a Path| -> Result<&'a str> {
            path.to_str()
                .with_context(|| format!("{name} takes only UTF-8 paths, not {}", path.display()))
        };
        Ok(Self {
            vmm: options.vmm,
            kernel: text(&medium.path)?,
            mebibytes: memory >> 20,
            tap: options.tap.as_deref().context("--tap is missing")?,
            state: options.state.as_deref().map(text).transpose()?,
        })
    }

    pub fn arguments(&self, folder: &ApiFolder) -> Result<Vec<OsString>> {
        match self.vmm {
            Vmm::Firecracker => self.firecracker_arguments(folder),
            _ => Ok(self.cloud_hypervisor_arguments(folder)),
        }
    }

    fn firecracker_arguments(&self, folder: &ApiFolder) -> Result<Vec<OsString>> {
        let file: PathBuf = folder.path().join("firecracker.json");
        fs::write(&file, format!("{:#}\n", self.firecracker_configuration()))?;
        Ok(vec![
            // Its own log shares standard output with the guest's.
            "--level".into(),
            "Error".into(),
            "--api-sock".into(),
            folder.socket().into(),
            "--config-file".into(),
            file.into(),
        ])
    }

    fn firecracker_configuration(&self) -> Value {
        // With the default `cache_type` it ignores flushes.
        let drive = |path: &str| -> Value {
            json!({
                "drive_id": "state",
                "path_on_host": path,
                "is_root_device": false,
                "is_read_only": false,
                "cache_type": "Writeback",
            })
        };
        json!({
            // Without this key it passes options that are meant for Linux.
            "boot-source": {"kernel_image_path": self.kernel, "boot_args": ""},
            "machine-config": {"vcpu_count": 1, "mem_size_mib": self.mebibytes},
            "drives": Vec::from_iter(self.state.map(drive)),
            "network-interfaces": [
                {"iface_id": "net0", "host_dev_name": self.tap, "guest_mac": self.mac()},
            ],
            "entropy": {},
        })
    }

    fn cloud_hypervisor_arguments(&self, folder: &ApiFolder) -> Vec<OsString> {
        let plain: String = format!(
            "--cpus boot=1 --memory size={}M --serial tty --console off --pvpanic",
            self.mebibytes
        );
        let mut arguments: Vec<OsString> = plain.split(' ').map(OsString::from).collect();
        let net: String = format!("tap={},mac={}", quote(self.tap), self.mac());
        arguments.extend(["--kernel", self.kernel, "--net", &net].map(OsString::from));
        if let Some(path) = self.state {
            // If it has to guess the type, it refuses writes to the first sector.
            let disk: String = format!("path={},image_type=raw", quote(path));
            arguments.extend(["--disk".into(), disk.into()]);
        }
        arguments.extend(["--api-socket".into(), folder.socket().into()]);
        arguments
    }

    /// A local address that follows from the tap, so a guest keeps its lease from boot to boot.
    fn mac(&self) -> String {
        let [a, b, c, d, e, ..]: [u8; 8] = xxh3_64(self.tap.as_bytes()).to_le_bytes();
        format!("02:{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}")
    }
}

/// A value in one of Cloud Hypervisor's comma-separated lists.
fn quote(value: &str) -> String {
    match value.contains([',', '"', '[', ']']) {
        true => format!("\"{}\"", value.replace('"', "\"\"")),
        false => value.to_owned(),
    }
}
