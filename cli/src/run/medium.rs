//! The file that QEMU boots.

use std::env;
use std::fs::File;
use std::path::{self, PathBuf};

use anyhow::{Context, Result, ensure};
use eyot_format::settings::Settings;

use crate::app::{App, Protocol, Request};
use crate::file::{Destination, nameless, path_of};
use crate::image::disk::Disk;
use crate::say;

/// QEMU cuts a longer kernel command line short.
const LONGEST_COMMAND_LINE: usize = 4000;

/// What `eyot run` was asked to boot, found and checked but not yet packed.
pub enum Source {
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
pub struct Medium {
    pub path: PathBuf,
    pub boot: Boot,
    /// The memory that is taken before the app allocates any.
    pub footprint: u64,
    /// The path of a nameless file works only while this is open.
    _file: Option<File>,
}

impl Source {
    pub fn find(request: &Request) -> Result<Self> {
        let file: Option<File> = is_file(request)
            .then(|| File::open(&request.name).ok())
            .flatten();
        let Some(disk) = file.as_ref().and_then(Disk::identify) else {
            return Ok(Self::App(request.resolve()?.into()));
        };
        ensure!(
            request.site.is_none() && request.settings.text.is_empty(),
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

    pub fn settings(&self) -> Settings {
        match self {
            Self::App(app) => app.settings.values.clone(),
            Self::Disk(_) => settings_of_disk(),
        }
    }

    /// Packs an image, unless the request names one that will do. With `keep`, it outlives `eyot`.
    pub fn prepare(&self, request: &Request, keep: bool) -> Result<Medium> {
        let path: PathBuf = path::absolute(&request.name)?;
        let append: String = request.settings.text.clone();
        match self {
            Self::Disk(disk) => Ok(Medium {
                path,
                boot: Boot::Disk(disk.format),
                footprint: disk.size,
                _file: None,
            }),
            Self::App(app)
                if is_file(request)
                    && request.site.is_none()
                    && append.len() < LONGEST_COMMAND_LINE =>
            {
                let footprint: u64 = app.kernel.payload_address() + app.packed_site_length();
                Ok(Medium {
                    path,
                    boot: Boot::Kernel { append },
                    footprint,
                    _file: None,
                })
            }
            Self::App(app) => pack(app, keep),
        }
    }
}

fn is_file(request: &Request) -> bool {
    request.is_path() && request.name.is_file()
}

fn pack(app: &App, keep: bool) -> Result<Medium> {
    let folder: PathBuf = env::temp_dir();
    let file: File = nameless(&folder).context("set TMPDIR to a folder for the image")?;
    let footprint: u64 = app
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
        Destination::new(&path)?.commit(&file)?;
        say(format_args!(
            "the command boots {}; remove that file when you are done",
            path.display()
        ));
    }
    Ok(Medium {
        path,
        boot: Boot::Kernel {
            append: String::new(),
        },
        footprint,
        _file: Some(file),
    })
}

/// A disk's own settings cannot be read, so its guest is given ample time to stop.
fn settings_of_disk() -> Settings {
    let mut settings = Settings::default();
    settings.stop_timeout = std::time::Duration::from_secs(10 * 60);
    settings
}
