//! Random bytes: ChaCha20, keyed by the kernel, and keyed again in a VM that may be a clone.

use crate::shared::Shared;
use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use core::cell::RefCell;
use eyot_kernel::platform;

/// The VM generation ID is read at each draw, as a clone runs a while before the kernel notices.
type Epoch = ([u64; 2], u32);

static GENERATOR: Shared<RefCell<Option<(Epoch, ChaCha20Rng)>>> = Shared(RefCell::new(None));

pub fn fill(bytes: &mut [u8]) {
    let epoch: Epoch = (platform::generation(), platform::resume_count());
    let slot: &mut Option<(Epoch, ChaCha20Rng)> = &mut GENERATOR.borrow_mut();
    slot.take_if(|(keyed, _)| *keyed != epoch);
    let (_, generator) =
        slot.get_or_insert_with(|| (epoch, ChaCha20Rng::from_seed(platform::seed())));
    generator.fill_bytes(bytes);
}

pub fn number() -> u16 {
    let mut bytes: [u8; 2] = [0; 2];
    fill(&mut bytes);
    u16::from_le_bytes(bytes)
}
