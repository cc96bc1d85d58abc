//! The format strings of `printf`, and the variadic arguments that go with them.

use crate::abi::Text;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

/// A `va_list` of the System V ABI (§3.5.7). C's caller promises that it holds what the format
/// string asks for.
#[repr(C)]
pub struct Arguments {
    integer_offset: u32,
    float_offset: u32,
    stack: *const u64,
    registers: *const u8,
}

impl Arguments {
    const INTEGERS_END: u32 = 48;
    const FLOATS_END: u32 = 176;

    fn take(&mut self, is_float: bool) -> u64 {
        let (offset, end, step): (&mut u32, u32, u32) = match is_float {
            true => (&mut self.float_offset, Self::FLOATS_END, 16),
            false => (&mut self.integer_offset, Self::INTEGERS_END, 8),
        };
        let place: *const u64 = if *offset < end {
            *offset += step;
            self.registers
                .wrapping_add((*offset - step) as usize)
                .cast()
        } else {
            self.stack = self.stack.wrapping_add(1);
            self.stack.wrapping_sub(1)
        };
        // SAFETY: the type's promise, and this is where the ABI puts the next argument.
        unsafe { place.read() }
    }

    /// Writes `parts` to where the next argument points.
    pub fn store(&mut self, parts: &[&[u8]]) {
        let place: *mut u8 = core::ptr::with_exposed_provenance_mut(self.take(false) as usize);
        for (index, byte) in parts.iter().copied().flatten().enumerate() {
            // SAFETY: the type's promise: the format asks for a place with room for this value.
            unsafe { place.add(index).write(*byte) };
        }
    }

    fn text(&mut self) -> Option<Text<'_>> {
        let address: u64 = self.take(false);
        // SAFETY: the type's promise: the format asks for a string here.
        (address != 0).then(|| unsafe { core::mem::transmute::<usize, Text<'_>>(address as usize) })
    }
}

/// Defines variadic C functions. Each has `$fixed` arguments, and passes them to `$function` with
/// the rest as [`Arguments`] in `$register`.
macro_rules! variadic {
    ($($name:ident = $function:path, $fixed:literal, $register:literal;)+) => {$(
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                "sub rsp, 216",
                "mov [rsp], rdi; mov [rsp + 8], rsi; mov [rsp + 16], rdx",
                "mov [rsp + 24], rcx; mov [rsp + 32], r8; mov [rsp + 40], r9",
                ".irp index, 0, 1, 2, 3, 4, 5, 6, 7",
                "movaps [rsp + 48 + 16 * \\index], xmm\\index",
                ".endr",
                "mov dword ptr [rsp + 176], 8 * {fixed}",
                "mov dword ptr [rsp + 180], 48",
                "lea rax, [rsp + 224]",
                "mov [rsp + 184], rax",
                "mov [rsp + 192], rsp",
                concat!("lea ", $register, ", [rsp + 176]"),
                "call {function}",
                "add rsp, 216",
                "ret",
                fixed = const $fixed,
                function = sym $function,
            )
        }
    )+};
}

pub(crate) use variadic;

/// One `%` directive.
struct Directive<'a> {
    flags: &'a [u8],
    /// Negative to pad on the right.
    width: i32,
    precision: Option<usize>,
    /// The size of an integer argument.
    bits: u32,
    conversion: u8,
}

pub fn format(mut text: &[u8], arguments: &mut Arguments) -> Vec<u8> {
    let mut output: Vec<u8> = Vec::new();
    while let Some(&byte) = text.split_off_first() {
        match byte {
            b'%' => Directive::take(&mut text, arguments).write(&mut output, arguments),
            _ => output.push(byte),
        }
    }
    output
}

pub fn take_any<'a>(text: &mut &'a [u8], set: &[u8]) -> &'a [u8] {
    let length: usize = text.iter().take_while(|byte| set.contains(byte)).count();
    text.split_off(..length).unwrap_or_default()
}

/// The size of an integer argument, by its length modifier.
pub fn take_bits(text: &mut &[u8]) -> u32 {
    match take_any(text, b"hljzt") {
        b"hh" => 8,
        b"h" => 16,
        b"" => 32,
        _ => 64,
    }
}

fn take_number(text: &mut &[u8], arguments: &mut Arguments) -> i32 {
    match take_any(text, b"*0123456789") {
        b"*" => arguments.take(false) as i32,
        digits => str::from_utf8(digits)
            .ok()
            .and_then(|digits| digits.parse().ok())
            .unwrap_or(0),
    }
}

impl<'a> Directive<'a> {
    fn take(text: &mut &'a [u8], arguments: &mut Arguments) -> Self {
        let flags: &[u8] = take_any(text, b"-+ #0'");
        let width: i32 = take_number(text, arguments);
        let has_precision = !take_any(text, b".").is_empty();
        Self {
            flags,
            width: if flags.contains(&b'-') {
                -width.saturating_abs()
            } else {
                width
            },
            precision: has_precision
                .then(|| take_number(text, arguments))
                .and_then(|digits| digits.try_into().ok()),
            bits: take_bits(text),
            conversion: text.split_off_first().copied().unwrap_or(b'%'),
        }
    }

    fn write(&self, output: &mut Vec<u8>, arguments: &mut Arguments) {
        let (prefix, mut body): (&str, Vec<u8>) = self.convert(arguments);
        if b"XEFG".contains(&self.conversion) {
            body.make_ascii_uppercase();
        }
        let padding: usize =
            (self.width.unsigned_abs() as usize).saturating_sub(prefix.len() + body.len());
        let (before, zeros, after): (usize, usize, usize) =
            match (self.width < 0, self.pads_with_zeros()) {
                (true, _) => (0, 0, padding),
                (false, true) => (0, padding, 0),
                (false, false) => (padding, 0, 0),
            };
        output.extend(
            [
                &b" ".repeat(before),
                prefix.as_bytes(),
                &b"0".repeat(zeros),
                &body,
                &b" ".repeat(after),
            ]
            .concat(),
        );
    }

    /// An integer's precision overrides the `0` flag (C17 §7.21.6.1).
    fn pads_with_zeros(&self) -> bool {
        let is_integer: bool = b"diouxX".contains(&self.conversion);
        self.flags.contains(&b'0') && !(is_integer && self.precision.is_some())
    }

    /// At least `digits` digits, so none for a zero whose precision is zero.
    fn integer(&self, value: u64, digits: usize) -> String {
        match self.conversion {
            _ if value == 0 && digits == 0 => String::new(),
            b'o' => format!("{value:0digits$o}"),
            b'x' | b'X' => format!("{value:0digits$x}"),
            _ => format!("{value:0digits$}"),
        }
    }

    /// What the `#` flag puts before `body`, the digits of `value`.
    fn base_prefix(&self, value: u64, body: &str) -> &'static str {
        match self.conversion {
            _ if !self.flags.contains(&b'#') => "",
            b'o' if !body.starts_with('0') => "0",
            b'x' if value != 0 => "0x",
            b'X' if value != 0 => "0X",
            _ => "",
        }
    }

    fn sign(&self, is_negative: bool) -> &'static str {
        let asked = ["+", " "]
            .into_iter()
            .find(|sign| self.flags.contains(&sign.as_bytes()[0]));
        if is_negative {
            "-"
        } else {
            asked.unwrap_or("")
        }
    }

    /// The sign or the base's prefix, and the rest.
    fn convert(&self, arguments: &mut Arguments) -> (&'static str, Vec<u8>) {
        let (unused, digits): (u32, usize) = (
            64 - self.bits,
            self.precision.unwrap_or(1).min(u16::MAX.into()),
        );
        let mut unsigned = || arguments.take(false) << unused >> unused;
        let (prefix, body): (&str, String) = match self.conversion {
            b'd' | b'i' => {
                let value: i64 = (unsigned() << unused) as i64 >> unused;
                (
                    self.sign(value < 0),
                    self.integer(value.unsigned_abs(), digits),
                )
            }
            b'u' | b'o' | b'x' | b'X' => {
                let value: u64 = unsigned();
                let body: String = self.integer(value, digits);
                (self.base_prefix(value, &body), body)
            }
            b'p' => ("0x", format!("{:x}", arguments.take(false))),
            b'c' => return ("", [unsigned() as u8].into()),
            b's' => {
                let limited = |text: Text<'_>| {
                    text.iter()
                        .take(self.precision.unwrap_or(usize::MAX))
                        .collect()
                };
                return ("", arguments.text().map_or(b"(null)".into(), limited));
            }
            b'e' | b'f' | b'g' | b'E' | b'F' | b'G' => {
                let value = f64::from_bits(arguments.take(true));
                let digits: usize = self.precision.map_or(6, |_| digits);
                (
                    self.sign(value.is_sign_negative()),
                    float(value.abs(), self.conversion.to_ascii_lowercase(), digits),
                )
            }
            other => return ("", [other].into()),
        };
        (prefix, body.into())
    }
}

fn float(value: f64, style: u8, digits: usize) -> String {
    if style == b'f' || !value.is_finite() {
        return format!("{value:.digits$}").to_ascii_lowercase();
    }
    let decimals: usize = if style == b'g' {
        digits.saturating_sub(1)
    } else {
        digits
    };
    let scientific: String = format!("{value:.decimals$e}");
    let (mantissa, exponent): (&str, &str) = scientific.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or(0);
    let trim = |number: &str| -> String {
        let is_trimmed = style == b'g' && number.contains('.');
        if is_trimmed {
            number.trim_end_matches('0').trim_end_matches('.')
        } else {
            number
        }
        .into()
    };
    if style == b'g' && (-4..=decimals as i32).contains(&exponent) {
        return trim(&float(value, b'f', (decimals as i32 - exponent) as usize));
    }
    format!("{}e{exponent:+03}", trim(mantissa))
}
