//! An ordinary Rust program, built both for Eyot and for the host's Linux.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::command::run;
use crate::image::{Image, cargo, eyot, target, workspace};
use crate::outside::outside;
use crate::scratch::Scratch;

const TARGET: &str = "x86_64-unknown-linux-gnu";

/// One binary of a crate in the checkout. Both builds share every dependency's objects.
#[derive(Debug)]
pub struct Program {
    folder: Scratch,
}

impl Program {
    /// The target folder of all programs.
    pub fn target() -> PathBuf {
        target().join("programs")
    }

    /// Builds the binary that has the name of `folder`'s last part.
    pub fn build(folder: &str) -> Self {
        let (source, folder): (PathBuf, Scratch) = (workspace().join(folder), Scratch::new());
        let name: &Path = source.file_name().expect("it names a crate").as_ref();
        // Cargo gives both builds the same path.
        let _turn: File = Self::take_turn();
        let mut for_eyot: Command = image_command(&source, &folder);
        for_eyot.arg("--bin").arg(name);
        let mut for_linux: Command = cargo();
        for_linux
            .current_dir(&source)
            .args(["build", "--locked", "--target", TARGET, "--bin"])
            .arg(name);
        for_linux.args([
            "--profile=eyot-dev",
            "--config=profile.eyot-dev.inherits='dev'",
        ]);
        run_build(for_eyot);
        run_build(for_linux);
        let built: PathBuf = Self::target().join(TARGET).join("eyot-dev").join(name);
        fs::copy(built, folder.join("linux")).expect("Cargo wrote the program");
        Self { folder }
    }

    /// Builds only the image, of a crate that has one binary and does not link on Linux.
    pub fn build_for_eyot(folder: &str) -> Image {
        let (source, scratch): (PathBuf, Scratch) = (workspace().join(folder), Scratch::new());
        let _turn: File = Self::take_turn();
        run_build(image_command(&source, &scratch));
        Image::pack([scratch.join("image")])
    }

    /// Waits until no other test builds a program, and keeps them from it until the drop.
    pub fn take_turn() -> File {
        fs::create_dir_all(Self::target()).expect("the target folder is writable");
        let turn = File::create(Self::target().join("turn")).expect("it is writable");
        turn.lock().expect("the file can be locked");
        turn
    }

    /// The image, as `eyot image` makes it from the crate alone.
    pub fn image(&self) -> PathBuf {
        self.folder.join("image")
    }

    /// The image, packed again with more of `eyot image`'s arguments.
    pub fn pack(&self, arguments: &[&str]) -> Image {
        Image::pack(
            [self.image()]
                .into_iter()
                .chain(arguments.iter().map(PathBuf::from)),
        )
    }

    /// The command that runs it on the host.
    pub fn on_linux(&self) -> Command {
        Command::new(self.folder.join("linux"))
    }
}

/// The command that builds the crate in `source`, and writes `image` in `folder`.
fn image_command(source: &Path, folder: &Scratch) -> Command {
    let mut command: Command = eyot();
    command.arg("image").arg(source);
    command.arg("-o").arg(folder.join("image"));
    command
}

/// Runs a build in the programs' target folder, where it can reach the package registry.
fn run_build(mut command: Command) {
    command.env("CARGO_TARGET_DIR", Program::target());
    outside(move || run(&mut command));
}
