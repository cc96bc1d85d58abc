//! Strings and memory, beyond the `memcpy` family that the kernel has.

use crate::abi::Text;
use crate::gate::call_for_pointer;
use crate::heap;
use core::ffi::{c_char, c_int};

#[unsafe(no_mangle)]
extern "C" fn strnlen(text: Text<'_>, limit: usize) -> usize {
    text.iter().take(limit).count()
}

fn compare(left: Text<'_>, right: Text<'_>, limit: usize, fold: fn(u8) -> u8) -> c_int {
    left.iter()
        .take(limit)
        .map(fold)
        .cmp(right.iter().take(limit).map(fold)) as c_int
}

#[unsafe(no_mangle)]
extern "C" fn strcmp(left: Text<'_>, right: Text<'_>) -> c_int {
    strncmp(left, right, usize::MAX)
}

#[unsafe(no_mangle)]
extern "C" fn strncmp(left: Text<'_>, right: Text<'_>, limit: usize) -> c_int {
    compare(left, right, limit, |byte| byte)
}

#[unsafe(no_mangle)]
extern "C" fn strcasecmp(left: Text<'_>, right: Text<'_>) -> c_int {
    strncasecmp(left, right, usize::MAX)
}

#[unsafe(no_mangle)]
extern "C" fn strncasecmp(left: Text<'_>, right: Text<'_>, limit: usize) -> c_int {
    compare(left, right, limit, |byte| byte.to_ascii_lowercase())
}

#[unsafe(no_mangle)]
extern "C" fn strchr(text: Text<'_>, wanted: c_int) -> *const c_char {
    text.at(text.iter().chain([0]).position(|byte| byte == wanted as u8))
}

#[unsafe(no_mangle)]
extern "C" fn strrchr(text: Text<'_>, wanted: c_int) -> *const c_char {
    let places = text.iter().chain([0]).enumerate();
    text.at(places
        .filter_map(|(index, byte)| (byte == wanted as u8).then_some(index))
        .last())
}

#[unsafe(no_mangle)]
extern "C" fn strstr(text: Text<'_>, wanted: Text<'_>) -> *const c_char {
    let (bytes, wanted): (&[u8], &[u8]) = (text.bytes(), wanted.bytes());
    text.at((0..=bytes.len()).find(|&index| bytes[index..].starts_with(wanted)))
}

#[unsafe(no_mangle)]
extern "C" fn strspn(text: Text<'_>, set: Text<'_>) -> usize {
    text.iter()
        .take_while(|byte| set.bytes().contains(byte))
        .count()
}

#[unsafe(no_mangle)]
extern "C" fn strcspn(text: Text<'_>, set: Text<'_>) -> usize {
    text.iter()
        .take_while(|byte| !set.bytes().contains(byte))
        .count()
}

#[unsafe(no_mangle)]
extern "C" fn strdup(text: Text<'_>) -> *mut u8 {
    call_for_pointer(|| heap::allocate_text(text.get()?))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strcpy(buffer: *mut u8, text: Text<'_>) -> *mut u8 {
    // SAFETY: the caller has room for the string and its zero.
    unsafe { strncpy(buffer, text, text.bytes().len() + 1) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strncpy(buffer: *mut u8, text: Text<'_>, length: usize) -> *mut u8 {
    for (index, byte) in (0..length).zip(text.iter().chain(core::iter::repeat(0))) {
        // SAFETY: the caller has room for `length` bytes.
        unsafe { buffer.add(index).write(byte) };
    }
    buffer
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memchr(bytes: *const u8, wanted: c_int, length: usize) -> *const u8 {
    let mut places = (0..length).map(|index| bytes.wrapping_add(index));
    // SAFETY: the caller has `length` bytes there, or at least all up to a match.
    places
        .find(|place| unsafe { place.read() } == wanted as u8)
        .unwrap_or(core::ptr::null())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memrchr(bytes: *const u8, wanted: c_int, length: usize) -> *const u8 {
    let mut places = (0..length).map(|index| bytes.wrapping_add(index));
    // SAFETY: the caller has `length` bytes there.
    places
        .rfind(|place| unsafe { place.read() } == wanted as u8)
        .unwrap_or(core::ptr::null())
}
