//! From the options to a packed image and the VMM's arguments.

use std::ffi::OsString;

use anyhow::Result;
use eyot_format::settings::Settings;

use super::accelerator::Accelerator;
use super::api::ApiFolder;
use super::medium::{Boot, BootMedium, Bootable};
use super::microvm::MicroVm;
use super::network::Network;
use super::options::RunOptions;
use super::qemu;
use super::ram::PreloadedRam;
use super::vmm::Vmm;
use crate::app::Protocol;

/// What stays the same for every VM of one `eyot run`.
#[derive(Debug)]
pub struct Launcher {
    pub options: RunOptions,
    pub accelerator: Accelerator,
    pub network: Network,
}

/// All that is needed to start one VM.
#[derive(Debug)]
pub struct Launch {
    pub vmm: Vmm,
    pub arguments: Vec<OsString>,
    /// Where a VMM other than QEMU listens.
    pub api: Option<ApiFolder>,
    pub protocol: Protocol,
    pub has_site: bool,
    pub settings: Settings,
    /// The arguments name files that exist only while this is kept.
    _medium: BootMedium,
}

impl Launcher {
    /// Packs an image, if need be.
    pub fn prepare(&self, bootable: &Bootable) -> Result<Launch> {
        let settings: Settings = bootable.settings();
        let backend: String = self.network.backend(&settings)?;
        let vmm: Vmm = self.options.vmm;
        let mut medium: BootMedium =
            bootable.prepare(&self.options.app, vmm, self.options.dry_run)?;
        if let Boot::Kernel { append } = &mut medium.boot {
            let gateway: Option<String> = self.network.missing_gateway(&settings);
            let port: Option<String> = (self.network.missing_public_port(&settings))
                .filter(|_| bootable.protocol() == Protocol::Https);
            for word in gateway.into_iter().chain(port) {
                *append = format!("{append} {word}").trim_start().to_owned();
            }
        }
        let memory: u64 = qemu::memory(self.options.memory, &medium)?;
        let (arguments, api): (Vec<OsString>, Option<ApiFolder>) = match vmm {
            Vmm::Qemu => (self.qemu_arguments(&mut medium, memory, backend)?, None),
            _ => {
                let vm = MicroVm::new(&self.options, &medium, memory)?;
                let folder = ApiFolder::new(self.options.dry_run)?;
                (vm.arguments(&folder)?, Some(folder))
            }
        };
        Ok(Launch {
            vmm,
            arguments: [arguments, self.options.extra.clone()].concat(),
            api,
            protocol: bootable.protocol(),
            has_site: bootable.has_site(),
            settings,
            _medium: medium,
        })
    }

    fn qemu_arguments(
        &self,
        medium: &mut BootMedium,
        memory: u64,
        backend: String,
    ) -> Result<Vec<OsString>> {
        if !self.options.dry_run && PreloadedRam::suits(medium.loaded_size, &self.options.extra) {
            medium.preload(memory)?;
        }
        qemu::arguments(&self.options, self.accelerator, medium, memory, backend)
    }
}
