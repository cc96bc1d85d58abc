//! Loading and saving. An area has two slots, and a save never touches the newest good record.

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use super::disk::{BLOCK, Disk};
use super::layout::{Header, LABEL, MAX_LENGTH, is_zero, slot_offset};
use super::survey::Area;

/// A state area, and where its next record goes.
#[derive(Debug)]
pub struct Store<D> {
    disk: D,
    area: Area,
    /// The number of the newest good record; 0 if there is none.
    sequence: u64,
    next_slot: usize,
}

/// What an area held.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Loaded {
    /// The newest good record's contents, if there is one.
    pub contents: Option<Vec<u8>>,
    /// How many records are damaged or unreadable. A save that was cut short may leave one.
    pub damaged: usize,
}

/// Why a save failed. The disk then holds the old state or the new.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SaveError<E> {
    /// There are more than [`MAX_LENGTH`] bytes.
    TooLong,
    /// The disk failed.
    Disk(E),
}

impl<E> From<E> for SaveError<E> {
    fn from(error: E) -> Self {
        Self::Disk(error)
    }
}

impl<E: fmt::Display> fmt::Display for SaveError<E> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLong => write!(formatter, "it is longer than {} KiB", MAX_LENGTH >> 10),
            Self::Disk(error) => error.fmt(formatter),
        }
    }
}

enum Slot {
    Empty,
    Damaged,
    Good { sequence: u64, contents: Vec<u8> },
}

impl<D: Disk> Store<D> {
    /// Reads the `area` that [`survey`](super::survey) found on `disk`. It writes nothing.
    pub async fn open(disk: D, area: Area) -> Result<(Self, Loaded), D::Error> {
        let mut store = Self {
            disk,
            area,
            sequence: 0,
            next_slot: 0,
        };
        let (mut loaded, mut failure): (Loaded, Option<D::Error>) = (Loaded::default(), None);
        for slot in 0..2 {
            match store.read_slot(slot).await {
                Ok(Slot::Good { sequence, contents }) if sequence > store.sequence => {
                    (store.sequence, store.next_slot) = (sequence, 1 - slot);
                    loaded.contents = Some(contents);
                }
                Ok(Slot::Good { .. } | Slot::Empty) => {}
                Ok(Slot::Damaged) => loaded.damaged += 1,
                Err(error) => (loaded.damaged, failure) = (loaded.damaged + 1, Some(error)),
            }
        }
        match failure {
            // The unread record might be good, and would outrank any that is numbered from 1 again.
            Some(error) if loaded.contents.is_none() => Err(error),
            _ => Ok((store, loaded)),
        }
    }

    /// The disk.
    pub fn disk(&self) -> &D {
        &self.disk
    }

    /// The number of the newest good record, which counts the saves.
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// Replaces the state, and returns once that would survive a power cut.
    pub async fn save(&mut self, contents: &[u8]) -> Result<(), SaveError<D::Error>> {
        if contents.len() > MAX_LENGTH {
            return Err(SaveError::TooLong);
        }
        if self.area.is_blank {
            self.write_padded(0, &LABEL).await?;
        }
        // The label, or the record that was loaded, may so far be only in the disk's cache.
        self.disk.flush().await?;
        self.area.is_blank = false;

        let header = Header::new(self.sequence + 1, contents);
        let offset: u64 = slot_offset(self.next_slot);
        self.write_padded(offset + BLOCK as u64, contents).await?;
        self.disk.flush().await?;
        self.write_padded(offset, &header.encode()).await?;
        self.disk.flush().await?;
        (self.sequence, self.next_slot) = (header.sequence, 1 - self.next_slot);
        Ok(())
    }

    async fn read_slot(&mut self, slot: usize) -> Result<Slot, D::Error> {
        let offset: u64 = self.area.start + slot_offset(slot);
        let mut bytes: Vec<u8> = vec![0; BLOCK];
        self.disk.read(offset, &mut bytes).await?;
        if is_zero(&bytes) {
            return Ok(Slot::Empty);
        }
        let Some(header) = Header::parse(&bytes) else {
            return Ok(Slot::Damaged);
        };
        bytes.resize(header.length.next_multiple_of(BLOCK), 0);
        self.disk.read(offset + BLOCK as u64, &mut bytes).await?;
        bytes.truncate(header.length);
        Ok(match Header::new(header.sequence, &bytes) == header {
            true => Slot::Good {
                sequence: header.sequence,
                contents: bytes,
            },
            false => Slot::Damaged,
        })
    }

    async fn write_padded(&mut self, offset: u64, bytes: &[u8]) -> Result<(), D::Error> {
        let mut blocks: Vec<u8> = vec![0; bytes.len().next_multiple_of(BLOCK)];
        blocks[..bytes.len()].copy_from_slice(bytes);
        self.disk.write(self.area.start + offset, &blocks).await
    }
}
