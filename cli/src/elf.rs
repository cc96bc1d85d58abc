//! Adding the payload's segment to a prebuilt ELF file, and finding it again.
//!
//! The linker pads the program headers to a page, so one more fits in place and nothing moves.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, ensure};
use eyot_format::credentials::Credentials;
use eyot_format::payload::{self, ALIGNMENT, Header};
use object::elf::{
    EM_X86_64, ET_EXEC, FileHeader64, PF_R, PT_LOAD, PT_NOTE, PT_TLS, ProgramHeader64, SHN_UNDEF,
};
use object::pod::{bytes_of, from_bytes, slice_from_bytes};
use object::{LittleEndian as Little, U32, U64};

type FileHeader = FileHeader64<Little>;
type Segment = ProgramHeader64<Little>;

/// The ELF magic number, 64 bits, little-endian.
const IDENTITY: &[u8] = b"\x7FELF\x02\x01";
/// The type and the name of the note that holds the PVH entry point.
const PVH_NOTE: &[u8] = b"\x12\0\0\0Xen\0";
/// PVH starts in 32-bit mode, so a whole image lies below this.
const ADDRESS_LIMIT: u64 = 1 << 32;

/// The headers at the start of an ELF file.
#[derive(Clone, Debug)]
struct Headers {
    file: FileHeader,
    segments: Vec<Segment>,
}

impl Headers {
    fn parse(bytes: &[u8]) -> Result<Self> {
        ensure!(bytes.starts_with(IDENTITY), "it is not a 64-bit ELF file");
        let (file, _) = from_bytes::<FileHeader>(bytes)
            .ok()
            .context("it is cut short")?;
        let is_kernel =
            file.e_type.get(Little) == ET_EXEC && file.e_machine.get(Little) == EM_X86_64;
        ensure!(is_kernel, "it is not an x86-64 kernel");
        let table: &[u8] = bytes
            .get(file.e_phoff.get(Little) as usize..)
            .unwrap_or_default();
        let count: usize = file.e_phnum.get(Little).into();
        let (segments, _) = slice_from_bytes::<Segment>(table, count)
            .ok()
            .context("it is cut short")?;
        Ok(Self {
            file: *file,
            segments: segments.to_vec(),
        })
    }

    fn table_offset(&self) -> usize {
        self.file.e_phoff.get(Little) as usize
    }

    fn has_pvh_note(&self, bytes: &[u8]) -> bool {
        let notes = self
            .segments
            .iter()
            .filter(|segment| segment.p_type.get(Little) == PT_NOTE);
        notes
            .map(extent)
            .filter_map(|range| bytes.get(range.start as usize..range.end as usize))
            .any(|note| {
                note.windows(PVH_NOTE.len())
                    .any(|window| window == PVH_NOTE)
            })
    }

    fn memory_end(&self) -> u64 {
        let loaded = self
            .segments
            .iter()
            .filter(|segment| segment.p_type.get(Little) == PT_LOAD);
        let end = |segment: &Segment| {
            segment
                .p_paddr
                .get(Little)
                .saturating_add(segment.p_memsz.get(Little))
        };
        loaded.map(end).max().unwrap_or(0)
    }

    fn store(&self, bytes: &mut [u8]) {
        let mut file: FileHeader = self.file;
        file.e_phnum.set(Little, self.segments.len() as u16);
        bytes[..size_of::<FileHeader>()].copy_from_slice(bytes_of(&file));
        let slots = bytes[self.table_offset()..].chunks_exact_mut(size_of::<Segment>());
        for (slot, segment) in slots.zip(&self.segments) {
            slot.copy_from_slice(bytes_of(segment));
        }
    }
}

fn extent(segment: &Segment) -> Range<u64> {
    let start: u64 = segment.p_offset.get(Little);
    start..start.saturating_add(segment.p_filesz.get(Little))
}

pub fn read(file: &File, range: Range<u64>) -> Result<Vec<u8>> {
    ensure!(range.end <= file.metadata()?.len(), "it is cut short");
    let mut bytes: Vec<u8> = vec![0; (range.end - range.start) as usize];
    file.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes)
}

/// A bootable ELF file without a payload.
#[derive(Debug)]
pub struct Kernel {
    bytes: Vec<u8>,
    headers: Headers,
}

impl Kernel {
    /// Checks a linked program, and strips what no loader reads.
    pub fn new(mut bytes: Vec<u8>) -> Result<Self> {
        let mut headers = Headers::parse(&bytes)?;
        let ranges = || {
            headers
                .segments
                .iter()
                .map(extent)
                .filter(|range| !range.is_empty())
        };
        let length: u64 = ranges().map(|range| range.end).max().unwrap_or(0);
        ensure!(length <= bytes.len() as u64, "it is cut short");
        ensure!(headers.has_pvh_note(&bytes), "it has no PVH entry point");
        let table_end: usize =
            headers.table_offset() + (headers.segments.len() + 1) * size_of::<Segment>();
        let has_room = table_end > size_of::<FileHeader>()
            && ranges().all(|range| range.start >= table_end as u64);
        ensure!(
            has_room && headers.memory_end() < ADDRESS_LIMIT,
            "it was not laid out by Eyot's linker script"
        );

        bytes.truncate(length as usize);
        headers.file.e_shoff.set(Little, 0);
        headers.file.e_shnum.set(Little, 0);
        headers.file.e_shstrndx.set(Little, SHN_UNDEF);
        headers.store(&mut bytes);
        Ok(Self { bytes, headers })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether it holds an ordinary program. Only those have thread-local storage.
    pub fn has_libc(&self) -> bool {
        (self.headers.segments.iter()).any(|segment| segment.p_type.get(Little) == PT_TLS)
    }

    /// Whether this is the linked `program`. Packing changes only the headers, in the first page.
    pub fn was_made_from(&self, program: &[u8]) -> bool {
        let contents: Range<usize> = ALIGNMENT as usize..self.bytes.len();
        !contents.is_empty() && program.get(contents.clone()) == self.bytes.get(contents)
    }

    /// Where the payload goes in the file.
    pub fn payload_offset(&self) -> u64 {
        (self.bytes.len() as u64).next_multiple_of(ALIGNMENT)
    }

    /// Where the payload goes in memory.
    pub fn payload_address(&self) -> u64 {
        self.headers.memory_end().next_multiple_of(ALIGNMENT)
    }

    /// The start of a file that has `length` bytes of payload at [`Self::payload_offset`].
    pub fn with_payload(&self, length: u64) -> Vec<u8> {
        let mut headers: Headers = self.headers.clone();
        headers.segments.push(Segment {
            p_type: U32::new(Little, PT_LOAD),
            p_flags: U32::new(Little, PF_R),
            p_offset: U64::new(Little, self.payload_offset()),
            p_vaddr: U64::new(Little, self.payload_address()),
            p_paddr: U64::new(Little, self.payload_address()),
            p_filesz: U64::new(Little, length),
            p_memsz: U64::new(Little, length),
            p_align: U64::new(Little, ALIGNMENT),
        });
        let mut bytes: Vec<u8> = self.bytes.clone();
        headers.store(&mut bytes);
        bytes
    }
}

/// An ELF image, taken apart.
#[derive(Debug)]
pub struct Image {
    pub kernel: Kernel,
    pub settings: String,
    /// Those of an HTTPS image.
    pub credentials: Option<Credentials>,
    /// Where the payload is in the file; empty if there is none.
    pub payload: Range<u64>,
    /// Where the site archive is in the file. It may be too large to read.
    pub site: Range<u64>,
}

impl Image {
    pub fn read(file: &File) -> Result<Self> {
        let length: u64 = file.metadata()?.len();
        let mut headers = Headers::parse(&read(file, 0..length.min(ALIGNMENT))?)?;
        let Some((start, header)) = find_payload(file, &headers)? else {
            ensure!(length < ADDRESS_LIMIT, "it is too large");
            let kernel = Kernel::new(read(file, 0..length)?)?;
            return Ok(Self {
                kernel,
                settings: String::new(),
                credentials: None,
                payload: 0..0,
                site: 0..0,
            });
        };
        let end: u64 = start.saturating_add(header.total_length());
        ensure!(start >= ALIGNMENT && end <= length, "it is cut short");
        let site: Range<u64> = start + header.site_offset()..end;
        let head: Vec<u8> = read(file, start..site.start)?;
        let settings: String = header.settings(&head)?.to_owned();
        let credentials: Option<Credentials> = match header.credentials(&head)? {
            [] => None,
            bytes => Some(Credentials::parse(bytes)?),
        };
        let mut bytes: Vec<u8> = read(file, 0..start)?;
        headers.segments.pop();
        headers.store(&mut bytes);
        Ok(Self {
            kernel: Kernel::new(bytes)?,
            settings,
            credentials,
            payload: start..end,
            site,
        })
    }
}

/// The payload's offset in the file and its header, if the last segment is a payload.
fn find_payload(file: &File, headers: &Headers) -> Result<Option<(u64, Header)>> {
    let Some(Range { start, end }) = headers.segments.last().map(extent) else {
        return Ok(None);
    };
    match Header::parse(&read(
        file,
        start..end.min(start.saturating_add(Header::SIZE as u64)),
    )?) {
        Ok(header) => Ok(Some((start, header))),
        Err(payload::Error::Absent) => Ok(None),
        Err(error) => Err(error.into()),
    }
}
