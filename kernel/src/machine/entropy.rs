//! Seeds from the CPU's generator, and from timing when there is none.

#![allow(unsafe_code)]

use core::arch::x86_64::{_rdrand64_step, _rdseed64_step};
use core::hash::Hasher;

use siphasher::sip128::{Hasher128, SipHasher24};

use super::{console, cpu, resume, time};

/// Either instruction may have nothing to give for a while.
const ATTEMPTS: usize = 64;
const TIMING_SAMPLES: usize = 1024;

/// A seed from RDSEED, or else from RDRAND. None if the CPU has neither in working order.
pub fn cpu_entropy() -> Option<[u8; 32]> {
    let (has_rdseed, has_rdrand): (bool, bool) = (cpu::has_rdseed(), cpu::has_rdrand());
    // SAFETY: the instruction runs only if CPUID offers it.
    let rdseed = |word: &mut u64| -> bool { has_rdseed && unsafe { _rdseed64_step(word) } == 1 };
    // SAFETY: as above.
    let rdrand = |word: &mut u64| -> bool { has_rdrand && unsafe { _rdrand64_step(word) } == 1 };
    gather(rdseed).or_else(|| gather(rdrand))
}

/// Some CPUs report success with a word of all ones or all zeros, so those count as failures.
fn gather(mut draw: impl FnMut(&mut u64) -> bool) -> Option<[u8; 32]> {
    let mut seed: [u8; 32] = [0; 32];
    for part in seed.chunks_exact_mut(8) {
        let mut word: u64 = 0;
        (0..ATTEMPTS).find(|_| draw(&mut word) && word != 0 && word != u64::MAX)?;
        part.copy_from_slice(&word.to_le_bytes());
    }
    Some(seed)
}

/// The last resort: a hash of the date, the VM's generation, and how long each of a thousand
/// reads of a device took. It differs between boots and between clones, by an unproven amount.
pub fn jitter_entropy() -> [u8; 32] {
    let mut seed: [u8; 32] = [0; 32];
    for half in seed.chunks_exact_mut(16) {
        let mut hasher = SipHasher24::new();
        hasher.write_u128(time::wall_clock().as_nanos());
        resume::generation()
            .into_iter()
            .for_each(|word| hasher.write_u64(word));
        for _ in 0..TIMING_SAMPLES / 2 {
            hasher.write_u64(cpu::cycles() ^ u64::from(console::has_room()));
        }
        half.copy_from_slice(&hasher.finish128().as_bytes());
    }
    seed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_generator_that_is_stuck_or_empty_gives_no_seed() {
        for (value, success) in [(u64::MAX, true), (0, true), (7, false)] {
            let draw = |word: &mut u64| {
                *word = value;
                success
            };
            assert_eq!(gather(draw), None);
        }
    }

    #[test]
    fn a_generator_that_is_often_empty_is_asked_again() {
        let mut calls = 0;
        let seed = gather(|word| {
            calls += 1;
            *word = calls;
            calls % 10 == 0
        });
        let expected = [10u64, 20, 30, 40].map(u64::to_le_bytes);
        assert_eq!(seed.unwrap(), expected.as_flattened());
    }
}
