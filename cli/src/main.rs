//! The `eyot` command: packs images and starts VMs.

#![forbid(unsafe_code)]

mod app;
mod arguments;
mod compile;
mod file;
mod image;
mod new;
mod run;
mod settings;
mod site;
mod tether;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap_complete::Shell;

use arguments::Action;

fn main() -> ExitCode {
    act().unwrap_or_else(|error| {
        say(format_args!("error: {error:#}"));
        ExitCode::FAILURE
    })
}

fn act() -> Result<ExitCode> {
    tether::become_child_if_asked()?;
    match arguments::parse()? {
        Action::Run(options) => return run::run(&options),
        Action::Image(options) => image::write(&options)?,
        Action::New(folder) => new::create(&folder)?,
        Action::Completions(shell) => print_completions(shell)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn print_completions(shell: Shell) -> io::Result<()> {
    let mut script: Vec<u8> = Vec::new();
    clap_complete::generate(shell, &mut arguments::command(), "eyot", &mut script);
    io::stdout().write_all(&script)
}

/// Writes one line to standard error. A reader that has gone away must not end a running VM.
fn say(message: impl std::fmt::Display) {
    let _ = io::stderr().write_all(format!("eyot: {message}\n").as_bytes());
}
