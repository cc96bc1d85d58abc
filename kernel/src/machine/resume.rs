//! Notices that the VM was paused, cloned or moved. No one sign shows on every VMM.

#![allow(unsafe_code)]

use core::cell::Cell;
use core::ptr::NonNull;

use eyot_net::Instant;

use super::local::local;
use super::{acpi, interrupts, memory, time};

local! {
    /// Where the VMM keeps the VM generation ID, which it changes in each clone.
    static GENERATION_ADDRESS: Cell<Option<NonNull<[u64; 2]>>> = Cell::new(None);
    static LAST_GENERATION: Cell<[u64; 2]> = Cell::new([0; 2]);
}

pub fn init() {
    let address: Option<u64> = acpi::tables().generation_id.filter(|at| at % 8 == 0);
    let mapped: Option<NonNull<u8>> = address.and_then(|at| memory::map_shared(at, 16));
    GENERATION_ADDRESS.set(mapped.map(NonNull::cast));
    LAST_GENERATION.set(generation());
}

/// The VM generation ID, or zeros if the VMM has none.
pub fn generation() -> [u64; 2] {
    // SAFETY: `init` checked the alignment and mapped the bytes, and the heap leaves them out.
    let read = |id: NonNull<[u64; 2]>| -> [u64; 2] { unsafe { id.read_volatile() } };
    GENERATION_ADDRESS.get().map_or([0; 2], read)
}

/// True once after each pause, restore or migration. Cheap enough for every turn of the loop.
pub fn take_resume_event(now: Instant) -> bool {
    let current: [u64; 2] = generation();
    let cause: &str = if LAST_GENERATION.replace(current) != current {
        "the VM generation changed"
    } else if time::take_pause_flag() {
        "the host paused the VM"
    } else if interrupts::take_late_timer_flag() {
        "a timer was seconds late"
    } else if time::sync_date_when_due(now) {
        "the date jumped"
    } else {
        return false;
    };
    // One event can leave several signs.
    time::take_pause_flag();
    interrupts::take_late_timer_flag();
    time::sync_date(now);
    log::info!("resumed: {cause}");
    true
}
