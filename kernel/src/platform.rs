//! What `eyot-libc` and `eyot-https` need of the kernel, beyond an app's interface. It may change in any release.
//!
//! An image that calls none of this holds none of it.

pub use crate::entropy::{seed, sound_seed};
pub use crate::machine::hooks::*;
pub use crate::machine::{allocate, block_size, console_write_all, crash, fail, free, ram_end};
pub use crate::memory_policy::{can_admit_task, is_heap_low, widen_reserve};
pub use crate::metrics::{Exposition, Kind as MetricKind, describe_with};
pub use crate::net::{
    announce_listening, hold_stop, is_acknowledged, is_routable, observe_events, with_stack,
};
pub use crate::phase::is_healthy;
pub use crate::state::State;
pub use crate::virtio::DiskError;

/// Changes when the VM is paused, cloned or moved. Keys from another epoch may be a clone's too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CloneEpoch {
    generation: [u64; 2],
    resume_count: u32,
}

impl CloneEpoch {
    /// Reads the VM generation ID afresh, as a clone runs a while before the kernel notices.
    pub fn current() -> Self {
        Self {
            generation: crate::machine::generation(),
            resume_count: crate::net::resume_count(),
        }
    }
}
