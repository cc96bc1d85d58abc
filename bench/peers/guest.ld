/* The layout of the smoltcp guest. */

ENTRY(pvh_entry)

PHDRS {
    text PT_LOAD;
    data PT_LOAD;
    note PT_NOTE;
}

SECTIONS {
    . = 1M;
    .note.pvh : { KEEP(*(.note.pvh)) } :text :note
    .text : { *(.text .text.*) } :text
    .rodata : { *(.rodata .rodata.*) *(.data.rel.ro .data.rel.ro.*) *(.got .got.*) } :text
    /* An emulator is slow to write to a page that also holds code. */
    .data : ALIGN(4K) { *(.data .data.*) } :data
    .bss : { *(.bss .bss.*) } :data
    /DISCARD/ : { *(.eh_frame .eh_frame_hdr .gcc_except_table* .note.* .comment) }
}

memcpy = eyot_memmove;
memmove = eyot_memmove;
memset = eyot_memset;
memcmp = eyot_memcmp;
bcmp = eyot_memcmp;
PROVIDE(strlen = eyot_strlen);
PROVIDE(rust_eh_personality = 0);
PROVIDE(_Unwind_Resume = 0);
