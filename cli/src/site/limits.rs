//! How large a site may be.

/// The most that a site's files may hold together.
///
/// An image is loaded whole below the lowest hole in a VM's memory, which q35 puts at 2 GiB.
pub const MAX_BYTES: u64 = 1536 << 20;
/// The most that the compressed copies may add; files past it are stored only as they are.
pub const MAX_COMPRESSED_BYTES: u64 = 256 << 20;
/// The most files and folders. It bounds the packer's memory, and the index in the image.
pub const MAX_ENTRIES: usize = 200_000;
/// The longest path in a site. Percent-encoded, it still fits the server's limit on a target.
pub const MAX_PATH: usize = 2048;
