//! Just enough of VirtualBox's format to recognize a file.

const SIGNATURE: [u8; 4] = 0xBEDA_107F_u32.to_le_bytes();

/// Offsets of fields in the header.
const SIGNATURE_OFFSET: usize = 0x40;
const DISK_SIZE: usize = 0x170;

/// The length of the disk, if `header` starts a VDI file.
pub fn virtual_size(header: &[u8]) -> Option<u64> {
    let is_vdi: bool = header.get(SIGNATURE_OFFSET..)?.starts_with(&SIGNATURE);
    is_vdi.then_some(u64::from_le_bytes(*header.get(DISK_SIZE..)?.first_chunk()?))
}
