//! MSI-X: interrupts sent as writes to memory.

use super::{Function, MmioRegion};
use crate::machine::MsiMessage;

const CAPABILITY: u8 = 0x11;
/// In the capability's first word.
const ENABLE: u32 = 1 << 31;
const MASK_ALL: u32 = 1 << 30;
const TABLE_SIZE: u16 = 0x7FF;
const TABLE_BAR: u32 = 7;
const ENTRY_BYTES: usize = 16;

pub struct MsixTable {
    function: Function,
    capability: u8,
    entries: MmioRegion,
}

impl MsixTable {
    /// The function's table, if it has one of at least `count` entries.
    pub fn of(function: Function, count: usize) -> Option<Self> {
        let capability = function
            .capabilities()
            .into_iter()
            .find(|found| found.id == CAPABILITY)?;
        if usize::from(capability.private_header & TABLE_SIZE) + 1 < count {
            return None;
        }
        let place: u32 = function.read(capability.offset.checked_add(4)?);
        let entries: MmioRegion = function.map(
            (place & TABLE_BAR) as u8,
            place & !TABLE_BAR,
            count * ENTRY_BYTES,
        )?;
        Some(Self {
            function,
            capability: capability.offset,
            entries,
        })
    }

    /// Turns MSI-X on, with these as the table's first entries. The others stay masked.
    pub fn enable(&self, messages: &[MsiMessage]) {
        let control: u32 = self.function.read(self.capability) | ENABLE;
        self.function.write(self.capability, control | MASK_ALL);
        for (index, message) in messages.iter().enumerate() {
            let entry: usize = index * ENTRY_BYTES;
            self.entries.write(entry, message.address as u32);
            self.entries
                .write(entry + 4, (message.address >> 32) as u32);
            self.entries.write(entry + 8, message.data);
            self.entries.write(entry + 12, 0_u32);
        }
        self.function.write(self.capability, control & !MASK_ALL);
    }
}
