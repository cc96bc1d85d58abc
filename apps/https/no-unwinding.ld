/* A panic ends this guest, so it drops the tables that `std` and aws-lc bring for unwinding. */

SECTIONS {
    /DISCARD/ : { *(.eh_frame) *(.gcc_except_table .gcc_except_table.*) }
}
