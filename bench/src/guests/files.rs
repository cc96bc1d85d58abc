//! Where the guests' files are kept.

use anyhow::{Result, anyhow};
use eyot_tests::Skip;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Eyot and nginx both serve HTTPS with these.
pub const CERTIFICATE: &str = "certificate.pem";
pub const KEY: &str = "key.pem";

/// Where something that is built for the guests is kept.
pub fn built(name: &str) -> PathBuf {
    eyot_tests::target().join("bench-guests").join(name)
}

/// The harness reports what the machine lacks as a reason to skip a test. Here it is an error.
pub fn required<T>(found: Result<T, Skip>) -> Result<T> {
    found.map_err(|skip| match skip {
        Skip::Because(reason) => anyhow!(reason),
        other => anyhow!("{other:?}"),
    })
}

pub fn copy(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    fs::copy(from, to)
        .map(drop)
        .map_err(|error| anyhow!("cannot copy {}: {error}", from.display()))
}

pub fn make_certificate() {
    let mut command = Command::new("openssl");
    command
        .args(["req", "-x509", "-nodes", "-subj", "/CN=bench.test"])
        .args(["-addext", "subjectAltName=DNS:bench.test"])
        .args(["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"])
        .args(["-keyout", KEY, "-out", CERTIFICATE]);
    eyot_tests::run(command.current_dir(built("")));
}
