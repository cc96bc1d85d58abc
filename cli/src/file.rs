//! Unnamed temporary files (`O_TMPFILE`). However `eyot` ends, an unfinished one leaves nothing behind.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io::{self, Seek};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process;

use anyhow::{Context, Result, ensure};
use nix::fcntl::{AT_FDCWD, AtFlags};
use nix::libc::O_TMPFILE;
use nix::sys::signal::{SigSet, SigmaskHow};
use nix::unistd::linkat;

const OWNER_ONLY: u32 = 0o600;

/// Opens a new file that takes its space from `folder`'s file system, but is in no folder.
pub fn unnamed(folder: &Path) -> Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(true);
    let opened: io::Result<File> = options
        .clone()
        .custom_flags(O_TMPFILE)
        .open(folder)
        .or_else(|_| {
            let path: PathBuf = temporary_name(folder);
            let file: File = options.create_new(true).open(&path)?;
            fs::remove_file(&path).map(|()| file)
        });
    opened.with_context(|| format!("cannot write in the folder {}", folder.display()))
}

/// A path by which another program can open `file`, for as long as it is open here.
pub fn path_of(file: &File) -> PathBuf {
    format!("/proc/{}/fd/{}", process::id(), file.as_raw_fd()).into()
}

fn temporary_name(folder: &Path) -> PathBuf {
    folder.join(format!(".eyot-{}", process::id()))
}

/// Where a finished file will go. Until then, any file that is there stays as it is.
#[derive(Debug)]
pub struct Destination {
    path: PathBuf,
    replaced: Option<Metadata>,
    is_private: bool,
}

impl Destination {
    /// Checks that `path` can be written. A symbolic link to a file is followed, not replaced.
    pub fn new(path: &Path) -> Result<Self> {
        let replaced: Option<Metadata> = path.metadata().ok();
        let names_folder = path.as_os_str().as_encoded_bytes().ends_with(b"/");
        ensure!(
            !names_folder && replaced.as_ref().is_none_or(Metadata::is_file),
            "{} is not a regular file; give -o the name of a file",
            path.display()
        );
        let path: PathBuf = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let destination = Self {
            path,
            replaced,
            is_private: false,
        };
        unnamed(destination.folder())?;
        Ok(destination)
    }

    /// Whether the file is for its owner alone, whatever the mode of one that it replaces.
    pub fn private(self, is_private: bool) -> Self {
        Self { is_private, ..self }
    }

    pub fn name(&self) -> &OsStr {
        self.path.file_name().unwrap_or_default()
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// Gives an [`unnamed`] file its name, in one step.
    pub fn commit(&self, file: &File) -> Result<()> {
        if self.is_private {
            file.set_permissions(Permissions::from_mode(OWNER_ONLY))
                .context(
                    "cannot keep the file from other users; write it to another file system",
                )?;
        }
        file.sync_all()?;
        let temporary: PathBuf = temporary_name(self.folder());
        // Ctrl-C has to wait while the file has its temporary name.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let renamed: io::Result<()> = self.rename_through(file, &temporary);
        if renamed.is_err() {
            let _ = fs::remove_file(&temporary);
        }
        mask.thread_set_mask()?;
        Ok(renamed?)
    }

    fn rename_through(&self, mut file: &File, temporary: &Path) -> io::Result<()> {
        if linkat(
            AT_FDCWD,
            &path_of(file),
            AT_FDCWD,
            temporary,
            AtFlags::AT_SYMLINK_FOLLOW,
        )
        .is_err()
        {
            // Not every file system can give a name to a file that has none.
            let mode: u32 = if self.is_private { OWNER_ONLY } else { 0o666 };
            let mut copy: File =
                (OpenOptions::new().write(true).create_new(true).mode(mode)).open(temporary)?;
            file.rewind()?;
            io::copy(&mut file, &mut copy)?;
            copy.sync_all()?;
        }
        if let Some(replaced) = self.replaced.as_ref().filter(|_| !self.is_private) {
            fs::set_permissions(temporary, replaced.permissions())?;
        }
        fs::rename(temporary, &self.path)
    }
}
