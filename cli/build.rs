//! Compiles the bundled apps and the C library, and leaves them in `OUT_DIR` to be embedded.

#[path = "src/compile.rs"]
mod compile;

use std::io::{Error, Result};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use compile::{Build, STOCK_TARGET, TARGET_VARIABLE};

/// Each is the package and the binary `eyot-NAME`, in `apps/NAME`.
const APPS: [&str; 2] = ["echo", "http"];

const LIBC_OBJECT: &str = "eyot-libc.o";
const HTTPS_IMAGE: &str = "https.elf";

/// What the HTTPS guest is made from, beside `INPUTS`.
const HTTPS_INPUTS: [&str; 4] = ["Cargo.toml", "apps/https", "libc/build.rs", "libc/link"];

/// What an image is made from.
const INPUTS: [&str; 16] = [
    "Cargo.lock",
    "apps/echo/Cargo.toml",
    "apps/echo/src",
    "apps/http/Cargo.toml",
    "apps/http/src",
    "format/Cargo.toml",
    "format/src",
    "kernel/Cargo.toml",
    "kernel/build.rs",
    "kernel/link",
    "kernel/src",
    "libc/Cargo.toml",
    "libc/src",
    "net/Cargo.toml",
    "net/src",
    "x86_64-target.json",
];

fn main() -> Result<()> {
    let output: PathBuf = env::var_os("OUT_DIR").unwrap_or_default().into();
    let workspace: PathBuf = Path::new("..").canonicalize()?;
    println!(
        "cargo::rustc-env=EYOT_GUEST_FOLDER={}",
        shared_folder(&output).display()
    );
    // It stays empty unless the guest is embedded.
    fs::write(output.join(HTTPS_IMAGE), [])?;
    // Clippy links nothing, and has an output folder of its own.
    if cfg!(clippy) {
        let placeholder = |app: &str| fs::write(output.join(format!("{app}.elf")), []);
        fs::write(output.join(LIBC_OBJECT), [])?;
        return APPS.into_iter().try_for_each(placeholder);
    }
    println!("cargo::rerun-if-env-changed={TARGET_VARIABLE}");
    for input in INPUTS {
        println!("cargo::rerun-if-changed=../{input}");
    }
    let mut build = Build::new(&workspace);
    build.target_folder = Some(shared_folder(&output));
    build.selection = APPS.map(|app| format!("--package=eyot-{app}")).into();
    for image in build.run()? {
        let app: &str = APPS
            .into_iter()
            .find(|app| image.ends_with(format!("eyot-{app}")))
            .ok_or_else(|| Error::other(format!("{} is no bundled app", image.display())))?;
        fs::copy(&image, output.join(format!("{app}.elf")))?;
    }
    match &build.specification {
        Some(_) => println!("cargo::rustc-env=EYOT_CUSTOM_TARGET=1"),
        None if cfg!(all(feature = "embed-https", not(debug_assertions))) => {
            build_https(&workspace, &output)?
        }
        None => {}
    }
    build_libc(build, &output)
}

fn build_https(workspace: &Path, output: &Path) -> Result<()> {
    for input in HTTPS_INPUTS {
        println!("cargo::rerun-if-changed=../{input}");
    }
    let image: PathBuf = compile::https_guest(workspace, &shared_folder(output), false)?;
    run(Command::new("strip")
        .arg(image)
        .arg("-o")
        .arg(output.join(HTTPS_IMAGE)))
}

/// Makes one object of the library, the kernel and their Rust runtime, which exports only the C
/// names. So nothing in it clashes with a program's own runtime, of whichever Rust version.
fn build_libc(mut build: Build, output: &Path) -> Result<()> {
    build.selection = vec!["--package=eyot-libc".into()];
    (build.is_library, build.specification) = (true, None);
    build.run()?;
    let folder: PathBuf = shared_folder(output)
        .join(STOCK_TARGET)
        .join(build.profile.name());
    let object: PathBuf = output.join(LIBC_OBJECT);
    run(Command::new("ld")
        .args([
            "--relocatable",
            "--force-group-allocation",
            "--strip-debug",
            "--whole-archive",
        ])
        .arg(folder.join("libeyot_libc.a"))
        .arg("-o")
        .arg(&object))?;
    run(Command::new("objcopy")
        .args([
            "--wildcard",
            "--localize-hidden",
            "--localize-symbol=_ZN*",
            "--localize-symbol=_R*",
        ])
        .args([
            "--redefine-sym=main=eyot_libc_main",
            "--redefine-sym=eyot_program_main=main",
        ])
        .args(["--remove-section=.llvmbc", "--remove-section=.llvmcmd"])
        // No panic unwinds through the library.
        .args([
            "--remove-section=.eh_frame",
            "--remove-section=.gcc_except_table*",
        ])
        .arg(&object))
}

fn run(command: &mut Command) -> Result<()> {
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        outcome => Err(Error::other(format!(
            "{command:?}, of binutils, failed: {outcome:?}"
        ))),
    }
}

/// A target folder that all of this script's runs share, and that the outer Cargo has not locked.
fn shared_folder(output: &Path) -> PathBuf {
    let is_root = |folder: &&Path| -> bool { folder.join("CACHEDIR.TAG").exists() };
    output
        .ancestors()
        .find(is_root)
        .unwrap_or(output)
        .join("guest")
}
