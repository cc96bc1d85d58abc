//! The `eyot` command: packs images and starts VMs.

#![forbid(unsafe_code)]

mod app;
mod arguments;
mod child;
mod compile;
mod elf;
mod file;
mod https_guest;
mod image;
mod message;
mod new;
mod program;
mod run;
mod settings;
mod site;
mod tls;
mod validate;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap_complete::Shell;

use arguments::Action;
use message::say;

fn main() -> ExitCode {
    dispatch().unwrap_or_else(|error| {
        say(format_args!("error: {error:#}"));
        ExitCode::FAILURE
    })
}

fn dispatch() -> Result<ExitCode> {
    child::exec_if_wrapper()?;
    match arguments::parse(std::env::args_os())? {
        Action::Run(options) => return run::run(*options),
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
