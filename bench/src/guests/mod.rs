//! The servers under test: making them, and starting each in a network namespace of its own.

mod axum;
mod files;
mod linux;
mod programs;
mod server;

pub use files::{built, required};
pub use programs::{App, eyot_image, peer_program, symbols};
pub use server::{Server, Setup, boot_files};

use crate::options::Options;
use crate::peer::Peer;
use anyhow::Result;
use eyot_bench_peers::canned::File;
use std::fs;
use std::path::PathBuf;

/// Makes every server that the run needs. Only this step reaches package registries.
pub fn build(options: &Options) -> Result<()> {
    eprintln!("building the guests");
    let site: PathBuf = built("site");
    fs::create_dir_all(&site)?;
    for file in File::all() {
        fs::write(site.join(&file.path[1..]), file.body())?;
    }
    files::make_certificate();
    let has_row = |prefix: &str| options.rows.iter().any(|row| row.starts_with(prefix));
    let needs_axum: bool = has_row("axum");
    if options.peers.contains(&Peer::Eyot) {
        programs::build_eyot(&site, has_row("tls-"))?;
        if needs_axum {
            axum::build_image(&site)?;
        }
    }
    if options.peers.contains(&Peer::Smoltcp) {
        programs::build_smoltcp_guest()?;
    }
    if options.rows.contains(&"instructions") {
        programs::build_peer_program("stack-work")?;
    }
    if options
        .peers
        .iter()
        .any(|peer| matches!(peer, Peer::Linux | Peer::Host))
    {
        programs::build_peer_program("linux-echo")?;
        linux::build(&site, needs_axum)?;
    }
    Ok(())
}
