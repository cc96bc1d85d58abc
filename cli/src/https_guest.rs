//! The HTTPS guest. An installed `eyot` carries it. A checkout's compiles it when it is first
//! needed, so that no other use waits for aws-lc.

use std::borrow::Cow;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::compile::{self, STOCK_TARGET};
use crate::message::say;

const EMBEDDED: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/https.elf"));

/// Its ELF file.
pub fn image() -> Result<Cow<'static, [u8]>> {
    ensure!(
        option_env!("EYOT_CUSTOM_TARGET").is_none(),
        "the soft-float build has no TLS, as aws-lc needs SSE; build without --soft-float or EYOT_TARGET"
    );
    match EMBEDDED {
        [] => build().map(Cow::Owned),
        bytes => Ok(bytes.into()),
    }
}

fn build() -> Result<Vec<u8>> {
    let workspace: PathBuf = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    ensure!(
        workspace.join("apps/https").is_dir(),
        "this eyot was built without the HTTPS guest, and its checkout is gone; install it with its default features"
    );
    let folder = Path::new(env!("EYOT_GUEST_FOLDER"));
    let was_built: bool = folder.join(STOCK_TARGET).join("https/eyot-https").exists();
    if !was_built {
        say("compiling the HTTPS guest, which takes a few minutes the first time");
    }
    let image: PathBuf = compile::https_guest(&workspace, folder, was_built)?;
    fs::read(&image).with_context(|| format!("cannot read {}", image.display()))
}
