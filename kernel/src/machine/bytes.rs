//! Checked reads of what the firmware and the loader left in memory.

/// Memory by physical address: the machine's in an image, and a slice in a test.
pub trait Physical {
    /// The `length` bytes at `address`, if all of them can be read.
    fn bytes(&self, address: u64, length: usize) -> Option<&[u8]>;
}

impl Physical for [u8] {
    fn bytes(&self, address: u64, length: usize) -> Option<&[u8]> {
        self.get(usize::try_from(address).ok()?..)?.get(..length)
    }
}

/// Little-endian fields, which are absent when they lie past the end.
pub trait Fields {
    fn array_at<const N: usize>(&self, offset: usize) -> Option<[u8; N]>;

    fn u8_at(&self, offset: usize) -> Option<u8> {
        self.array_at(offset).map(u8::from_le_bytes)
    }

    fn u16_at(&self, offset: usize) -> Option<u16> {
        self.array_at(offset).map(u16::from_le_bytes)
    }

    fn u32_at(&self, offset: usize) -> Option<u32> {
        self.array_at(offset).map(u32::from_le_bytes)
    }

    fn u64_at(&self, offset: usize) -> Option<u64> {
        self.array_at(offset).map(u64::from_le_bytes)
    }
}

impl Fields for [u8] {
    fn array_at<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        self.get(offset..)?.first_chunk().copied()
    }
}
