//! Sizes and durations as people type them.

use core::time::Duration;

const SECOND: u64 = 1_000_000;

/// Each unit's spellings, and its worth in bytes.
const SIZE_UNITS: &[(&str, u64)] = &[
    ("b byte bytes", 1),
    ("k kb ki kib", 1 << 10),
    ("m mb mi mib", 1 << 20),
    ("g gb gi gib", 1 << 30),
    ("t tb ti tib", 1 << 40),
];

/// Each unit's spellings, and its worth in microseconds.
const TIME_UNITS: &[(&str, u64)] = &[
    ("us µs", 1),
    ("ms msec", 1_000),
    ("s sec secs second seconds", SECOND),
    ("m min mins minute minutes", 60 * SECOND),
    ("h hr hrs hour hours", 60 * 60 * SECOND),
    ("d day days", 24 * 60 * 60 * SECOND),
];

/// Reads a size such as `64m`, `64 MiB` or `1.5G`. Units are powers of 1,024; none means bytes.
pub fn parse_size(text: &str) -> Option<u64> {
    let mut rest: &str = text.trim();
    let bytes: u64 = take_term(&mut rest, SIZE_UNITS, Some(1))?;
    rest.is_empty().then_some(bytes)
}

/// Reads a duration such as `200ms`, `1.5s`, `2min` or `1h30m`. A number alone is in seconds.
pub fn parse_duration(text: &str) -> Option<Duration> {
    let mut rest: &str = text.trim();
    let mut micros: u64 = take_term(&mut rest, TIME_UNITS, Some(SECOND))?;
    while !rest.is_empty() {
        micros = micros.checked_add(take_term(&mut rest, TIME_UNITS, None)?)?;
    }
    Some(Duration::from_micros(micros))
}

/// Takes a number and its unit from the front of `text`. Only the last term may be `bare`.
fn take_term(text: &mut &str, units: &[(&str, u64)], bare: Option<u64>) -> Option<u64> {
    let number: &str = take_while(text, |next| next.is_ascii_digit() || next == '.');
    let unit: &str = take_while(text, |next| next.is_ascii_alphabetic() || next == 'µ');
    let worth: u64 = if unit.is_empty() {
        bare.filter(|_| text.is_empty())?
    } else {
        let is_named = |names: &str| names.split(' ').any(|name| name.eq_ignore_ascii_case(unit));
        units.iter().find(|(names, _)| is_named(names))?.1
    };
    multiply(number, worth)
}

fn take_while<'a>(text: &mut &'a str, wanted: fn(char) -> bool) -> &'a str {
    let end: usize = text.find(|next| !wanted(next)).unwrap_or(text.len());
    // A slice that could panic would bring Unicode's tables into the image.
    let (taken, rest) = text.split_at_checked(end).unwrap_or_default();
    *text = rest.trim_start_matches(' ');
    taken
}

/// A decimal number times `worth`, rounded down. Parsing floats would swell the image.
fn multiply(number: &str, worth: u64) -> Option<u64> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if number.is_empty() || number == "." || fraction.contains('.') {
        return None;
    }
    let whole: u64 = if whole.is_empty() {
        0
    } else {
        whole.parse().ok()?
    };
    let digits = fraction.bytes().map(|digit| u64::from(digit - b'0'));
    let part: u64 = digits.rfold(0, |part, digit| (part + digit * worth) / 10);
    whole.checked_mul(worth)?.checked_add(part)
}
