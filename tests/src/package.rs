//! Debian packages that are unpacked under `target/`, so that no server is installed or started.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use crate::command::{output, run};
use crate::image::target;
use crate::outside::outside;
use crate::skip::{Skip, tool};

/// The files of some packages, under one root.
#[derive(Clone, Debug)]
pub struct Unpacked(PathBuf);

impl Unpacked {
    /// The folder that stands for `/`.
    pub fn root(&self) -> &Path {
        &self.0
    }

    /// Where a file such as `usr/sbin/nginx` is.
    pub fn path(&self, file: &str) -> PathBuf {
        self.0.join(file)
    }

    /// A command that runs one of the programs, with the libraries that were unpacked beside it.
    pub fn command(&self, program: &str) -> Command {
        let root = self.0.display();
        let mut command = Command::new(self.path(program));
        command.env(
            "LD_LIBRARY_PATH",
            format!("{root}/usr/lib/x86_64-linux-gnu:{root}/lib/x86_64-linux-gnu:{root}/usr/lib"),
        );
        command
    }
}

/// Downloads and unpacks packages, once, with the shared libraries that they need and the machine
/// lacks. Other dependencies must be named.
pub fn unpack(packages: &[&str]) -> Result<Unpacked, Skip> {
    let root: PathBuf = target().join("packages").join(packages.join("+"));
    let packages: Vec<String> = packages.iter().map(|&name| name.to_owned()).collect();
    outside(move || {
        let folder: &Path = root.parent().expect("the root is under target/");
        fs::create_dir_all(folder).expect("target/ is writable");
        let lock = File::create(folder.join("lock")).expect("target/ is writable");
        lock.lock().expect("target/ can be locked");
        if !root.exists() {
            fetch(&packages, &root)?;
        }
        Ok(Unpacked(root))
    })
}

fn fetch(packages: &[String], root: &Path) -> Result<(), Skip> {
    tool("apt-get")?;
    let staging: PathBuf = root.with_file_name("staging");
    let _ = fs::remove_dir_all(&staging);
    fs::create_dir(&staging).expect("target/ is writable");
    download(packages, &staging).or_else(|_| {
        // The lists may be missing, or name versions that have since been replaced.
        output(Command::new("apt-get").arg("update"));
        download(packages, &staging)
    })?;
    let files: PathBuf = staging.join("root");
    for archive in fs::read_dir(&staging)
        .expect("it was just made")
        .flatten()
        .collect::<Vec<_>>()
    {
        // Under `unshare -r` no file can be given to another owner.
        let script: &str =
            r#"mkdir -p "$1"; dpkg-deb --fsys-tarfile "$0" | tar -x --no-same-owner -C "$1""#;
        run(Command::new("sh")
            .args(["-ec", script])
            .args([&archive.path(), &files]));
    }
    fs::rename(files, root).expect("target/ is writable");
    let _ = fs::remove_dir_all(&staging);
    Ok(())
}

fn download(packages: &[String], folder: &Path) -> Result<(), Skip> {
    let mut command = Command::new("apt-get");
    command
        .args(["download", "-o", "APT::Sandbox::User=root"])
        .args(packages)
        .args(missing_libraries(packages));
    let result: Output = output(command.current_dir(folder));
    if result.status.success() {
        return Ok(());
    }
    let errors = String::from_utf8_lossy(&result.stderr);
    let cause: &str = errors.lines().last().unwrap_or_default();
    Err(Skip::Because(format!(
        "cannot download {}: {cause}",
        packages.join(" ")
    )))
}

/// The library packages that installing `packages` would bring.
fn missing_libraries(packages: &[String]) -> Vec<String> {
    let mut command = Command::new("apt-get");
    command
        .args(["install", "--simulate", "--no-install-recommends"])
        .args(packages);
    String::from_utf8_lossy(&output(&mut command).stdout)
        .lines()
        .filter_map(|line| line.strip_prefix("Inst ")?.split(' ').next())
        .filter(|name| name.starts_with("lib") && !name.starts_with("libjs-"))
        .map(str::to_owned)
        .collect()
}
