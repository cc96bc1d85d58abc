//! What the state needs of a disk.

/// Every offset and length is a multiple of this, which suits sectors of 512 and of 4,096 bytes.
pub const BLOCK: usize = 4096;

/// A disk with a write cache: until a flush, writes may reach it in any order, in part, or never.
#[expect(async_fn_in_trait, reason = "a guest's futures need not be `Send`")]
pub trait Disk {
    /// Why a request failed.
    type Error;

    /// The disk's length in bytes.
    fn length(&self) -> u64;

    /// Fills `buffer` from `offset`.
    async fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<(), Self::Error>;

    /// Writes `bytes` at `offset`.
    async fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Self::Error>;

    /// Returns once every earlier write would survive a power cut.
    async fn flush(&mut self) -> Result<(), Self::Error>;
}
