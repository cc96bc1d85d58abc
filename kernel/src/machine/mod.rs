//! The hardware layer: boot, memory, interrupts, time and power. See `docs/kernel.md`.
//!
//! There is one CPU, and it takes interrupts only inside [`wait`] and [`stop_requested`]. Nothing
//! is ever preempted, so nothing needs a lock.

mod acpi;
mod boot;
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

pub use acpi::{Line, MmioDevice, ecam, virtio_devices};
pub use boot::{command_line, log_summary, payload, require_guest};
pub use console::console_write;
pub use cpu::store_before_load;
pub use entropy::{cpu_entropy, jitter_entropy};
pub use interrupts::{Message, RouteError, route_line, route_message, wait};
use local::Local;
pub use memory::{map_mmio, memory, physical_address};
pub use power::{fail, power_off, stop_requested};
pub use resume::resumed;
pub use time::{now, take_missed_time, wall_clock};
