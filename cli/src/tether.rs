//! Children that the kernel kills when `eyot` ends, however it ends.
//!
//! The child has to ask for that itself, so it starts as a second `eyot` that asks and then
//! becomes the program.

use std::env::{self, ArgsOs};
use std::ffi::OsString;
use std::os::unix::process::{CommandExt, parent_id};
use std::path::{Path, PathBuf};
use std::process::{self, Command};

use anyhow::{Context, Result, ensure};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;

const NAME: &str = "eyot-tether";

/// Finds a program in `PATH`, or says which package has it.
pub fn find(program: &str, package: &str) -> Result<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
        .with_context(|| {
            format!("{program} is not installed; on Debian, run `apt-get install {package}`")
        })
}

/// A command for `program` that cannot outlive the thread that starts it.
pub fn command(program: &Path) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command
        .arg0(NAME)
        .arg(process::id().to_string())
        .arg(program);
    command
}

/// In a process that [`command`] started, this returns only with an error.
pub fn become_child_if_asked() -> Result<()> {
    let mut arguments: ArgsOs = env::args_os();
    if arguments.next().is_none_or(|name| name != NAME) {
        return Ok(());
    }
    set_pdeathsig(Signal::SIGKILL)?;
    ensure!(
        arguments.next() == Some(parent_id().to_string().into()),
        "eyot has already ended"
    );
    let program: OsString = arguments.next().unwrap_or_default();
    Err(Command::new(&program).args(arguments).exec())
        .context(format!("cannot run {}", program.display()))
}
