//! Random bytes: ChaCha20, keyed by the kernel, and keyed again in a VM that may be a clone.

use crate::shared::Shared;
use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use core::arch::x86_64::_rdtsc;
use core::cell::Cell;
use eyot_kernel::platform::{self, CloneEpoch};

static EPOCH: Shared<Cell<Option<CloneEpoch>>> = Shared(Cell::new(None));
static KEY: Shared<Cell<[u8; 32]>> = Shared(Cell::new([0; 32]));

/// Each draw replaces the key, and first mixes the cycle count into it. That makes two clones
/// diverge even if their VMM gives no sign of the cloning.
pub fn fill(bytes: &mut [u8]) {
    let mut key: [u8; 32] = KEY.get();
    let epoch: Option<CloneEpoch> = Some(CloneEpoch::current());
    if EPOCH.replace(epoch) != epoch {
        mix(&mut key, &platform::seed());
    }
    // SAFETY: every x86-64 CPU has the instruction.
    mix(&mut key, &unsafe { _rdtsc() }.to_le_bytes());
    let mut generator = ChaCha20Rng::from_seed(key);
    generator.fill_bytes(&mut key);
    KEY.set(key);
    generator.fill_bytes(bytes);
}

fn mix(key: &mut [u8; 32], fresh: &[u8]) {
    (key.iter_mut().zip(fresh)).for_each(|(byte, fresh)| *byte ^= fresh);
}

pub fn number() -> u16 {
    let mut bytes: [u8; 2] = [0; 2];
    fill(&mut bytes);
    u16::from_le_bytes(bytes)
}
