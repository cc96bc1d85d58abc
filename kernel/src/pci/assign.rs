//! Addresses for the BARs of QEMU's microvm, whose firmware leaves them to the guest.

use super::space::Space;
use crate::machine;
use virtio_drivers::transport::pci::bus::{BarInfo, DeviceFunction, PciRoot};

/// microvm's window for BARs is the 512 MiB below ECAM, so each BAR of bus 0 can have its own slot.
const SLOT_BYTES: u64 = 128 << 10;
const SLOTS_PER_FUNCTION: u64 = 8;

/// Gives an address to each memory BAR that has none, on a machine that has only ECAM.
pub(super) fn assign_bars(space: Space, place: DeviceFunction) -> Option<()> {
    if !space.is_memory() || place.bus != 0 {
        return None;
    }
    let number = u64::from(place.device << 3 | place.function);
    let below: u64 = (number + 1) * SLOTS_PER_FUNCTION * SLOT_BYTES;
    let first: u64 = machine::ecam()?.address.checked_sub(below)?;
    let mut root = PciRoot::new(space);
    for (index, bar) in (0_u8..).zip(root.bars(place).ok()?) {
        if let Some(BarInfo::Memory {
            address: 0,
            size: ..=SLOT_BYTES,
            ..
        }) = bar
        {
            let address: u64 = first + u64::from(index) * SLOT_BYTES;
            root.set_bar_32(place, index, address.try_into().ok()?);
        }
    }
    Some(())
}
