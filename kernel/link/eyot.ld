/* The layout of an image. Virtual and physical addresses are the same. */

ENTRY(eyot_multiboot2_entry)

/* Firecracker and Cloud Hypervisor see the PVH note only if there is just one note segment. */
PHDRS {
    rodata PT_LOAD FLAGS(4);
    text PT_LOAD FLAGS(5);
    data PT_LOAD FLAGS(6);
    note PT_NOTE FLAGS(4);
}

SECTIONS {
    . = 1M;
    eyot_image_start = .;

    /* GRUB looks for this header in the first 32 KiB of the file. */
    .multiboot2 : { KEEP(*(.multiboot2)) } :rodata
    .note.pvh : { KEEP(*(.note.pvh)) } :rodata :note
    .rodata : { *(.rodata .rodata.*) *(.data.rel.ro .data.rel.ro.*) } :rodata
    .got : { *(.got .got.*) } :rodata

    /* A segment starts in a new page, but at the offset where the last ended: the file has no gaps. */
    eyot_text_start = ALIGN(4K);
    . = eyot_text_start + (. & 0xFFF);
    .text : { *(.text .text.*) } :text

    eyot_data_start = ALIGN(4K);
    . = eyot_data_start + (. & 0xFFF);
    .data : { *(.data .data.*) } :data

    .bss (NOLOAD) : ALIGN(4K) {
        eyot_bss_start = .;
        *(.bss .bss.*) *(COMMON)
        . = ALIGN(4K);
        eyot_bss_end = .;

        /* Stacks need no clearing. Each has a page below it that is never mapped. */
        eyot_stack_guard = .;
        . += 4K + 256K;
        eyot_stack_top = .;
        eyot_interrupt_stack_guard = .;
        . += 4K + 16K;
        eyot_interrupt_stack_top = .;
    } :data

    /* The host command puts the payload here. */
    eyot_image_end = .;

    /DISCARD/ : { *(.eh_frame .eh_frame_hdr .gcc_except_table* .note.* .comment) }
}

/* The prebuilt `core` and `alloc` name the unwinder, which never runs: a panic ends the VM. */
PROVIDE(rust_eh_personality = 0);
PROVIDE(_Unwind_Resume = 0);

memcpy = eyot_memmove;
memmove = eyot_memmove;
memset = eyot_memset;
memcmp = eyot_memcmp;
bcmp = eyot_memcmp;
strlen = eyot_strlen;
