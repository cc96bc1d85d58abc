//! What the CPU offers. Only baseline x86-64 is taken for granted.

#![allow(unsafe_code)]

use core::arch::x86_64::{__cpuid, __cpuid_count, _rdtsc, CpuidResult};

const HYPERVISOR_LEAVES: core::ops::Range<u32> = 0x4000_0000..0x4001_0000;

fn bit(word: u32, index: u32) -> bool {
    word >> index & 1 != 0
}

/// EBX of the structured feature leaf, which old CPUs lack.
fn extended_features() -> u32 {
    if __cpuid(0).eax < 7 {
        return 0;
    }
    __cpuid_count(7, 0).ebx
}

pub fn has_x2apic() -> bool {
    bit(__cpuid(1).ecx, 21)
}

pub fn has_tsc_deadline() -> bool {
    bit(__cpuid(1).ecx, 24)
}

pub fn has_rdrand() -> bool {
    bit(__cpuid(1).ecx, 30)
}

pub fn has_rdseed() -> bool {
    bit(extended_features(), 18)
}

/// Whether `rep movsb` is the quick way to copy. TCG can claim so, but it takes a byte at a time.
pub fn has_fast_strings() -> bool {
    bit(extended_features(), 9) && !is_signed(0x4000_0000, b"TCGTCGTCGTCG")
}

pub fn physical_address_bits() -> u32 {
    if __cpuid(0x8000_0000).eax < 0x8000_0008 {
        return 36;
    }
    __cpuid(0x8000_0008).eax & 0xFF
}

/// Completes every earlier store before any later load, or write to a model-specific register.
///
/// `fence(SeqCst)` may compile to a locked instruction, which QEMU emulates without a barrier when
/// the guest has one CPU, although its devices run on another thread.
#[inline]
pub fn store_before_load() {
    // SAFETY: every x86-64 processor has the instruction, and it only orders accesses.
    unsafe { core::arch::asm!("mfence", options(nostack, preserves_flags)) };
}

fn is_signed(leaf: u32, signature: &[u8; 12]) -> bool {
    let found: CpuidResult = __cpuid(leaf);
    let words: [[u8; 4]; 3] = [found.ebx, found.ecx, found.edx].map(u32::to_le_bytes);
    words.as_flattened() == signature
}

fn is_virtual() -> bool {
    bit(__cpuid(1).ecx, 31)
}

/// KVM's leaves move up when it also plays Hyper-V.
pub fn has_kvmclock() -> bool {
    is_virtual()
        && HYPERVISOR_LEAVES
            .step_by(0x100)
            .find(|&leaf| is_signed(leaf, b"KVMKVMKVM\0\0\0"))
            .is_some_and(|leaf| bit(__cpuid(leaf + 1).eax, 3))
}

/// The TSC's rate in hertz, if the hypervisor states it.
pub fn stated_tsc_rate() -> Option<u64> {
    const TIMING_LEAF: u32 = 0x4000_0010;
    let highest: u32 = __cpuid(HYPERVISOR_LEAVES.start).eax;
    if !is_virtual() || !(TIMING_LEAF..HYPERVISOR_LEAVES.end).contains(&highest) {
        return None;
    }
    Some(u64::from(__cpuid(TIMING_LEAF).eax) * 1000).filter(|&rate| rate != 0)
}

/// The time-stamp counter.
#[inline]
pub fn cycles() -> u64 {
    // SAFETY: every x86-64 CPU has the instruction, and it touches no memory.
    unsafe { _rdtsc() }
}
