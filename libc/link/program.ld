/* The layout of an ordinary program's image: that of the kernel's `eyot.ld`, with thread-local
   storage, constructors and the tables for unwinding. */

ENTRY(eyot_multiboot2_entry)

PHDRS {
    rodata PT_LOAD FLAGS(4);
    text PT_LOAD FLAGS(5);
    data PT_LOAD FLAGS(6);
    note PT_NOTE FLAGS(4);
    tls PT_TLS FLAGS(4);
}

SECTIONS {
    . = 1M;
    eyot_image_start = .;

    .multiboot2 : { KEEP(*(.multiboot2)) } :rodata
    .note.pvh : { KEEP(*(.note.pvh)) } :rodata :note

    /* This comes first, so that it catches the host's C library before any other rule does. */
    .host_libc : {
        eyot_host_libc_start = .;
        */libc.a:*(.text*) */libm.a:*(.text*) */libm-2.*.a:*(.text*)
        eyot_host_libc_end = .;
    } :rodata

    .rodata : {
        *(.rodata .rodata.*) *(.data.rel.ro .data.rel.ro.*)
        . = ALIGN(8);
        eyot_tls_template = .;
        QUAD(ADDR(.tdata))
        QUAD(SIZEOF(.tdata))
        QUAD(ADDR(.tbss) + SIZEOF(.tbss) - ADDR(.tdata))
        QUAD(MAX(ALIGNOF(.tdata), ALIGNOF(.tbss)))
    } :rodata
    .init_array : {
        eyot_constructors_start = .;
        KEEP(*(.preinit_array)) KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.*))) KEEP(*(.init_array))
        eyot_constructors_end = .;
    } :rodata
    .fini_array : {
        eyot_destructors_start = .;
        KEEP(*(SORT_BY_INIT_PRIORITY(.fini_array.*))) KEEP(*(.fini_array))
        eyot_destructors_end = .;
    } :rodata
    .got : { *(.got .got.*) } :rodata
    .gcc_except_table : { *(.gcc_except_table .gcc_except_table.*) } :rodata
    .eh_frame_hdr : { eyot_eh_frame_header = .; *(.eh_frame_hdr) } :rodata
    .eh_frame : { KEEP(*(.eh_frame)) } :rodata

    .text : ALIGN(4K) {
        eyot_text_start = .;
        *(.text .text.*)
    } :text

    . = ALIGN(4K);
    eyot_data_start = .;
    .tdata : { *(.tdata .tdata.*) } :data :tls
    .tbss : { *(.tbss .tbss.*) *(.tcommon) } :data :tls
    .data : { *(.data .data.*) } :data

    .bss (NOLOAD) : ALIGN(4K) {
        eyot_bss_start = .;
        *(.bss .bss.*) *(COMMON)
        . = ALIGN(4K);
        eyot_bss_end = .;

        /* Only the kernel runs on this stack: each thread has its own. */
        eyot_stack_guard = .;
        . += 4K + 256K;
        eyot_stack_top = .;
        eyot_interrupt_stack_guard = .;
        . += 4K + 16K;
        eyot_interrupt_stack_top = .;
    } :data

    eyot_image_end = .;

    /DISCARD/ : { *(.note.*) *(.comment) }
}

ASSERT(eyot_host_libc_start == eyot_host_libc_end,
    "the program links the host's C library, which cannot run on Eyot; see which build script asks for it")

memcpy = eyot_memmove;
memmove = eyot_memmove;
memset = eyot_memset;
memcmp = eyot_memcmp;
bcmp = eyot_memcmp;
strlen = eyot_strlen;
PROVIDE(rust_eh_personality = 0);
PROVIDE(__dso_handle = eyot_image_start);
