//! Child processes that the kernel kills when `eyot` ends, however it ends.
//!
//! Only the child itself can set `PR_SET_PDEATHSIG`. So it starts as a wrapper: a second `eyot` that
//! sets it and then execs the program.

use std::env::{self, ArgsOs};
use std::ffi::OsString;
use std::os::unix::process::{CommandExt, parent_id};
use std::path::{Path, PathBuf};
use std::process::{self, Command, Output};

use anyhow::{Context, Result, ensure};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;

/// The `argv[0]` that makes `eyot` act as the wrapper.
const WRAPPER: &str = "eyot-pdeathsig";

pub fn search_path(program: &str) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
}

/// Finds a program in `PATH`, or says which package has it.
pub fn find_program(program: &str, package: &str) -> Result<PathBuf> {
    search_path(program).with_context(|| {
        format!("{program} is not installed; on Debian, run `apt-get install {package}`")
    })
}

/// A command for `program` that cannot outlive the thread that starts it.
pub fn command(program: &Path) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command
        .arg0(WRAPPER)
        .arg(process::id().to_string())
        .arg(program);
    command
}

/// In a process that [`command`] started, this returns only with an error.
pub fn exec_if_wrapper() -> Result<()> {
    let mut arguments: ArgsOs = env::args_os();
    if arguments.next().is_none_or(|name| name != WRAPPER) {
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

/// Runs a tool to its end. If it fails, its error output becomes one line.
pub fn run_to_end(command: &mut Command, tool: &Path) -> Result<()> {
    let output: Output = command.output()?;
    let errors = String::from_utf8_lossy(&output.stderr)
        .trim()
        .replace('\n', "; ");
    ensure!(
        output.status.success(),
        "{} failed ({}): {errors}",
        tool.display(),
        output.status
    );
    Ok(())
}
