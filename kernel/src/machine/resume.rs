//! Notices that the VM was paused, cloned or moved. No one sign shows on every VMM.

#![allow(unsafe_code)]

use core::cell::Cell;
use core::ptr::NonNull;

use eyot_net::Instant;

use super::{Local, acpi, interrupts, memory, time};

/// Where the VMM keeps the VM generation ID, which it changes in each clone.
static GENERATION_ADDRESS: Local<Cell<Option<NonNull<[u64; 2]>>>> = Local::new(Cell::new(None));
static LAST_GENERATION: Local<Cell<[u64; 2]>> = Local::new(Cell::new([0; 2]));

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
pub fn resumed(now: Instant) -> bool {
    let current: [u64; 2] = generation();
    let cause: &str = if LAST_GENERATION.replace(current) != current {
        "the VM generation changed"
    } else if time::take_pause_flag() {
        "the host paused the VM"
    } else if interrupts::take_oversleep() {
        "a timer was seconds late"
    } else if time::follow_date_when_due(now) {
        "the date jumped"
    } else {
        return false;
    };
    // One event can leave several signs.
    time::take_pause_flag();
    interrupts::take_oversleep();
    time::follow_date(now);
    log::info!("resumed: {cause}");
    true
}
