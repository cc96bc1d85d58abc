//! `eyot image`: writes an app, its site and its settings as one file.

mod convert;
pub mod disk;
pub mod elf;
mod grub;
#[cfg(test)]
mod released;

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::app::{App, Request};
use crate::file::{Destination, nameless};
use crate::say;
use convert::Converter;
use grub::Grub;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Elf,
    Raw,
    Qcow2,
    Gce,
}

impl Format {
    /// The format that a file's name suggests.
    pub fn of(path: &Path) -> Self {
        match path
            .extension()
            .unwrap_or_default()
            .to_ascii_lowercase()
            .to_str()
        {
            Some("raw" | "img") => Self::Raw,
            Some("qcow2") => Self::Qcow2,
            Some("gz" | "tgz") => Self::Gce,
            _ => Self::Elf,
        }
    }
}

#[derive(Debug)]
pub struct Options {
    pub app: Request,
    pub format: Format,
    pub output: PathBuf,
}

pub fn write(options: &Options) -> Result<()> {
    // Packing can take minutes, so everything that may be missing is looked for first.
    let destination = Destination::new(&options.output)?;
    let grub: Option<Grub> = (options.format != Format::Elf)
        .then(Grub::build)
        .transpose()?;
    let converter: Option<Converter> = Converter::find(options.format)?;
    let mut app: App = options.app.resolve()?;
    app.leave_out(&options.output);

    let name: std::path::Display<'_> = options.output.display();
    let size: u64 = assemble(&app, grub, converter, &destination)
        .with_context(|| format!("{name} was not written"))?;
    say(format_args!("wrote {name} ({})", describe_size(size)));
    Ok(())
}

fn assemble(
    app: &App,
    grub: Option<Grub>,
    converter: Option<Converter>,
    destination: &Destination,
) -> Result<u64> {
    let mut file: File = nameless(destination.folder())?;
    match grub {
        None => drop(app.write_elf(&file)?),
        Some(grub) => {
            let payload: File = nameless(destination.folder())?;
            app.write_payload(&payload, 0)?;
            disk::write(&file, &grub, app.kernel.bytes(), &payload)?;
        }
    }
    if let Some(converter) = converter {
        let converted: File = nameless(destination.folder())?;
        converter.convert(&file, &converted)?;
        file = converted;
    }
    destination.commit(&file)?;
    Ok(file.metadata()?.len())
}

fn describe_size(bytes: u64) -> String {
    match bytes {
        ..0x10_0000 => format!("{} KiB", bytes.div_ceil(1 << 10)),
        _ => format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20)),
    }
}
