//! `eyot new`: writes the crate of a new app.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use anyhow::{Context, Result, ensure};

use crate::message::say;

const MANIFEST: &str = include_str!("../templates/Cargo.toml.in");
const MAIN: &str = include_str!("../templates/main.rs");

/// Names the folder of Eyot's source, when it is not where the command expects it.
const SOURCE_VARIABLE: &str = "EYOT_SOURCE";

/// Cargo keeps these names for itself, or the app's own dependencies have them.
const RESERVED: [&str; 9] = [
    "alloc",
    "build",
    "core",
    "deps",
    "examples",
    "incremental",
    "eyot-format",
    "eyot-kernel",
    "eyot-net",
];

pub fn create(folder: &Path) -> Result<()> {
    let shown: std::path::Display<'_> = folder.display();
    let name: String = crate_name(folder)?;
    let is_free = !folder.exists()
        || folder
            .read_dir()
            .is_ok_and(|mut entries| entries.next().is_none());
    ensure!(is_free, "{shown} already exists; choose another name");
    write_crate(folder, &name, &find_source()?).with_context(|| format!("cannot write {shown}"))?;
    say(format_args!(
        "wrote {shown}; boot it with `eyot run {}`",
        Path::new(".").join(folder).display()
    ));
    Ok(())
}

fn crate_name(folder: &Path) -> Result<String> {
    let whole: PathBuf = std::path::absolute(folder)?;
    let name: String = whole
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let is_allowed =
        |character: char| character.is_ascii_alphanumeric() || "-_".contains(character);
    ensure!(
        name.starts_with(|first: char| first.is_ascii_alphabetic()) && name.chars().all(is_allowed),
        "`{name}` cannot name a crate; start with a letter, and use letters, digits, - and _"
    );
    ensure!(
        !RESERVED.contains(&name.as_str()),
        "`{name}` is reserved; choose another name"
    );
    Ok(name)
}

/// The source that an app is compiled against: a release archive's, or what built this command.
fn find_source() -> Result<PathBuf> {
    let candidates: Vec<PathBuf> = match env::var_os(SOURCE_VARIABLE) {
        Some(folder) => vec![folder.into()],
        None => vec![
            env::current_exe()?.with_file_name("source"),
            concat!(env!("CARGO_MANIFEST_DIR"), "/..").into(),
        ],
    };
    let found: Option<&PathBuf> = candidates
        .iter()
        .find(|folder| folder.join("kernel/Cargo.toml").is_file());
    let folder: &PathBuf = found.with_context(|| {
        format!("an app needs Eyot's source; set {SOURCE_VARIABLE} to a checkout of it")
    })?;
    Ok(folder.canonicalize()?)
}

fn write_crate(folder: &Path, name: &str, source: &Path) -> io::Result<()> {
    let kernel: String = source
        .join("kernel")
        .to_string_lossy()
        .replace('\\', r"\\")
        .replace('"', r#"\""#);
    fs::create_dir_all(folder.join("src"))?;
    fs::write(
        folder.join("Cargo.toml"),
        MANIFEST
            .replace("{name}", name)
            .replace("{kernel}", &kernel),
    )?;
    fs::write(folder.join("src/main.rs"), MAIN)?;
    fs::write(folder.join(".gitignore"), "/target\n")?;
    // The app starts from the versions that the kernel was tested with. Cargo drops the rest.
    fs::write(
        folder.join("Cargo.lock"),
        fs::read(source.join("Cargo.lock"))?,
    )
}
