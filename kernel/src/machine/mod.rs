//! The hardware layer: boot, memory, interrupts, time and power. See `docs/kernel.md`.
//!
//! There is one CPU, and it takes interrupts only inside [`wait`] and [`poll_stop_request`].
//! The kernel is never preempted, so nothing needs a lock.

mod acpi;
mod apic;
mod boot;
mod button;
mod bytes;
mod console;
mod cpu;
mod entropy;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod interrupts;
pub mod local;
mod memory;
mod port;
mod power;
#[cfg(test)]
mod random;
mod resume;
mod time;

pub use acpi::{Line, MmioDevice, ecam, isa_line, pci_line, virtio_devices};
pub use boot::{command_line, log_summary, payload, require_guest};
pub use button::poll_stop_request;
pub use console::{console_write, write_all as console_write_all};
pub use cpu::store_before_load;
pub use entropy::{cpu_entropy, jitter_entropy};
pub use interrupts::{MsiMessage, RouteError, hooks, route_line, route_message, wait};
pub use memory::{
    allocate, available_heap, block_size, free, map_mmio, memory, physical_address, ram_end,
};
pub use power::{crash, fail, power_off, use_pvpanic};
pub use resume::{generation, take_resume_event};
pub use time::{now, take_missed_time, wall_clock};
