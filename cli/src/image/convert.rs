//! The formats that wrap a raw disk.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use flate2::Compression;
use flate2::write::GzEncoder;
use tar::{Builder, HeaderMode};

use super::format::Format;
use crate::child;
use crate::file::path_of;

const GIB: u64 = 1 << 30;

/// What makes one format from a raw disk.
#[derive(Debug)]
pub enum Converter {
    /// With the path of `qemu-img`.
    Qcow2(PathBuf),
    Gce,
}

impl Converter {
    pub fn find(format: Format) -> Result<Option<Self>> {
        Ok(match format {
            Format::Elf | Format::Raw => None,
            Format::Qcow2 => Some(Self::Qcow2(child::find_program("qemu-img", "qemu-utils")?)),
            Format::Gce => Some(Self::Gce),
        })
    }

    pub fn convert(&self, disk: &mut File, output: &File) -> Result<()> {
        match self {
            Self::Qcow2(program) => write_qcow2(program, disk, output),
            Self::Gce => Ok(write_gce(disk, output)?),
        }
    }
}

fn write_qcow2(program: &Path, disk: &File, output: &File) -> Result<()> {
    let mut command: Command = child::command(program);
    command.args(["convert", "-f", "raw", "-O", "qcow2"]);
    command.args([path_of(disk), path_of(output)]);
    child::run_to_end(&mut command, program)
}

/// Google wants whole GiB, named `disk.raw`, as a sparse file in GNU's old format.
fn write_gce(disk: &mut File, output: &File) -> io::Result<()> {
    disk.set_len(disk.metadata()?.len().next_multiple_of(GIB))?;
    disk.rewind()?;
    let mut archive = Builder::new(GzEncoder::new(output, Compression::default()));
    archive.mode(HeaderMode::Deterministic);
    archive.sparse(true);
    archive.append_file("disk.raw", disk)?;
    archive.into_inner()?.finish().map(drop)
}
