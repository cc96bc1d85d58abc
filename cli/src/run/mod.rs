//! `eyot run`: boots an app under QEMU.

mod endpoint;
mod forward;
mod medium;
mod network;
mod qemu;
mod supervisor;
mod vm;

use std::ffi::OsString;
use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use eyot_format::settings::Settings;

use crate::app::Request;
use crate::tether;
pub use forward::Forward;
use forward::Reservation;
use medium::{Medium, Source};
use network::Network;
pub use qemu::Accelerator;
use supervisor::Guest;

#[derive(Debug)]
pub struct Options {
    pub app: Request,
    pub forwards: Vec<Forward>,
    pub tap: Option<String>,
    pub isolated: bool,
    pub memory: Option<u64>,
    pub machine: Option<String>,
    pub accelerator: Option<Accelerator>,
    pub pcap: Option<PathBuf>,
    pub script: Option<OsString>,
    pub dry_run: bool,
    pub extra: Vec<OsString>,
}

pub fn run(options: &Options) -> Result<ExitCode> {
    // Packing can take minutes, so everything that may be missing is looked for first.
    let program: Option<PathBuf> = (!options.dry_run)
        .then(|| tether::find(qemu::PROGRAM, "qemu-system-x86"))
        .transpose()?;
    let accelerator = Accelerator::choose(options.accelerator)?;
    let source = Source::find(&options.app)?;
    let settings: Settings = source.settings();
    let (network, reservation): (Network, Reservation) =
        Network::plan(options, source.protocol(), &settings)?;

    let medium: Medium = source.prepare(&options.app, options.dry_run)?;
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
        protocol: source.protocol(),
        has_site: source.has_site(),
        settings,
    };
    drop((source, reservation));
    supervisor::supervise(&program, &arguments, guest, options.script.as_deref())
}
