//! Running a program to its end.

use std::process::{Command, Output, Stdio};

use crate::skip::search_path;

/// Runs a command, and returns how it ended and what it printed.
#[track_caller]
pub fn output(command: &mut Command) -> Output {
    match command.stdin(Stdio::null()).output() {
        Ok(output) => output,
        Err(error) => panic!("cannot start {command:?}: {error}"),
    }
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output: Output = output(command);
    let printed = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(
        output.status.success(),
        "{command:?} ended with {}\n{printed}{}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    printed
}

/// Runs a shell script in which every command must succeed, and returns its standard output.
#[track_caller]
pub fn sh(script: &str) -> String {
    run(Command::new("sh")
        .env("PATH", search_path())
        .args(["-ec", script]))
}
