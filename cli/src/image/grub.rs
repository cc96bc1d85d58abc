//! The boot loaders of a disk, made from the host's GRUB.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::child;
use crate::file::{path_of, unnamed};

const PACKAGES: &str = "grub-common grub-pc-bin grub-efi-amd64-bin";

/// The folder of GRUB's script. Naming no drive means the one that the firmware booted.
const PREFIX: &str = "--prefix=(,msdos1)/eyot";

const MODULES: [&str; 8] = [
    "part_msdos",
    "fat",
    "normal",
    "multiboot2",
    "boot",
    "serial",
    "echo",
    "halt",
];

/// The payload is a module and not a segment, since firmware may have reserved memory where a
/// large segment would go. The app must never start without it.
pub const SCRIPT: &str = r#"if multiboot2 /eyot/kernel; then
    if module2 --nounzip /eyot/payload; then
        boot
    fi
fi
serial
terminal_output --append serial
echo
echo "eyot: error: the image could not be loaded; give the VM more memory"
halt
"#;

#[derive(Debug)]
pub struct Grub {
    /// The BIOS loader's first sector, which loads `bios_core` from the sectors that follow it.
    pub boot_sector: Vec<u8>,
    pub bios_core: Vec<u8>,
    pub efi_program: Vec<u8>,
}

impl Grub {
    pub fn build() -> Result<Self> {
        let tool: PathBuf = child::find_program("grub2-mkimage", PACKAGES)
            .or_else(|_| child::find_program("grub-mkimage", PACKAGES))?;
        let bios: PathBuf = platform_folder(&tool, "i386-pc")?;
        let efi: PathBuf = platform_folder(&tool, "x86_64-efi")?;
        let boot_sector: Vec<u8> =
            fs::read(bios.join("boot.img")).context("cannot read GRUB's boot.img")?;
        ensure!(
            boot_sector.len() == 512,
            "GRUB's boot.img is not one sector; reinstall {PACKAGES}"
        );
        Ok(Self {
            boot_sector,
            bios_core: link(&tool, &bios, &["--format=i386-pc", "biosdisk"])?,
            efi_program: link(&tool, &efi, &["--format=x86_64-efi"])?,
        })
    }
}

/// Distributions differ in where they keep GRUB's modules.
fn platform_folder(tool: &Path, platform: &str) -> Result<PathBuf> {
    let prefixes: [&Path; 2] = [tool.ancestors().nth(2).unwrap_or(tool), Path::new("/usr")];
    prefixes
        .iter()
        .flat_map(|prefix| {
            ["lib/grub", "share/grub2"].map(|folder| prefix.join(folder).join(platform))
        })
        .find(|folder| folder.join("multiboot2.mod").is_file())
        .with_context(|| {
            format!(
                "GRUB for {platform} is not installed; on Debian, run `apt-get install {PACKAGES}`"
            )
        })
}

fn link(tool: &Path, folder: &Path, arguments: &[&str]) -> Result<Vec<u8>> {
    // The tool syncs what it writes, which fails on a pipe.
    let output: File = unnamed(&env::temp_dir())?;
    let mut command: Command = child::command(tool);
    command.arg("--directory").arg(folder).arg(PREFIX);
    command.args(arguments).args(MODULES);
    child::run_to_end(command.stdout(output.try_clone()?), tool)?;
    Ok(fs::read(path_of(&output))?)
}
