//! Compiles the bundled apps, and leaves `echo.elf` and `http.elf` in `OUT_DIR` to be embedded.

#[path = "src/compile.rs"]
mod compile;

use std::io::{Error, Result};
use std::path::{Path, PathBuf};
use std::{env, fs};

use compile::{Build, TARGET_VARIABLE};

/// Each is the package and the binary `eyot-NAME`, in `apps/NAME`.
const APPS: [&str; 2] = ["echo", "http"];

/// What an image is made from.
const INPUTS: [&str; 14] = [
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
    "net/Cargo.toml",
    "net/src",
    "x86_64-target.json",
];

fn main() -> Result<()> {
    let output: PathBuf = env::var_os("OUT_DIR").unwrap_or_default().into();
    let workspace: PathBuf = Path::new("..").canonicalize()?;
    // Clippy links nothing, and has an output folder of its own.
    if cfg!(clippy) {
        let placeholder = |app: &str| fs::write(output.join(format!("{app}.elf")), []);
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
