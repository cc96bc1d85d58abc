//! Physical addresses, which equal virtual ones.

pub const PAGE: u64 = 4096;

/// The address by which a device reaches `pointer`. Every value is contiguous there too.
pub fn physical_address<T: ?Sized>(pointer: *const T) -> u64 {
    pointer.expose_provenance() as u64
}
