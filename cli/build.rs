//! Compiles the bundled apps, and leaves `echo.elf` and `http.elf` in `OUT_DIR` to be embedded.

#[path = "src/compile.rs"]
mod compile;

use std::io::{Error, Result};
use std::path::{Path, PathBuf};
use std::{env, fs};

use compile::{Build, TARGET_VARIABLE};

/// Each is the package and the binary `eyot-NAME`, in `apps/NAME`.
const APPS: [&str; 2] = ["echo", "http"];

/// What an image is made from, besides the apps.
const INPUTS: [&str; 6] = [
    "Cargo.lock",
    "format/src",
    "kernel/link",
    "kernel/src",
    "net/src",
    "x86_64-target.json",
];

fn main() -> Result<()> {
    let output: PathBuf = env::var_os("OUT_DIR").unwrap_or_default().into();
    let workspace: PathBuf = Path::new("..").canonicalize()?;
    println!("cargo::rerun-if-env-changed={TARGET_VARIABLE}");
    let mut build: Build = Build::new(&workspace);
    build.target_folder = Some(shared_folder(&output));
    for app in APPS {
        fs::write(output.join(format!("{app}.elf")), [])?;
        if workspace.join(format!("apps/{app}/src/main.rs")).exists() {
            build.selection.push(format!("--package=eyot-{app}"));
        }
    }
    // Clippy links nothing, and has an output folder of its own.
    if cfg!(clippy) {
        return Ok(());
    }
    println!("cargo::rerun-if-changed=../apps");
    for input in INPUTS.iter().filter(|input| workspace.join(input).exists()) {
        println!("cargo::rerun-if-changed=../{input}");
    }
    if build.selection.is_empty() {
        return Ok(());
    }
    for image in build.run()? {
        let app: &str = APPS
            .into_iter()
            .find(|app| image.ends_with(format!("eyot-{app}")))
            .ok_or_else(|| Error::other(format!("{} is no bundled app", image.display())))?;
        fs::copy(&image, output.join(format!("{app}.elf")))?;
    }
    Ok(())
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
