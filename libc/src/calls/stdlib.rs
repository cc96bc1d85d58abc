//! Numbers from text, classes of characters in the C locale, sorting and searching.

use crate::abi::{Out, Text, aliases, give};
use crate::cpu::tls;
use crate::shared::Shared;
use core::ffi::{c_char, c_int};

type Comparison = extern "C" fn(*const u8, *const u8) -> c_int;

aliases! {
    strtoll = strtol;
    strtoull = strtoul;
    __isoc23_strtol = strtol;
    __isoc23_strtoll = strtol;
    __isoc23_strtoul = strtoul;
    __isoc23_strtoull = strtoul;
    atol = atoi;
}

pub const fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

/// The number at the start of `text`, which saturates far beyond 64 bits, and the bytes it takes.
pub fn parse_integer(text: impl Iterator<Item = u8> + Clone, base: u32) -> (i128, usize) {
    let spaces: usize = text.clone().take_while(|byte| is_space(*byte)).count();
    let byte = |index: usize| text.clone().nth(index).unwrap_or(0);
    let start: usize = spaces + usize::from(matches!(byte(spaces), b'+' | b'-'));
    let is_hex = byte(start) == b'0'
        && byte(start + 1) | 0x20 == b'x'
        && byte(start + 2).is_ascii_hexdigit();
    let (base, start): (u32, usize) = match base {
        0 | 16 if is_hex => (16, start + 2),
        0 if byte(start) == b'0' => (8, start),
        0 => (10, start),
        _ => (base.clamp(2, 36), start),
    };
    let digits = text
        .clone()
        .skip(start)
        .map_while(|byte| char::from(byte).to_digit(base));
    let append = |(value, _): (i128, usize), (digit, end): (u32, usize)| {
        (
            (value * i128::from(base) + i128::from(digit)).min(1 << 100),
            end,
        )
    };
    let (value, length): (i128, usize) = digits.zip(start + 1..).fold((0, 0), append);
    (if byte(spaces) == b'-' { -value } else { value }, length)
}

fn parse(text: Text<'_>, end: Out<'_, *const c_char>, base: u32) -> i128 {
    let (value, length): (i128, usize) = parse_integer(text.iter(), base);
    give(end, text.at(Some(length)));
    value
}

fn out_of_range<T>(limit: T) -> T {
    tls::set_errno(libc::ERANGE);
    limit
}

#[unsafe(no_mangle)]
extern "C" fn strtol(text: Text<'_>, end: Out<'_, *const c_char>, base: u32) -> i64 {
    let value: i128 = parse(text, end, base);
    value
        .try_into()
        .unwrap_or_else(|_| out_of_range(if value < 0 { i64::MIN } else { i64::MAX }))
}

#[unsafe(no_mangle)]
extern "C" fn strtoul(text: Text<'_>, end: Out<'_, *const c_char>, base: u32) -> u64 {
    let value: i128 = parse(text, end, base);
    if value.abs() > u64::MAX.into() {
        out_of_range(u64::MAX)
    } else {
        value as u64
    }
}

#[unsafe(no_mangle)]
extern "C" fn atoi(text: Text<'_>) -> i64 {
    strtol(text, None, 10)
}

#[unsafe(no_mangle)]
extern "C" fn tolower(character: c_int) -> c_int {
    u8::try_from(character).map_or(character, |byte| byte.to_ascii_lowercase().into())
}

#[unsafe(no_mangle)]
extern "C" fn toupper(character: c_int) -> c_int {
    u8::try_from(character).map_or(character, |byte| byte.to_ascii_uppercase().into())
}

/// Defines a function that gives one of the tables behind the macros of glibc's `ctype.h`. They
/// are indexed from -128 to 255.
macro_rules! character_table {
    ($name:ident, $type:ty, |$byte:ident| $entry:expr) => {
        #[unsafe(no_mangle)]
        extern "C" fn $name() -> &'static *const $type {
            static TABLE: [$type; 384] = {
                let (mut table, mut index): ([$type; 384], usize) = ([0; 384], 0);
                while index < table.len() {
                    let $byte: u8 = (index + 128) as u8;
                    table[index] = $entry as $type;
                    index += 1;
                }
                table
            };
            static ZERO: Shared<*const $type> = Shared(TABLE.as_ptr().wrapping_add(128));
            &ZERO
        }
    };
}

character_table!(__ctype_b_loc, u16, |byte| classes(byte));
character_table!(__ctype_tolower_loc, i32, |byte| byte.to_ascii_lowercase());
character_table!(__ctype_toupper_loc, i32, |byte| byte.to_ascii_uppercase());

const fn classes(byte: u8) -> u16 {
    (matches!(byte, b' ' | b'\t') as u16)
        | (byte.is_ascii_control() as u16) << 1
        | (byte.is_ascii_punctuation() as u16) << 2
        | (byte.is_ascii_alphanumeric() as u16) << 3
        | (byte.is_ascii_uppercase() as u16) << 8
        | (byte.is_ascii_lowercase() as u16) << 9
        | (byte.is_ascii_alphabetic() as u16) << 10
        | (byte.is_ascii_digit() as u16) << 11
        | (byte.is_ascii_hexdigit() as u16) << 12
        | (is_space(byte) as u16) << 13
        | (matches!(byte, b' '..=b'~') as u16) << 14
        | (byte.is_ascii_graphic() as u16) << 15
}

/// Heapsort: it needs no memory, so the program's comparison can run outside the gate.
#[unsafe(no_mangle)]
unsafe extern "C" fn qsort(items: *mut u8, count: usize, size: usize, compare: Comparison) {
    let item = |index: usize| items.wrapping_add(index * size);
    // SAFETY: the caller has `count` items of `size` bytes there, and these are two of them.
    let swap = |left: usize, right: usize| unsafe {
        core::ptr::swap_nonoverlapping(item(left), item(right), size)
    };
    let sift_down = |mut parent: usize, end: usize| {
        let larger = |left: usize, right: usize| {
            if compare(item(left), item(right)) < 0 {
                right
            } else {
                left
            }
        };
        while let largest = (2 * parent + 1..end.min(2 * parent + 3)).fold(parent, larger)
            && largest != parent
        {
            swap(parent, largest);
            parent = largest;
        }
    };
    (0..count / 2)
        .rev()
        .for_each(|parent| sift_down(parent, count));
    for end in (1..count).rev() {
        swap(0, end);
        sift_down(0, end);
    }
}

#[unsafe(no_mangle)]
extern "C" fn bsearch(
    key: *const u8,
    items: *const u8,
    count: usize,
    size: usize,
    compare: Comparison,
) -> *const u8 {
    let (mut low, mut high): (usize, usize) = (0, count);
    while low < high {
        let middle: usize = low.midpoint(high);
        match compare(key, items.wrapping_add(middle * size)) {
            0 => return items.wrapping_add(middle * size),
            ..0 => high = middle,
            _ => low = middle + 1,
        }
    }
    core::ptr::null()
}
