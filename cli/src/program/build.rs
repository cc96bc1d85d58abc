//! Compiles an ordinary program. Its crates are built as for Linux: only the last link differs.

use std::io::{self, BufRead, BufReader, IsTerminal};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use object::read::elf::ElfFile64;
use object::{LittleEndian, Object, ObjectSection};
use serde_json::Value;

use super::binary::{Binary, cargo};
use super::{diagnostics, library};
use crate::compile::{NO_PADDING, STOCK_FLAGS, STOCK_TARGET, TARGET_VARIABLE};

/// A debug build of this command builds quickly, as it does for native apps.
const PROFILE: (&str, &[&str]) = match cfg!(debug_assertions) {
    true => ("eyot-dev", &["inherits='dev'"]),
    false => (
        "eyot",
        &["inherits='release'", "lto='fat'", "codegen-units=1"],
    ),
};

/// Compiles, with Cargo's messages on standard error, and gives the image's path.
pub fn build(binary: &Binary) -> Result<PathBuf> {
    ensure!(
        env::var_os(TARGET_VARIABLE).is_none_or(|path| path.is_empty()),
        "an ordinary program needs Rust's prebuilt `std`, so it cannot be built with {TARGET_VARIABLE} or --soft-float"
    );
    let library: PathBuf = library::write(&binary.target_folder)
        .with_context(|| format!("cannot write to {}", binary.target_folder.display()))?;
    let mut child: Child = command(binary, &library)?
        .stdout(Stdio::piped())
        .spawn()
        .context("cannot run cargo")?;
    let (mut image, mut reason): (Option<PathBuf>, Option<String>) = (None, None);
    for line in BufReader::new(child.stdout.take().expect("it was piped")).lines() {
        let message: Value = serde_json::from_str(&line?).unwrap_or_default();
        image = message["executable"].as_str().map(PathBuf::from).or(image);
        let rendered: &str = message["message"]["rendered"].as_str().unwrap_or_default();
        match diagnostics::explain(rendered) {
            Some(explained) => reason = Some(explained),
            None => eprint!("{rendered}"),
        }
    }
    match (child.wait()?.success(), image, reason) {
        (true, Some(image), _) => check_static(&image).map(|()| image),
        (_, _, Some(explained)) => bail!("`{}` {explained}", binary.name),
        _ => bail!(
            "{} did not compile; see Cargo's messages above",
            binary.folder.display()
        ),
    }
}

fn command(binary: &Binary, library: &Path) -> Result<Command> {
    let (profile, settings): (&str, &[&str]) = PROFILE;
    let mut command: Command = cargo(&binary.folder)?;
    command
        .args(["rustc", "--target", STOCK_TARGET, "--profile", profile])
        .args(binary.selection());
    for setting in settings {
        command.args(["--config", &format!("profile.{profile}.{setting}")]);
    }
    let format: &str = if io::stderr().is_terminal() {
        "json-diagnostic-rendered-ansi"
    } else {
        "json"
    };
    command
        .args(["--message-format", format, "--"])
        .args(STOCK_FLAGS)
        .args(NO_PADDING)
        .args([
            format!("-Lnative={}", library.display()),
            format!("-Clink-arg=-T{}", library.join(library::SCRIPT).display()),
            format!("-Clink-arg={}", library.join(library::OBJECT).display()),
        ]);
    Ok(command)
}

/// The linker accepts a shared library of the host's, but nothing would load it.
fn check_static(image: &Path) -> Result<()> {
    let bytes: Vec<u8> = fs::read(image)?;
    let file: ElfFile64<'_, LittleEndian> = ElfFile64::parse(&*bytes)
        .ok()
        .context("the linker wrote no ELF file")?;
    let strings: &[u8] = file
        .section_by_name(".dynstr")
        .and_then(|section| section.data().ok())
        .unwrap_or_default();
    let strings: String = String::from_utf8_lossy(strings).into();
    let libraries: Vec<&str> = strings
        .split('\0')
        .filter(|name| name.contains(".so"))
        .collect();
    ensure!(
        libraries.is_empty(),
        "the program links the host's {}, and an image has no shared libraries; have its -sys crate build the source, \
         as a `vendored`, `bundled` or `static` feature does",
        libraries.join(", ")
    );
    Ok(())
}
