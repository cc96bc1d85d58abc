//! `sscanf`, for integers, words and characters. It stops at any other conversion.

use super::printf::{Arguments, take_any, take_bits, variadic};
use super::stdlib::{is_space, parse_integer};
use crate::abi::Text;
use core::ffi::c_int;

variadic! {
    sscanf = vsscanf, 2, "rdx";
    __isoc99_sscanf = vsscanf, 2, "rdx";
    __isoc23_sscanf = vsscanf, 2, "rdx";
}

/// What a conversion gives.
enum Value<'a> {
    Integer(i128),
    Word(&'a [u8]),
    Characters(&'a [u8]),
}

fn skip_spaces(input: &mut &[u8]) {
    *input = &input[input.iter().take_while(|byte| is_space(**byte)).count()..];
}

fn convert<'a>(input: &mut &'a [u8], conversion: u8, width: Option<usize>) -> Option<Value<'a>> {
    if conversion == b'c' {
        return input.split_off(..width.unwrap_or(1)).map(Value::Characters);
    }
    skip_spaces(input);
    let field = input.iter().copied().take(width.unwrap_or(usize::MAX));
    let base: u32 = match conversion {
        b's' => {
            let length: usize = field.take_while(|byte| !is_space(*byte)).count();
            return input
                .split_off(..length)
                .filter(|_| length > 0)
                .map(Value::Word);
        }
        b'i' => 0,
        b'o' => 8,
        b'd' | b'u' => 10,
        b'x' | b'X' => 16,
        _ => return None,
    };
    let (value, length): (i128, usize) = parse_integer(field, base);
    *input = &input[length..];
    (length > 0).then_some(Value::Integer(value))
}

#[unsafe(no_mangle)]
extern "C" fn vsscanf(text: Text<'_>, format: Text<'_>, arguments: &mut Arguments) -> c_int {
    let (mut input, mut format, mut count): (&[u8], &[u8], c_int) =
        (text.bytes(), format.bytes(), 0);
    while let Some(&byte) = format.split_off_first() {
        let outcome: Option<c_int> = if is_space(byte) {
            skip_spaces(&mut input);
            Some(0)
        } else if byte != b'%' || format.starts_with(b"%") {
            format = &format[usize::from(byte == b'%')..];
            input
                .strip_prefix(&[byte])
                .map(|rest| input = rest)
                .map(|()| 0)
        } else {
            scan(&mut input, &mut format, arguments)
        };
        match outcome {
            Some(stored) => count += stored,
            None if count == 0 && input.is_empty() => return libc::EOF,
            None => break,
        }
    }
    count
}

/// Follows one directive, and returns how many values it stored.
fn scan(input: &mut &[u8], format: &mut &[u8], arguments: &mut Arguments) -> Option<c_int> {
    let is_skipped = !take_any(format, b"*").is_empty();
    let width: Option<usize> = str::from_utf8(take_any(format, b"0123456789"))
        .ok()?
        .parse()
        .ok();
    let size: usize = take_bits(format) as usize / 8;
    match convert(input, *format.split_off_first()?, width)? {
        _ if is_skipped => return Some(0),
        Value::Integer(value) => arguments.store(&[&value.to_le_bytes()[..size]]),
        Value::Word(word) => arguments.store(&[word, b"\0"]),
        Value::Characters(characters) => arguments.store(&[characters]),
    }
    Some(1)
}
