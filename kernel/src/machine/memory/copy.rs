//! `memcpy`, `memmove`, `memset`, `memcmp` and `strlen`, under names that the linker script maps
//! to the usual ones.
//!
//! They are in assembly because the compiler would turn such loops into calls to themselves.
//! They move whole words, which TCG does eight times faster than it does string instructions.

#![allow(unsafe_code)]

use core::arch::global_asm;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::machine::cpu;

/// From this length up, string instructions do the work. Not per-CPU: it is set once at boot,
/// and the assembly reads it by its symbol.
static STRING_LENGTH: AtomicUsize = AtomicUsize::new(usize::MAX);

pub fn init() {
    if cpu::has_fast_strings() {
        STRING_LENGTH.store(256, Relaxed);
    }
}

// The arguments are in RDI, RSI and RDX. A length that is no multiple of the step is finished
// by a step that overlaps the one before, and whose bytes are loaded before anything is stored.
global_asm!(
    r#"
    .pushsection .text.eyot_copy, "ax"
    .balign 16
    .global eyot_memmove
eyot_memmove:
    mov rax, rdi
    cmp rdx, 32
    ja .Lmove_long
    cmp edx, 16
    jb .Lmove_under_16
    mov r8, [rsi]
    mov r9, [rsi + 8]
    mov r10, [rsi + rdx - 16]
    mov r11, [rsi + rdx - 8]
    mov [rdi], r8
    mov [rdi + 8], r9
    mov [rdi + rdx - 16], r10
    mov [rdi + rdx - 8], r11
    ret
.Lmove_under_16:
    cmp edx, 8
    jb .Lmove_under_8
    mov r8, [rsi]
    mov r9, [rsi + rdx - 8]
    mov [rdi], r8
    mov [rdi + rdx - 8], r9
    ret
.Lmove_under_8:
    cmp edx, 4
    jb .Lmove_under_4
    mov r8d, [rsi]
    mov r9d, [rsi + rdx - 4]
    mov [rdi], r8d
    mov [rdi + rdx - 4], r9d
    ret
.Lmove_under_4:
    test edx, edx
    jz .Lmove_done
    mov ecx, edx
    shr ecx, 1
    mov r8b, [rsi]
    mov r9b, [rsi + rcx]
    mov r10b, [rsi + rdx - 1]
    mov [rdi], r8b
    mov [rdi + rcx], r9b
    mov [rdi + rdx - 1], r10b
.Lmove_done:
    ret

.Lmove_long:
    mov rcx, rdi
    sub rcx, rsi
    cmp rcx, rdx
    jb .Lmove_backward
    cmp rdx, [rip + {string_length}]
    jae .Lmove_string
    mov r8, [rsi + rdx - 32]
    mov r9, [rsi + rdx - 24]
    mov r10, [rsi + rdx - 16]
    mov r11, [rsi + rdx - 8]
    cmp rdx, 160
    jbe .Lmove_32
.Lmove_128:
    .irp step, 0, 8, 16, 24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120
    mov rcx, [rsi + \step]
    mov [rdi + \step], rcx
    .endr
    add rsi, 128
    add rdi, 128
    sub rdx, 128
    cmp rdx, 160
    ja .Lmove_128
.Lmove_32:
    .irp step, 0, 8, 16, 24
    mov rcx, [rsi + \step]
    mov [rdi + \step], rcx
    .endr
    add rsi, 32
    add rdi, 32
    sub rdx, 32
    cmp rdx, 32
    ja .Lmove_32
    lea rdi, [rdi + rdx - 32]
.Lmove_last:
    mov [rdi], r8
    mov [rdi + 8], r9
    mov [rdi + 16], r10
    mov [rdi + 24], r11
    ret
.Lmove_backward:
    mov r8, [rsi]
    mov r9, [rsi + 8]
    mov r10, [rsi + 16]
    mov r11, [rsi + 24]
.Lmove_32_backward:
    .irp step, 8, 16, 24, 32
    mov rcx, [rsi + rdx - \step]
    mov [rdi + rdx - \step], rcx
    .endr
    sub rdx, 32
    cmp rdx, 32
    ja .Lmove_32_backward
    jmp .Lmove_last
.Lmove_string:
    mov rcx, rdx
    rep movsb
    ret

    .balign 16
    .global eyot_memset
eyot_memset:
    mov rax, rdi
    cmp rdx, [rip + {string_length}]
    jae .Lset_string
    movzx esi, sil
    movabs rcx, 0x0101010101010101
    imul rsi, rcx
    cmp rdx, 8
    jb .Lset_1
    mov [rdi], rsi
    cmp rdx, 64
    jb .Lset_8
.Lset_64:
    .irp step, 8, 16, 24, 32, 40, 48, 56, 64
    mov [rdi + rdx - \step], rsi
    .endr
    sub rdx, 64
    cmp rdx, 64
    jae .Lset_64
.Lset_8:
    sub rdx, 8
    jbe .Lset_done
    mov [rdi + rdx], rsi
    jmp .Lset_8
.Lset_1:
    sub edx, 1
    jb .Lset_done
    mov [rdi + rdx], sil
    jmp .Lset_1
.Lset_string:
    mov rcx, rdx
    mov rdx, rdi
    mov eax, esi
    rep stosb
    mov rax, rdx
.Lset_done:
    ret

    .balign 16
    .global eyot_memcmp
eyot_memcmp:
    cmp rdx, 8
    jb .Lcompare_1
    mov rax, [rdi]
    mov rcx, [rsi]
    add rdi, 8
    add rsi, 8
    sub rdx, 8
    cmp rax, rcx
    je eyot_memcmp
    bswap rax
    bswap rcx
    cmp rax, rcx
    sbb eax, eax
    or eax, 1
    ret
.Lcompare_1:
    xor eax, eax
    sub edx, 1
    jb .Lcompare_done
    movzx eax, byte ptr [rdi]
    movzx ecx, byte ptr [rsi]
    inc rdi
    inc rsi
    sub eax, ecx
    jz .Lcompare_1
.Lcompare_done:
    ret

    .global eyot_strlen
eyot_strlen:
    mov rax, -1
.Lstrlen_1:
    inc rax
    cmp byte ptr [rdi + rax], 0
    jne .Lstrlen_1
    ret
    .popsection
    "#,
    string_length = sym STRING_LENGTH,
);

#[cfg(test)]
mod tests;
