//! Compiling Eyot and the peers that are written in Rust.

use super::files::{CERTIFICATE, KEY, built, copy};
use anyhow::{Context, Result, ensure};
use eyot_tests::{cargo, target, workspace};
use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const TARGET: &str = "x86_64-unknown-linux-gnu";
pub const AXUM_LINKED: &str = "axum-linked.elf";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum App {
    Http,
    Https,
    Echo,
    /// An ordinary program.
    Axum,
}

pub fn succeed(command: &mut Command) -> Result<()> {
    let status = command
        .status()
        .with_context(|| format!("cannot run {command:?}"))?;
    ensure!(status.success(), "{command:?} ended with {status}");
    Ok(())
}

/// The `eyot` that `EYOT` names, or else this checkout's release build.
pub fn eyot() -> Command {
    Command::new(env::var_os("EYOT").map_or_else(|| target().join("release/eyot"), PathBuf::from))
}

/// Packs a built-in app. Echo has no use for `site`.
pub fn eyot_image(app: App, site: &Path, image: &Path) {
    let mut command: Command = eyot();
    match app {
        App::Echo => command.args(["image", "echo"]),
        _ => command.args(["image", "http"]).arg(site),
    };
    if app == App::Https {
        command.arg("--tls-cert").arg(built(CERTIFICATE));
        command.arg("--tls-key").arg(built(KEY));
    }
    eyot_tests::run(command.arg("-o").arg(image));
}

/// An app as it was linked, before packing took its symbols away.
pub fn symbols(app: App) -> PathBuf {
    let name: &str = match app {
        App::Http => "guest/eyot-http",
        App::Https => "https/eyot-https",
        App::Echo => "guest/eyot-echo",
        App::Axum => return built(AXUM_LINKED),
    };
    target().join("guest").join(TARGET).join(name)
}

pub fn build_eyot(site: &Path, needs_https: bool) -> Result<()> {
    if env::var_os("EYOT").is_none() {
        let mut command: Command = cargo();
        command.args(["build", "--release", "--package", "eyot"]);
        // The default feature embeds the HTTPS guest, which takes minutes to compile.
        succeed(command.args((!needs_https).then_some("--no-default-features")))?;
    }
    eyot_image(App::Http, site, &built("http.elf"));
    eyot_image(App::Echo, site, &built("echo.elf"));
    if needs_https {
        eyot_image(App::Https, site, &built("https.elf"));
    }
    Ok(())
}

/// One of the peers' programs that runs under Linux.
pub fn peer_program(name: &str) -> PathBuf {
    built("hosted").join(TARGET).join("release").join(name)
}

/// The peers are optimised as hard as Eyot's images are.
fn peers(folder: &str, flags: &[&str]) -> Command {
    let mut command: Command = cargo();
    command.args([
        "build",
        "--release",
        "--package",
        "eyot-bench-peers",
        "--target",
        TARGET,
    ]);
    for setting in ["lto='fat'", "codegen-units=1", "panic='abort'"] {
        command.args(["--config", &format!("profile.release.{setting}")]);
    }
    command
        .arg("--target-dir")
        .arg(built(folder))
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
    command
}

pub fn build_peer_program(name: &str) -> Result<()> {
    succeed(peers("hosted", &[]).args(["--bin", name]))
}

pub fn build_smoltcp_guest() -> Result<()> {
    let script: String = format!(
        "-Clink-arg=-T{}",
        workspace().join("bench/peers/guest.ld").display()
    );
    let flags: [&str; 6] = [
        "--cfg=bare",
        "-Crelocation-model=static",
        "-Crelro-level=off",
        "-Cstrip=symbols",
        "-Clink-args=-nostartfiles -nostdlib -static -Wl,--build-id=none",
        &script,
    ];
    succeed(peers("bare", &flags).args(["--bin", "smoltcp-guest"]))?;
    copy(
        &built("bare").join(TARGET).join("release/smoltcp-guest"),
        &built("smoltcp.elf"),
    )
}
