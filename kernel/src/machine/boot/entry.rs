//! From the loader's 32-bit mode to Rust. Both loaders leave their information's address in EBX.

#![allow(unsafe_code)]

use core::arch::global_asm;

use super::info::{MULTIBOOT2_MAGIC, PVH_MAGIC};

// The linker keeps these headers and all that they name, so a host program must not have them.
#[cfg(eyot_guest)]
global_asm!(
    r#"
    .pushsection .note.pvh, "a", @note
    .balign 4
    .long 4, 8, 18                      # Name size, value size, XEN_ELFNOTE_PHYS32_ENTRY.
    .asciz "Xen"
    .quad eyot_pvh_entry                # QEMU reads eight bytes, and the others four.
    .popsection

    .pushsection .multiboot2, "a"
    .balign 8
    .long 0xE85250D6, 0, 32             # Magic, i386, length.
    .long 0x100000000 - 0xE85250D6 - 32 # Checksum.
    .long 6, 8                          # Modules start on a page boundary.
    .long 0, 8                          # No more tags.
    .popsection
    "#,
    options(att_syntax)
);

global_asm!(
    r#"
    .pushsection .text.eyot_entry, "ax"
    .code32

    # The ELF entry point. A VMM that ignores the PVH note comes here too, in 64-bit mode, so
    # these instructions and those of .Lrefuse mean the same in both modes.
    .global eyot_multiboot2_entry
eyot_multiboot2_entry:
    mov $.Lwrong_loader, %esi
    cmp ${multiboot2}, %eax
    je .Lstart
.Lrefuse:
    cld
    mov $0x3F8, %edx
1:  lodsb
    out %al, %dx
    cmp $10, %al
    jne 1b
    mov $1, %al
    out %al, $0xF4
2:  hlt
    jmp 2b

    .global eyot_pvh_entry
eyot_pvh_entry:
    mov ${pvh}, %eax
.Lstart:
    cli
    cld
    mov $eyot_stack_top, %esp
    push $0
    push %eax
    push $0
    push %ebx

    mov $.Lwrong_cpu, %esi
    mov $0x80000001, %eax
    cpuid
    not %edx
    test $(1 << 29 | 1 << 20), %edx     # Long mode and no-execute pages.
    jnz .Lrefuse

    mov $eyot_bss_start, %edi
    mov $eyot_bss_end, %ecx
    sub %edi, %ecx
    shr $2, %ecx
    xor %eax, %eax
    rep stosl

    # Map the first 4 GiB to themselves in 2 MiB pages.
    movl $.Llevel3 + 3, .Llevel4
    .irp index, 0, 1, 2, 3
    movl $.Llevel2 + \index * 4096 + 3, .Llevel3 + \index * 8
    .endr
    mov $.Llevel2, %edi
    mov $0x83, %eax                     # Present, writable, large.
3:  mov %eax, (%edi)
    add $8, %edi
    add $0x200000, %eax
    jnc 3b

    mov $.Llevel4, %eax
    mov %eax, %cr3
    mov $(1 << 10 | 1 << 9 | 1 << 5), %eax      # SSE exceptions, SSE, PAE.
    mov %eax, %cr4
    mov $0xC0000080, %ecx                       # EFER
    rdmsr
    or $(1 << 11 | 1 << 8), %eax                # No-execute pages, long mode.
    wrmsr
    mov $(1 << 31 | 1 << 16 | 0x33), %eax       # Paging, write protection, a native FPU.
    mov %eax, %cr0
    lgdt .Lgdt_pointer
    ljmp $8, $4f

    .code64
4:  xor %eax, %eax
    mov %eax, %ds
    mov %eax, %es
    mov %eax, %ss
    mov %esp, %esp
    pop %rsi
    pop %rdi
    call {boot}
    .popsection

    .pushsection .rodata.eyot_entry, "a"
    .balign 8
.Lgdt:
    .quad 0, 0x00AF9B000000FFFF         # 64-bit code.
.Lgdt_pointer:
    .word 15
    .long .Lgdt
.Lwrong_loader:
    .ascii "eyot: error: boot this image by PVH (Firecracker 1.12 or later) or Multiboot2\n"
.Lwrong_cpu:
    .ascii "eyot: error: the CPU lacks 64-bit mode or no-execute pages; choose another model\n"
    .popsection

    .pushsection .bss.eyot_entry, "aw", @nobits
    .balign 4096
.Llevel4: .skip 4096
.Llevel3: .skip 4096
.Llevel2: .skip 4 * 4096
    .popsection
    "#,
    multiboot2 = const MULTIBOOT2_MAGIC,
    pvh = const PVH_MAGIC,
    boot = sym super::boot,
    options(att_syntax)
);
