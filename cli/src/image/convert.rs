//! The formats that wrap a raw disk.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use anyhow::{Result, ensure};

use super::Format;
use crate::file::path_of;
use crate::tether;

const GIB: u64 = 1 << 30;

/// An installed program that makes one format.
#[derive(Debug)]
pub enum Converter {
    Qcow2(PathBuf),
    Gce(PathBuf),
}

impl Converter {
    pub fn find(format: Format) -> Result<Option<Self>> {
        Ok(match format {
            Format::Elf | Format::Raw => None,
            Format::Qcow2 => Some(Self::Qcow2(tether::find("qemu-img", "qemu-utils")?)),
            Format::Gce => Some(Self::Gce(tether::find("tar", "tar")?)),
        })
    }

    pub fn convert(&self, disk: &File, output: &File) -> Result<()> {
        let (Self::Qcow2(program) | Self::Gce(program)) = self;
        let mut command: Command = tether::command(program);
        match self {
            Self::Qcow2(_) => {
                command.args(["convert", "-f", "raw", "-O", "qcow2"]);
                command.args([path_of(disk), path_of(output)]);
            }
            // Google wants whole GiB, named disk.raw, sparse, in GNU's old format.
            Self::Gce(_) => {
                disk.set_len(disk.metadata()?.len().next_multiple_of(GIB))?;
                command.args([
                    "--create",
                    "--format=oldgnu",
                    "--sparse",
                    "--gzip",
                    "--file=-",
                ]);
                command.args([
                    "--owner=0",
                    "--group=0",
                    "--numeric-owner",
                    "--mode=644",
                    "--mtime=@0",
                ]);
                command.args([
                    "--dereference",
                    "--absolute-names",
                    "--transform=s,.*,disk.raw,",
                ]);
                command
                    .arg(path_of(disk))
                    .env_remove("TAR_OPTIONS")
                    .stdout(output.try_clone()?);
            }
        }
        finish(&mut command, program)
    }
}

/// Runs a tool to its end. If it fails, its complaints become one line.
pub fn finish(command: &mut Command, tool: &Path) -> Result<()> {
    let output: Output = command.output()?;
    let complaints = String::from_utf8_lossy(&output.stderr)
        .trim()
        .replace('\n', "; ");
    ensure!(
        output.status.success(),
        "{} failed ({}): {complaints}",
        tool.display(),
        output.status
    );
    Ok(())
}
