//! `eyot run`: boots an app under QEMU.

mod accelerator;
mod event;
mod forward;
mod medium;
mod network;
mod options;
mod property;
mod qemu;
mod qmp;
mod supervisor;
mod url;
mod vm;

use std::ffi::OsString;
use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use eyot_format::settings::Settings;

use crate::child;
pub use accelerator::Accelerator;
use forward::Reservation;
use medium::{BootMedium, Bootable};
use network::Network;
pub use options::RunOptions;
use supervisor::Guest;

pub fn run(options: &RunOptions) -> Result<ExitCode> {
    // Packing can take minutes, so everything that may be missing is looked for first.
    let program: Option<PathBuf> = (!options.dry_run)
        .then(|| child::find_program(qemu::PROGRAM, "qemu-system-x86"))
        .transpose()?;
    let accelerator = Accelerator::choose(options.accelerator)?;
    let bootable = Bootable::find(&options.app)?;
    let settings: Settings = bootable.settings();
    let (network, reservation): (Network, Reservation) =
        Network::plan(options, bootable.protocol(), &settings)?;

    let medium: BootMedium = bootable.prepare(&options.app, options.dry_run)?;
    let arguments: Vec<OsString> = qemu::arguments(options, accelerator, &medium, &network)?;
    let Some(program) = program else {
        io::stdout().write_all(&qemu::for_shell(&arguments))?;
        return Ok(ExitCode::SUCCESS);
    };
    if let Some(path) = options
        .pcap
        .as_ref()
        .filter(|path| !path.exists() || path.is_dir())
    {
        let created = OpenOptions::new().append(true).create(true).open(path);
        created.with_context(|| format!("cannot write the capture to {}", path.display()))?;
    }
    let guest = Guest {
        network,
        protocol: bootable.protocol(),
        has_site: bootable.has_site(),
        settings,
    };
    drop((bootable, reservation));
    supervisor::supervise(&program, &arguments, guest, options.script.as_deref())
}
