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
use super::{oci, vmdk};
use crate::child;
use crate::file::{Destination, path_of, unnamed};

const GIB: u64 = 1 << 30;

/// What makes one format from a raw disk.
#[derive(Debug)]
pub enum Converter {
    /// With the path of the program, and its name for the format.
    QemuImg(PathBuf, &'static str),
    Gce,
    Oci,
}

impl Converter {
    pub fn find(format: Format) -> Result<Option<Self>> {
        let qemu_img = |name: &'static str| -> Result<Self> {
            Ok(Self::QemuImg(
                child::find_program("qemu-img", "qemu-utils")?,
                name,
            ))
        };
        Ok(match format {
            Format::Elf | Format::Raw => None,
            Format::Qcow2 => Some(qemu_img("qcow2")?),
            Format::Vmdk => Some(qemu_img("vmdk")?),
            Format::Vdi => Some(qemu_img("vdi")?),
            Format::Gce => Some(Self::Gce),
            Format::Oci => Some(Self::Oci),
        })
    }

    /// Fills `output`, which will go to `destination`.
    pub fn convert(&self, disk: &mut File, output: &File, destination: &Destination) -> Result<()> {
        match self {
            Self::QemuImg(program, format @ "vmdk") => {
                run_qemu_img(program, format, disk, output)?;
                vmdk::set_name(output, &destination.name().to_string_lossy())
            }
            Self::QemuImg(program, format) => run_qemu_img(program, format, disk, output),
            Self::Oci => Ok(oci::write(disk, &unnamed(destination.folder())?, output)?),
            Self::Gce => Ok(write_gce(disk, output)?),
        }
    }
}

fn run_qemu_img(program: &Path, format: &str, disk: &File, output: &File) -> Result<()> {
    let mut command: Command = child::command(program);
    command.args(["convert", "-f", "raw", "-O", format]);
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
