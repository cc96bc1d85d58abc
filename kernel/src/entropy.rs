//! Where the stack's secrets come from.

use crate::machine::{self, local::local};
use crate::virtio;
use core::cell::Cell;

local! {
    static WARNED: Cell<bool> = Cell::new(false);
}

/// A fresh seed: from the CPU, else from a virtio-rng device, else from timing jitter.
pub fn seed() -> [u8; 32] {
    sound_seed().unwrap_or_else(from_jitter)
}

/// A fresh seed that is fit for cryptography, if the VM has a source of one.
pub fn sound_seed() -> Option<[u8; 32]> {
    machine::cpu_entropy().or_else(from_device)
}

fn from_device() -> Option<[u8; 32]> {
    let mut seed: [u8; 32] = [0; 32];
    virtio::entropy(&mut seed).then_some(seed)
}

fn from_jitter() -> [u8; 32] {
    if !WARNED.replace(true) {
        log::warn!("no RDRAND and no virtio-rng device, so secrets come from timing jitter");
    }
    machine::jitter_entropy()
}
