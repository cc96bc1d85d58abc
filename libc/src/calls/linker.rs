//! What a dynamic linker would answer: where the tables for unwinding are, and symbols by name.

use super::system;
use crate::abi::{self, Out, Text, give};
use core::ffi::{c_char, c_int, c_void};
use core::ptr;
use libc::{Elf64_Phdr, dl_phdr_info};

unsafe extern "C" {
    safe static eyot_image_start: u8;
    safe static eyot_image_end: u8;
    safe static eyot_eh_frame_header: u8;
}

/// The start of glibc's `struct dl_find_object`.
#[repr(C)]
struct FoundObject {
    flags: u64,
    start: *const u8,
    end: *const u8,
    link_map: *const u8,
    eh_frame_header: *const u8,
}

/// GCC's unwinder asks this from version 12 on, and `dl_iterate_phdr` before.
#[unsafe(no_mangle)]
extern "C" fn _dl_find_object(address: *const u8, place: Out<'_, FoundObject>) -> c_int {
    let (start, end): (*const u8, *const u8) =
        (&raw const eyot_image_start, &raw const eyot_image_end);
    give(
        place,
        FoundObject {
            flags: 0,
            start,
            end,
            link_map: ptr::null(),
            eh_frame_header: &raw const eyot_eh_frame_header,
        },
    );
    if (start..end).contains(&address) {
        0
    } else {
        -1
    }
}

#[unsafe(no_mangle)]
extern "C" fn dl_iterate_phdr(
    visit: extern "C" fn(&dl_phdr_info, usize, *mut c_void) -> c_int,
    data: *mut c_void,
) -> c_int {
    let segment = |p_type: u32, start: *const u8| Elf64_Phdr {
        p_type,
        p_vaddr: start as u64,
        p_memsz: &raw const eyot_image_end as u64 - start as u64,
        ..abi::zeroed()
    };
    let segments: [Elf64_Phdr; 2] = [
        segment(libc::PT_LOAD, &raw const eyot_image_start),
        segment(libc::PT_GNU_EH_FRAME, &raw const eyot_eh_frame_header),
    ];
    let image = dl_phdr_info {
        dlpi_name: c"".as_ptr(),
        dlpi_phdr: segments.as_ptr(),
        dlpi_phnum: 2,
        ..abi::zeroed()
    };
    visit(&image, size_of::<dl_phdr_info>(), data)
}

/// The `getrandom` crate asks for its function this way. Others take null to mean an older library.
#[unsafe(no_mangle)]
extern "C" fn dlsym(_library: usize, name: Text<'_>) -> *const () {
    match name.bytes() {
        b"getrandom" => system::getrandom as *const (),
        _ => ptr::null(),
    }
}

#[unsafe(no_mangle)]
extern "C" fn dlerror() -> *const c_char {
    c"an image has no shared libraries".as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn dlopen() -> *const () {
    crate::gate::enter(|| crate::errno::warn_once!("`dlopen` is not supported"));
    ptr::null()
}
