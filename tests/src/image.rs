//! The `eyot` command of this checkout, and images packed by it.

use std::env;
use std::ffi::OsStr;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, OnceLock, PoisonError};

use crate::command::run;
use crate::outside::outside;
use crate::scratch::Scratch;

/// The root of the checkout.
pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("the harness is in the workspace")
}

/// The folder that holds build products.
pub fn target() -> PathBuf {
    workspace().join(env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

/// Cargo, in the checkout.
pub fn cargo() -> Command {
    let mut command: Command = without_package_variables(Command::new("cargo"));
    command.current_dir(workspace());
    command
}

/// Hides what Cargo told the test about its package. Build scripts that watch those variables
/// would otherwise run again.
pub fn without_package_variables(mut command: Command) -> Command {
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            command.env_remove(&name);
        }
    }
    command
}

/// The `eyot` program: the one that `EYOT` names, or else this checkout's, built once.
pub fn eyot_path() -> &'static Path {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    PATH.get_or_init(|| match env::var_os("EYOT") {
        Some(path) => workspace().join(path),
        None => {
            outside(|| run(cargo().args(["build", "--quiet", "--package", "eyot"])));
            target().join("debug/eyot")
        }
    })
}

/// An `eyot` command with no arguments yet. Its guests can reach nothing by user networking.
pub fn eyot() -> Command {
    let mut command = Command::new(eyot_path());
    command.env("EYOT_ISOLATE", "1");
    command
}

/// Compiles the app in a folder of the checkout, once, and returns its image. `specification`
/// names a target other than the usual one.
pub fn compile(folder: &str, specification: Option<&Path>) -> PathBuf {
    static DONE: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    // The bundled apps are built here too, so their objects are shared.
    let cache: PathBuf = target().join("guest");
    let build: &str = specification.map_or("usual", |_| "custom");
    let image: PathBuf = cache.join(format!("{build}-{}.elf", folder.replace('/', "-")));
    let mut done = DONE.lock().unwrap_or_else(PoisonError::into_inner);
    if !done.contains(&image) {
        std::fs::create_dir_all(&cache).expect("the target folder is writable");
        let mut command: Command = eyot();
        command.arg("image").arg(workspace().join(folder));
        command.arg("-o").arg(&image).env("CARGO_TARGET_DIR", cache);
        command.envs(specification.map(|path| ("EYOT_TARGET", path)));
        outside(move || run(&mut command));
        done.push(image.clone());
    }
    image
}

/// An image file, removed on drop. A VM that has started no longer needs it.
#[derive(Debug)]
pub struct Image {
    path: PathBuf,
    _folder: Scratch,
}

impl Image {
    /// The echo app.
    pub fn echo() -> Self {
        Self::pack(["echo"])
    }

    /// The HTTP app with the welcome site.
    pub fn welcome() -> Self {
        Self::pack(["http"])
    }

    /// The HTTP app with the files of `folder`.
    pub fn http(folder: impl AsRef<Path>) -> Self {
        Self::pack([Path::new("http"), folder.as_ref()])
    }

    /// Runs `eyot image ARGUMENTS -o FILE`. The format is `elf` unless the arguments name another.
    #[track_caller]
    pub fn pack(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        let folder = Scratch::new();
        let path: PathBuf = folder.join("image");
        run(eyot().arg("image").args(arguments).arg("-o").arg(&path));
        Self {
            path,
            _folder: folder,
        }
    }

    /// The file's path.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Deref for Image {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.path
    }
}

impl AsRef<Path> for Image {
    fn as_ref(&self) -> &Path {
        &self.path
    }
}
