//! Where the linker script put the parts of the image.

#![allow(unsafe_code)]

use core::ops::Range;

use super::address::PAGE;

unsafe extern "C" {
    safe static eyot_image_start: u8;
    safe static eyot_text_start: u8;
    safe static eyot_data_start: u8;
    safe static eyot_stack_guard: u8;
    safe static eyot_interrupt_stack_guard: u8;
    safe static eyot_interrupt_stack_top: u8;
    safe static eyot_image_end: u8;
}

/// Each address is a multiple of the page size.
pub struct Image {
    pub constants: Range<u64>,
    pub code: Range<u64>,
    /// The page below each stack.
    pub guards: [Range<u64>; 2],
    pub interrupt_stack_top: u64,
    pub end: u64,
}

impl Image {
    pub fn linked() -> Self {
        let code: Range<u64> = &raw const eyot_text_start as u64..&raw const eyot_data_start as u64;
        let guards: [*const u8; 2] = [
            &raw const eyot_stack_guard,
            &raw const eyot_interrupt_stack_guard,
        ];
        Self {
            constants: &raw const eyot_image_start as u64..code.start,
            code,
            guards: guards.map(|guard| guard as u64..guard as u64 + PAGE),
            interrupt_stack_top: &raw const eyot_interrupt_stack_top as u64,
            end: &raw const eyot_image_end as u64,
        }
    }
}
