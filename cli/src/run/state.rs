//! The file of `--state`, which the guest sees as a disk.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use anyhow::{Context as _, Result, bail};
use eyot_format::state::{AREA_LENGTH, Disk, survey};

/// Makes the file if it is missing or empty, and checks that the guest will take it. No other
/// `eyot run` can use it until the result is dropped.
pub fn claim(path: &Path) -> Result<File> {
    open(path).with_context(|| format!("--state cannot use {}", path.display()))
}

fn open(path: &Path) -> Result<File> {
    let mut options = OpenOptions::new();
    // It will hold private keys.
    options.read(true).write(true).create(true).mode(0o600);
    let mut file: File = options.open(path)?;
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        bail!("another `eyot run` is using it; give each VM a file of its own");
    }
    // Unlike the metadata, this gives a block device's length too.
    let mut length: u64 = file.seek(SeekFrom::End(0))?;
    if length == 0 {
        file.set_len(AREA_LENGTH)?;
        file.sync_all()?;
        length = AREA_LENGTH;
    }
    let mut disk = ReadOnlyDisk {
        file: &file,
        length,
    };
    match pin!(survey(&mut disk)).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(Err(refusal)) => bail!("{refusal}; name a file that does not exist yet"),
        Poll::Ready(Ok(_)) => {}
        Poll::Pending => unreachable!("a file's reads never wait"),
    }
    Ok(file)
}

struct ReadOnlyDisk<'a> {
    file: &'a File,
    length: u64,
}

impl Disk for ReadOnlyDisk<'_> {
    type Error = io::Error;

    fn length(&self) -> u64 {
        self.length
    }

    async fn read(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }

    async fn write(&mut self, _offset: u64, _bytes: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    async fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
