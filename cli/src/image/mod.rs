//! `eyot image`: writes an app, its site and its settings as one file.

mod convert;
pub mod disk;
mod format;
mod grub;
mod oci;
mod qcow2;
#[cfg(test)]
mod released;
mod vdi;
mod vmdk;

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::app::{App, AppOptions};
use crate::file::{Destination, unnamed};
use crate::message::say;
use convert::Converter;
pub use format::Format;
use grub::Grub;

#[derive(Debug)]
pub struct ImageOptions {
    pub app: AppOptions,
    pub format: Format,
    pub output: PathBuf,
}

pub fn write(options: &ImageOptions) -> Result<()> {
    // Packing can take minutes, so everything that may be missing is looked for first.
    let destination = Destination::new(&options.output)?;
    let grub: Option<Grub> = (options.format != Format::Elf)
        .then(Grub::build)
        .transpose()?;
    let converter: Option<Converter> = Converter::find(options.format)?;
    let mut app: App = options.app.resolve()?;
    app.validate()?;
    let destination: Destination = destination.private(app.is_secret());
    app.leave_out(&options.output);

    let name: std::path::Display<'_> = options.output.display();
    let size: u64 = assemble(&app, grub, converter, &destination)
        .with_context(|| format!("{name} was not written"))?;
    say(format_args!("wrote {name} ({})", describe_size(size)));
    if app.is_secret() {
        say(format_args!(
            "keep {name} secret: whoever can read it may get the site's key"
        ));
    }
    if options.format == Format::Gce && !format::is_gce_name(&options.output) {
        say("warning: Google imports only a file whose name ends in .tar.gz; upload it as one");
    }
    Ok(())
}

fn assemble(
    app: &App,
    grub: Option<Grub>,
    converter: Option<Converter>,
    destination: &Destination,
) -> Result<u64> {
    let mut file: File = unnamed(destination.folder())?;
    match grub {
        None => drop(app.write_elf(&file)?),
        Some(grub) => {
            let payload: File = unnamed(destination.folder())?;
            app.write_payload(&payload, 0)?;
            disk::write(&file, &grub, app.kernel.bytes(), &payload)?;
        }
    }
    if let Some(converter) = converter {
        let converted: File = unnamed(destination.folder())?;
        converter.convert(&mut file, &converted, destination)?;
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
