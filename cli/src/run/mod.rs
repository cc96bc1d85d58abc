//! `eyot run`: boots an app in a VM.

mod accelerator;
mod api;
mod event;
mod forward;
mod guest;
mod launch;
mod listener;
mod medium;
mod microvm;
mod network;
mod options;
mod property;
mod qemu;
mod qmp;
mod ram;
mod relay;
mod rollover;
mod shell;
mod signals;
mod state;
mod subnet;
mod supervisor;
mod url;
mod vm;
mod vmm;
mod watch;

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

use anyhow::{Context, Result};

use crate::message::say;
pub use accelerator::Accelerator;
use event::Event;
use launch::{Launch, Launcher};
use listener::Listener;
use medium::Bootable;
use network::Network;
pub use options::RunOptions;
use relay::Relay;
use rollover::Rollover;
use supervisor::Supervisor;
pub use vmm::Vmm;
use watch::Watch;

pub fn run(options: RunOptions) -> Result<ExitCode> {
    // Packing can take minutes, so everything that may be missing is looked for first.
    options.vmm.check(&options)?;
    let program: Option<PathBuf> = (!options.dry_run).then(|| options.vmm.find()).transpose()?;
    let accelerator = Accelerator::choose(options.accelerator)?;
    let _state: Option<File> = options.state.as_deref().map(state::claim).transpose()?;
    // Watching starts before the files are read, so that no change is missed.
    let watch: Option<Watch> = options.watch.then(|| Watch::start(&options)).transpose()?;
    let bootable = Bootable::find(&options.app)?;
    let (network, listeners): (Network, Vec<Listener>) =
        Network::plan(&options, bootable.protocol(), &bootable.settings())?;
    let launcher = Arc::new(Launcher {
        options,
        accelerator,
        network,
    });

    let launch: Launch = launcher.prepare(&bootable)?;
    let Some(program) = program else {
        io::stdout().write_all(&shell::command_line(
            launch.vmm.program(),
            &launch.arguments,
        ))?;
        return Ok(ExitCode::SUCCESS);
    };
    launcher
        .options
        .pcap
        .as_deref()
        .map(check_capture_file)
        .transpose()?;
    let relay = Relay::start(listeners, bootable.min_udp_source_port())?;
    drop(bootable);

    let (events, receiver): (Sender<Event>, Receiver<Event>) = mpsc::channel();
    signals::report(events.clone())?;
    if let Some(watch) = watch {
        let (launcher, events) = (Arc::clone(&launcher), events.clone());
        thread::spawn(move || pack_on_change(watch, &launcher, &events));
    }
    let vms = Rollover::start(&program, &launcher, launch, relay, events.clone())?;
    let supervisor = Supervisor::new(vms, &launcher.options, events);
    supervisor.run(&receiver).map(ExitCode::from)
}

/// A file that exists is left alone, as it may be a pipe.
fn check_capture_file(path: &Path) -> Result<()> {
    if !path.exists() || path.is_dir() {
        let created = OpenOptions::new().append(true).create(true).open(path);
        created.with_context(|| format!("cannot write the capture to {}", path.display()))?;
    }
    Ok(())
}

fn pack_on_change(mut watch: Watch, launcher: &Launcher, events: &Sender<Event>) {
    loop {
        watch.wait_for_change();
        if let Err(error) = watch.renew(&launcher.options) {
            say(format_args!(
                "warning: some changes will be missed: {error:#}"
            ));
        }
        match Bootable::find(&launcher.options.app).and_then(|found| launcher.prepare(&found)) {
            Ok(launch) => drop(events.send(Event::Packed(launch.into()))),
            Err(error) => say(format_args!(
                "error: {error:#} (the old image goes on serving)"
            )),
        }
    }
}
