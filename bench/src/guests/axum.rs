//! Building the axum program. Eyot and Linux get the same profile, and the same compiled crates.

use super::files::{built, copy};
use super::programs::{AXUM_LINKED, TARGET, eyot, succeed};
use anyhow::Result;
use eyot_bench_peers::canned::PAGE;
use eyot_tests::{cargo, without_package_variables, workspace};
use std::path::{Path, PathBuf};
use std::process::Command;

const NAME: &str = "axum-page";
pub const IMAGE: &str = "axum.elf";

/// Cargo gives both builds this path.
fn output() -> PathBuf {
    built("programs").join(TARGET).join("eyot").join(NAME)
}

/// Makes `folder` the program's working folder.
pub fn add_page(site: &Path, folder: &Path) -> Result<()> {
    copy(&site.join(&PAGE.path[1..]), &folder.join(&PAGE.path[1..]))
}

pub fn build_image(site: &Path) -> Result<()> {
    add_page(site, &built("axum-folder"))?;
    let mut command: Command = without_package_variables(eyot());
    command
        .arg("image")
        .arg(workspace().join("bench/axum"))
        .arg(built("axum-folder"));
    succeed(
        command
            .arg("-o")
            .arg(built(IMAGE))
            .env("CARGO_TARGET_DIR", built("programs")),
    )?;
    copy(&output(), &built(AXUM_LINKED))
}

pub fn build_for_linux() -> Result<PathBuf> {
    let mut command: Command = cargo();
    command.current_dir(workspace().join("bench/axum"));
    command.args(["build", "--locked", "--profile=eyot", "--target", TARGET]);
    for setting in ["inherits='release'", "lto='fat'", "codegen-units=1"] {
        command.args(["--config", &format!("profile.eyot.{setting}")]);
    }
    succeed(command.env("CARGO_TARGET_DIR", built("programs")))?;
    Ok(output())
}
