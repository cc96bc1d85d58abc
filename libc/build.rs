//! For a native app with `std`: lets the linker find `program.ld`, and keeps the host's C library out.

use std::io::Result;
use std::path::PathBuf;
use std::{env, fs};

fn main() -> Result<()> {
    println!("cargo::rustc-check-cfg=cfg(eyot_std)");
    println!("cargo::rerun-if-changed=link/program.ld");
    if env::var_os("CARGO_CFG_EYOT_STD").is_none() {
        return Ok(());
    }
    let folder: PathBuf = env::var_os("OUT_DIR").unwrap_or_default().into();
    println!("cargo::rustc-link-search={}", folder.display());
    for name in ["c", "dl", "m", "pthread", "rt", "util"] {
        fs::write(folder.join(format!("lib{name}.a")), "!<arch>\n")?;
    }
    fs::write(folder.join("libgcc_s.a"), "INPUT(-lgcc_eh -lgcc)\n")?;
    fs::copy("link/program.ld", folder.join("program.ld")).map(drop)
}
