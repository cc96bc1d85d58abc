//! The hash table that leads from a path to its entry.

use super::layout::{hash, split_entry};

#[derive(Clone, Copy)]
pub struct Index<'a> {
    pub entries: &'a [u8],
    /// A power of two of slots.
    pub table: &'a [[u8; 4]],
}

impl<'a> Index<'a> {
    /// The kind and the contents of the first entry for `path`, of `kind` if one is given.
    #[inline(always)]
    pub fn find(&self, path: &[u8], kind: Option<u8>) -> Option<(u8, &'a [u8])> {
        let first: usize = hash(path);
        for probe in 0..self.table.len() {
            let slot: [u8; 4] = self.table[first.wrapping_add(probe) & (self.table.len() - 1)];
            let offset: usize = (u32::from_le_bytes(slot) as usize).checked_sub(1)?;
            let (name, rest): (&[u8], &[u8]) = split_entry(self.entries, offset)?;
            let (&found, contents): (&u8, &[u8]) = rest.split_first()?;
            if name == path && kind.is_none_or(|kind| kind == found) {
                return Some((found, contents));
            }
        }
        None
    }

    /// The contents of an entry of a kind that starts with their length.
    pub fn find_list(&self, path: &[u8], kind: u8) -> Option<&'a [u8]> {
        let (length, rest): (&[u8; 4], &[u8]) =
            self.find(path, Some(kind))?.1.split_first_chunk()?;
        rest.get(..u32::from_le_bytes(*length) as usize)
    }
}
