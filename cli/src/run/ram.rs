//! Guest memory that already holds the payload.
//!
//! QEMU keeps all of a `-kernel` file mapped beside the copy that it makes in the guest's memory.
//! So for a large image it gets the kernel alone, and a memory file with the payload in place.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use anyhow::Result;
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::elf::Image;
use crate::file::path_of;

/// Below this the second copy matters little, and QEMU's own memory can use huge pages.
const MIN_IMAGE: u64 = 64 << 20;

/// What the user's arguments for QEMU may hold that sets up the guest's memory in another way.
const CONFLICTING_OPTIONS: [&str; 3] = ["m", "mem-path", "numa"];

#[derive(Debug)]
pub struct PreloadedRam {
    pub kernel: File,
    memory: File,
    size: u64,
}

impl PreloadedRam {
    pub fn suits(loaded_size: u64, extra_arguments: &[OsString]) -> bool {
        let conflicts = |argument: &str| -> bool {
            CONFLICTING_OPTIONS.contains(&argument.trim_start_matches('-'))
                || argument.contains("memory-backend")
        };
        loaded_size >= MIN_IMAGE
            && !extra_arguments
                .iter()
                .any(|argument| conflicts(&argument.to_string_lossy()))
    }

    /// Loads an ELF image's payload into `size` bytes of memory.
    pub fn load(image: &Path, size: u64) -> Result<Self> {
        let mut file = File::open(image)?;
        let Image {
            kernel: program,
            payload,
            ..
        } = Image::read(&file)?;
        let mut kernel: File = memfd_create("eyot-kernel", MFdFlags::MFD_CLOEXEC)?.into();
        kernel.write_all(program.bytes())?;
        let mut memory: File = memfd_create("eyot-ram", MFdFlags::MFD_CLOEXEC)?.into();
        memory.set_len(size)?;
        // An image lies below the first hole, so its addresses are offsets in the file.
        memory.seek(SeekFrom::Start(program.payload_address()))?;
        file.seek(SeekFrom::Start(payload.start))?;
        io::copy(&mut file.take(payload.end - payload.start), &mut memory)?;
        Ok(Self {
            kernel,
            memory,
            size,
        })
    }

    pub fn arguments(&self) -> [OsString; 4] {
        let backend: String = format!(
            "memory-backend-file,id=eyot-ram,share=on,size={},mem-path={}",
            self.size,
            path_of(&self.memory).display()
        );
        ["-object", &backend, "-machine", "memory-backend=eyot-ram"].map(OsString::from)
    }
}
