//! Compiles an app's crate into a bootable image. The build script uses this file too.
//!
//! Every setting is passed to Cargo from here, so an app's crate needs none of its own.

use std::env;
use std::ffi::OsString;
use std::io::{Error, ErrorKind, Result};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

/// Names a target specification, such as `x86_64-target.json`, to use instead of the stock target.
pub const TARGET_VARIABLE: &str = "EYOT_TARGET";

const GUEST_FLAGS: [&str; 2] = ["--cfg=eyot_guest", "-Clink-arg=-Teyot.ld"];
pub const STOCK_TARGET: &str = "x86_64-unknown-linux-gnu";
pub const STOCK_FLAGS: [&str; 3] = [
    "-Crelocation-model=static",
    "-Crelro-level=off",
    "-Clink-args=-nostartfiles -nostdlib -static -Wl,--build-id=none",
];

/// No padding before functions or loops.
pub const NO_PADDING: [&str; 2] = [
    "-Cllvm-args=-align-all-functions=1",
    "-Cllvm-args=-max-bytes-for-alignment=1",
];

/// With [`NO_PADDING`], these keep a release image small. `docs/kernel.md` has more.
const SIZE_FLAGS: [&str; 5] = [
    // Inline less of what is not marked `#[inline]`. Unlike `-inline-threshold`, this leaves in
    // force the far lower limit for code that is compiled for size.
    "-Cllvm-args=-inlinedefault-threshold=90",
    // Unroll a loop completely or not at all.
    "-Cllvm-args=-unroll-runtime=false",
    "-Cllvm-args=-unroll-allow-partial=false",
    // This pass compiles `#[cold]` functions for size. The threshold keeps it from splitting any.
    "-Cpasses=hotcoldsplit",
    "-Cllvm-args=-hotcoldsplit-threshold=1000000",
];

/// Every ordinary program links the C library, so it is compiled for size.
const LIBRARY_SETTINGS: [&str; 2] = [
    "package.eyot-libc.opt-level='s'",
    "package.simple-dns.opt-level='z'",
];

/// The HTTPS guest links `std` too.
const HTTPS_FLAGS: [&str; 4] = [
    "--cfg=eyot_guest",
    "--cfg=eyot_std",
    "-Cforce-unwind-tables=no",
    "-Cembed-bitcode=yes",
];
const AWS_LC_VARIABLES: [(&str, &str); 2] = [
    // Its own gathering of entropy would add a second to the boot. It asks the kernel instead.
    ("AWS_LC_SYS_NO_JITTER_ENTROPY", "1"),
    // Its AVX-512 code is 700 KiB. AES-NI with AVX or AVX2 serves on those processors.
    (
        "AWS_LC_SYS_CFLAGS",
        "-fno-asynchronous-unwind-tables -DMY_ASSEMBLER_IS_TOO_OLD_FOR_512AVX",
    ),
];

/// What Cargo sets for a build script, or a user for host programs, that must not reach a guest.
const HOST_VARIABLES: [&str; 4] = [
    "RUSTC_WORKSPACE_WRAPPER",
    "CARGO_BUILD_TARGET",
    "CARGO_MANIFEST_DIR",
    "CARGO_INCREMENTAL",
];

/// How hard the compiler works.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    /// Quick to rebuild, with symbols, debug assertions and overflow checks.
    Dev,
    /// The smallest and fastest code. Its symbols are left for a profiler; packing drops them.
    Release,
}

impl Profile {
    /// The profile that matches the running program's own.
    fn current() -> Self {
        if cfg!(debug_assertions) {
            Self::Dev
        } else {
            Self::Release
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Dev => "guest-dev",
            Self::Release => "guest",
        }
    }

    fn settings(self) -> &'static [&'static str] {
        match self {
            Self::Dev => &[
                "opt-level=2",
                "lto='off'",
                "incremental=true",
                "debug-assertions=true",
                "overflow-checks=true",
            ],
            Self::Release => &[
                "opt-level=2",
                "lto='fat'",
                "codegen-units=1",
                // Most of these two runs once, at boot. What a request runs in them is marked
                // `#[inline]`, so it is compiled with the app, for speed.
                "package.eyot-format.opt-level='z'",
                "package.eyot-kernel.opt-level='z'",
            ],
        }
    }

    fn flags(self) -> Vec<&'static str> {
        match self {
            Self::Dev => Vec::new(),
            Self::Release => [&SIZE_FLAGS[..], &NO_PADDING].concat(),
        }
    }
}

/// One run of Cargo that makes images.
#[derive(Clone, Debug)]
pub struct Build {
    /// The folder that holds the crate's or the workspace's `Cargo.toml`.
    pub folder: PathBuf,
    /// Cargo's words for what to build, such as `-p NAME`; none for the folder's own binaries.
    pub selection: Vec<String>,
    /// How hard the compiler works.
    pub profile: Profile,
    /// A target specification for which `core` is rebuilt, or none for the stock target.
    pub specification: Option<PathBuf>,
    /// Where the output goes, or none for Cargo's choice.
    pub target_folder: Option<PathBuf>,
    /// Makes a static library of the selected package, and no image.
    pub is_library: bool,
}

impl Build {
    /// Builds the binaries in `folder`, with this program's profile and the environment's target.
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
            selection: Vec::new(),
            profile: Profile::current(),
            specification: env::var_os(TARGET_VARIABLE)
                .filter(|path| !path.is_empty())
                .map(PathBuf::from),
            target_folder: None,
            is_library: false,
        }
    }

    /// Compiles, with Cargo's messages on standard error, and gives the path of each image.
    pub fn run(&self) -> Result<Vec<PathBuf>> {
        let messages: String = output(&mut self.command()?, &self.folder)?;
        Ok(messages.lines().filter_map(executable).collect())
    }

    fn command(&self) -> Result<Command> {
        let (mut command, target_flags): (Command, &[&str]) = match &self.specification {
            Some(specification) => (custom_target_command(specification)?, &[]),
            None => (stock_target_command(self.is_library), &STOCK_FLAGS),
        };
        // This variable outranks every other source of flags, so none meant for the host leaks in.
        let flags: Vec<&str> = [&GUEST_FLAGS, target_flags, &self.profile.flags()].concat();
        command.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
        let profile: &str = self.profile.name();
        command.args(["--profile", profile]).args(&self.selection);
        let common: [&str; 3] = ["inherits='release'", "panic='abort'", "debug=false"];
        let library: &[&str] = if self.is_library {
            &LIBRARY_SETTINGS
        } else {
            &[]
        };
        for setting in [&common, self.profile.settings(), library].concat() {
            command.args(["--config", &format!("profile.{profile}.{setting}")]);
        }
        if let Some(folder) = &self.target_folder {
            command.arg("--target-dir").arg(folder);
        }
        for variable in HOST_VARIABLES {
            command.env_remove(variable);
        }
        command
            .arg("--manifest-path")
            .arg(self.folder.join("Cargo.toml"))
            .arg("--message-format=json-render-diagnostics")
            .stderr(Stdio::inherit());
        Ok(command)
    }
}

/// Compiles the HTTPS guest of the checkout at `workspace`, and gives its path.
///
/// Only the last link depends on this program's profile, as aws-lc takes minutes to compile.
pub fn https_guest(workspace: &Path, target_folder: &Path, is_quiet: bool) -> Result<PathBuf> {
    let mut command: Command = cargo();
    command
        .args([
            "rustc",
            "--package=eyot-https",
            "--bin=eyot-https",
            "--profile=https",
        ])
        .args([
            "--target",
            STOCK_TARGET,
            "--message-format=json-render-diagnostics",
        ])
        .args(is_quiet.then_some("--quiet"))
        .arg("--manifest-path")
        .arg(workspace.join("Cargo.toml"))
        .arg("--target-dir")
        .arg(target_folder)
        .env(
            "CARGO_ENCODED_RUSTFLAGS",
            [&HTTPS_FLAGS[..], &STOCK_FLAGS].concat().join("\x1f"),
        )
        .envs(AWS_LC_VARIABLES)
        .stderr(Stdio::inherit());
    if Profile::current() == Profile::Release {
        command.args(["--", "-Clto=fat", "-Ccodegen-units=1"]);
        command.args(Profile::Release.flags());
    }
    for variable in HOST_VARIABLES {
        command.env_remove(variable);
    }
    let messages: String = output(&mut command, workspace)?;
    (messages.lines().find_map(executable)).ok_or_else(|| Error::other("Cargo named no image"))
}

/// The Cargo that started this program, or else the one on the `PATH`.
pub fn cargo() -> Command {
    let program: OsString = env::var_os("CARGO").unwrap_or_else(|| "cargo".into());
    Command::new(program)
}

/// Runs Cargo for the crate in `folder`, and gives what it prints on standard output.
pub fn output(command: &mut Command, folder: &Path) -> Result<String> {
    let output: Output = command.output().map_err(|error| {
        let advice: &str = "compiling an app needs Rust; see https://rustup.rs";
        Error::new(
            error.kind(),
            format!("cannot run cargo ({error}): {advice}"),
        )
    })?;
    if !output.status.success() {
        let folder: std::path::Display<'_> = folder.display();
        return Err(Error::other(format!(
            "{folder} did not compile; see Cargo's messages above"
        )));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The host's own target and prebuilt `core`, linked without the C library.
fn stock_target_command(is_library: bool) -> Command {
    let mut command: Command = cargo();
    match is_library {
        true => command.args(["rustc", "--crate-type=staticlib"]),
        false => command.arg("build"),
    };
    command.args(["--target", STOCK_TARGET]);
    command
}

/// A target for which Cargo has to compile `core` and `alloc` from their source.
fn custom_target_command(specification: &Path) -> Result<Command> {
    let specification: PathBuf = specification.canonicalize().map_err(|error| {
        let path: std::path::Display<'_> = specification.display();
        Error::new(error.kind(), format!("cannot read {path}: {error}"))
    })?;
    let tools: &Path = toolchain_with_source()?;
    let mut command = Command::new(tools.join("cargo"));
    command
        .args(["build", "-Zbuild-std=core,alloc", "-Zjson-target-spec"])
        .arg("--target")
        .arg(specification)
        .env("RUSTC", tools.join("rustc"))
        .env("RUSTC_BOOTSTRAP", "1");
    Ok(command)
}

/// The folder of a toolchain that has the standard library's source: the one on the `PATH` (an
/// empty folder name), or else Debian's.
fn toolchain_with_source() -> Result<&'static Path> {
    let has_source = |tools: &&Path| -> bool {
        let rustc: PathBuf = tools.join("rustc");
        let Ok(output) = Command::new(rustc).arg("--print=sysroot").output() else {
            return false;
        };
        Path::new(String::from_utf8_lossy(&output.stdout).trim())
            .join("lib/rustlib/src/rust/library/core")
            .is_dir()
    };
    let advice: &str = "a custom target needs Rust's source: run `rustup component add rust-src`, \
        or install Debian's rustc-web, cargo-web and rust-web-src";
    [Path::new(""), Path::new("/usr/bin")]
        .into_iter()
        .find(has_source)
        .ok_or_else(|| Error::new(ErrorKind::NotFound, advice))
}

/// The program that one of Cargo's JSON messages announces, if any.
fn executable(message: &str) -> Option<PathBuf> {
    let (_, rest): (&str, &str) = message.split_once(r#""executable":""#)?;
    let mut characters: std::str::Chars<'_> = rest.chars();
    let mut path = String::new();
    loop {
        path.push(match characters.next()? {
            '"' => return Some(path.into()),
            '\\' => characters.next()?,
            plain => plain,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_programs_are_taken_from_cargos_messages() {
        let program = r#"{"executable":"/a \"b\"/c\\d/é","fresh":true}"#;
        assert_eq!(executable(program), Some(r#"/a "b"/c\d/é"#.into()));
        assert_eq!(executable(r#"{"executable":null,"fresh":true}"#), None);
    }
}
