//! The file that the VMM boots.

use std::env;
use std::fs::File;
use std::path::{self, PathBuf};

use anyhow::{Context, Result, ensure};
use eyot_format::settings::Settings;

use super::ram::PreloadedRam;
use super::vmm::Vmm;
use crate::app::{App, AppOptions, Protocol};
use crate::file::{Destination, path_of, unnamed};
use crate::image::disk::Disk;
use crate::message::say;

/// QEMU cuts a longer kernel command line short.
const MAX_COMMAND_LINE: usize = 4000;

/// What `eyot run` was asked to boot, found and checked but not yet packed.
pub enum Bootable {
    App(Box<App>),
    Disk(Disk),
}

#[derive(Debug)]
pub enum Boot {
    Kernel {
        append: String,
    },
    /// By firmware, from a disk of this format.
    Disk(&'static str),
}

#[derive(Debug)]
pub struct BootMedium {
    pub path: PathBuf,
    pub boot: Boot,
    /// The memory that is taken before the app allocates any.
    pub loaded_size: u64,
    /// With this, `path` is only the kernel.
    pub ram: Option<PreloadedRam>,
    /// The path of an unnamed file works only while this is open.
    _file: Option<File>,
}

impl BootMedium {
    /// Moves an ELF image's payload into `memory` bytes for the guest, and lets go of the image.
    pub fn preload(&mut self, memory: u64) -> Result<()> {
        if let Boot::Kernel { .. } = self.boot {
            let ram = PreloadedRam::load(&self.path, memory).context("cannot load the image")?;
            (self.path, self.ram, self._file) = (path_of(&ram.kernel), Some(ram), None);
        }
        Ok(())
    }
}

impl Bootable {
    pub fn find(options: &AppOptions) -> Result<Self> {
        let file: Option<File> = is_file(options)
            .then(|| File::open(&options.name).ok())
            .flatten();
        let Some(disk) = file.as_ref().and_then(Disk::identify) else {
            let app: App = options.resolve()?;
            app.validate()?;
            return Ok(Self::App(app.into()));
        };
        ensure!(
            options.site.is_empty() && options.settings.text.is_empty() && options.tls.is_empty(),
            "a disk's site and settings are fixed; make another with `eyot image`"
        );
        Ok(Self::Disk(disk))
    }

    pub fn protocol(&self) -> Protocol {
        match self {
            Self::App(app) => app.protocol,
            Self::Disk(_) => Protocol::Unknown,
        }
    }

    pub fn has_site(&self) -> bool {
        matches!(self, Self::App(app) if app.has_site())
    }

    /// Echo ignores datagrams from servers' ports, lest two servers answer each other for ever.
    /// It does not see a relayed datagram's port, so the relay has to make that check.
    pub fn min_udp_source_port(&self) -> u16 {
        match self {
            Self::App(app) if app.default_port() == Some(7) => 1024,
            _ => 0,
        }
    }

    pub fn settings(&self) -> Settings {
        match self {
            Self::App(app) => app.settings.values.clone(),
            Self::Disk(_) => settings_of_disk(),
        }
    }

    /// Packs an image, unless the options name one that can boot as it is. With `keep`, the packed
    /// file outlives `eyot`.
    pub fn prepare(&self, options: &AppOptions, vmm: Vmm, keep: bool) -> Result<BootMedium> {
        let path: PathBuf = path::absolute(&options.name)?;
        let append: String = options.settings.text.clone();
        // The others have limits of their own, on the length and on the characters.
        let can_append: bool = match vmm {
            Vmm::Qemu => append.len() < MAX_COMMAND_LINE,
            _ => append.is_empty(),
        };
        match self {
            Self::Disk(disk) => Ok(BootMedium {
                path,
                boot: Boot::Disk(disk.format),
                loaded_size: disk.size,
                ram: None,
                _file: None,
            }),
            Self::App(app)
                if is_file(options)
                    && options.site.is_empty()
                    && options.tls.is_empty()
                    && can_append =>
            {
                let loaded_size: u64 = app.kernel.payload_address() + app.packed_site_length();
                Ok(BootMedium {
                    path,
                    boot: Boot::Kernel { append },
                    loaded_size,
                    ram: None,
                    _file: None,
                })
            }
            Self::App(app) => pack(app, keep),
        }
    }
}

fn is_file(options: &AppOptions) -> bool {
    options.is_path() && options.name.is_file()
}

fn pack(app: &App, keep: bool) -> Result<BootMedium> {
    let folder: PathBuf = env::temp_dir();
    let file: File = unnamed(&folder).context("set TMPDIR to a folder for the image")?;
    let loaded_size: u64 = app
        .write_elf(&file)
        .with_context(|| format!("cannot pack an image in {}", folder.display()))?;
    let mut path: PathBuf = path_of(&file);
    if keep {
        path = folder.join(format!("eyot-{}.elf", std::process::id()));
        ensure!(
            !path.is_symlink(),
            "{} is in the way; try again",
            path.display()
        );
        Destination::new(&path)?
            .private(app.is_secret())
            .commit(&file)?;
        say(format_args!(
            "the command boots {}; remove that file when you are done",
            path.display()
        ));
    }
    Ok(BootMedium {
        path,
        boot: Boot::Kernel {
            append: String::new(),
        },
        loaded_size,
        ram: None,
        _file: Some(file),
    })
}

/// A disk's own settings cannot be read, so its guest is given ample time to stop.
fn settings_of_disk() -> Settings {
    let mut settings = Settings::default();
    settings.stop_timeout = std::time::Duration::from_secs(10 * 60);
    settings
}
