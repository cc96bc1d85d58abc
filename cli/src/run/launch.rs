//! From the options to a packed image and QEMU's arguments.

use std::ffi::OsString;

use anyhow::Result;
use eyot_format::settings::Settings;

use super::accelerator::Accelerator;
use super::medium::{Boot, BootMedium, Bootable};
use super::network::Network;
use super::options::RunOptions;
use super::qemu;
use super::ram::PreloadedRam;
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
    pub arguments: Vec<OsString>,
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
        let mut medium: BootMedium = bootable.prepare(&self.options.app, self.options.dry_run)?;
        if let Boot::Kernel { append } = &mut medium.boot {
            let gateway: Option<String> = self.network.missing_gateway(&settings);
            let port: Option<String> = (self.network.missing_public_port(&settings))
                .filter(|_| bootable.protocol() == Protocol::Https);
            for word in gateway.into_iter().chain(port) {
                *append = format!("{append} {word}").trim_start().to_owned();
            }
        }
        let memory: u64 = qemu::memory(self.options.memory, &medium)?;
        if !self.options.dry_run && PreloadedRam::suits(medium.loaded_size, &self.options.extra) {
            medium.preload(memory)?;
        }
        Ok(Launch {
            arguments: qemu::arguments(&self.options, self.accelerator, &medium, memory, backend)?,
            protocol: bootable.protocol(),
            has_site: bootable.has_site(),
            settings,
            _medium: medium,
        })
    }
}
