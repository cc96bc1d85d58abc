//! Finds constants in AML byte code (§20) without running it, which is enough for what VMMs emit.

use super::line::Line;
use crate::machine::bytes::Fields;

const NAME: u8 = 0x08;
const BUFFER: u8 = 0x11;
const PACKAGE: u8 = 0x12;
const METHOD: u8 = 0x14;
const RETURN: u8 = 0xA4;
const EXTENDED: u8 = 0x5B;
const ROOT: u8 = b'\\';
const REGION: [u8; 2] = [EXTENDED, 0x80];
const DEVICE: [u8; 2] = [EXTENDED, 0x82];

/// How far into a device its identifier may be.
const MAX_IDENTIFIER_OFFSET: usize = 256;

/// Each offset at which `text` starts.
fn offsets<'a>(code: &'a [u8], text: &'a [u8]) -> impl Iterator<Item = usize> + 'a {
    let starts_here = move |&(offset, byte): &(usize, &u8)| -> bool {
        Some(byte) == text.first() && code[offset..].starts_with(text)
    };
    code.iter()
        .enumerate()
        .filter(starts_here)
        .map(|(offset, _)| offset)
}

/// What follows the first place where `operator` is applied to `name`.
fn operands<'a>(code: &'a [u8], operator: &[u8], name: &[u8; 4]) -> Option<&'a [u8]> {
    let offset: usize = offsets(code, name).find(|&offset| {
        let before: &[u8] = &code[..offset];
        before
            .strip_suffix(&[ROOT])
            .unwrap_or(before)
            .ends_with(operator)
    })?;
    Some(&code[offset + name.len()..])
}

/// The contents of something that starts with its own length (§20.2.4).
fn sized(code: &[u8]) -> Option<&[u8]> {
    let lead: usize = code.u8_at(0)?.into();
    let more: &[u8] = code.get(1..1 + (lead >> 6))?;
    let high: usize = more
        .iter()
        .rfold(0, |high, &byte| high << 8 | usize::from(byte));
    let length: usize = if more.is_empty() {
        lead
    } else {
        high << 4 | lead & 0xF
    };
    code.get(1 + more.len()..length)
}

/// An integer constant, and what follows it (§20.2.3).
fn integer(code: &[u8]) -> Option<(u64, &[u8])> {
    let (value, size): (u64, usize) = match code.u8_at(0)? {
        constant @ (0 | 1) => (constant.into(), 1),
        0x0A => (code.u8_at(1)?.into(), 2),
        0x0B => (code.u16_at(1)?.into(), 3),
        0x0C => (code.u32_at(1)?.into(), 5),
        0x0E => (code.u64_at(1)?, 9),
        _ => return None,
    };
    Some((value, &code[size..]))
}

/// The value in `Name (name, value)`.
pub fn named_integer(code: &[u8], name: &[u8; 4]) -> Option<u64> {
    Some(integer(operands(code, &[NAME], name)?)?.0)
}

/// The value in `Method (name) { Return (value) }`.
pub fn returned_integer(code: &[u8], name: &[u8; 4]) -> Option<u64> {
    offsets(code, name).find_map(|offset| {
        // So short a method has one byte of length.
        let method: &[u8] = code[offset.checked_sub(2)?..].strip_prefix(&[METHOD])?;
        let body: &[u8] = sized(method)?.get(name.len() + 1..)?;
        Some(integer(body.strip_prefix(&[RETURN])?)?.0)
    })
}

/// The leading integers in `Name (name, Package {..})`.
pub fn named_package<const N: usize>(code: &[u8], name: &[u8; 4]) -> Option<[u64; N]> {
    let package: &[u8] = sized(operands(code, &[NAME], name)?.strip_prefix(&[PACKAGE])?)?;
    let mut rest: &[u8] = package.get(1..)?;
    let mut values: [u64; N] = [0; N];
    for value in &mut values {
        (*value, rest) = integer(rest)?;
    }
    Some(values)
}

/// The address in `OperationRegion (name, SystemMemory, address, ..)`.
pub fn memory_region(code: &[u8], name: &[u8; 4]) -> Option<u64> {
    Some(integer(operands(code, &REGION, name)?.strip_prefix(&[0])?)?.0)
}

/// The body of each device that has `identifier` as its hardware or compatible ID.
pub fn devices<'a>(code: &'a [u8], identifier: &'a [u8]) -> impl Iterator<Item = &'a [u8]> + 'a {
    offsets(code, identifier).filter_map(move |offset| {
        // The nearest device that starts before the identifier and reaches past it.
        (offset.saturating_sub(MAX_IDENTIFIER_OFFSET)..offset)
            .rev()
            .find_map(|start| {
                let body: &[u8] = sized(code[start..].strip_prefix(&DEVICE)?)?;
                body.as_ptr_range()
                    .contains(&&raw const code[offset])
                    .then_some(body)
            })
    })
}

/// The data of each descriptor with this tag in a device's current resources (§6.4).
fn resources(device: &[u8], kind: u8) -> impl Iterator<Item = &[u8]> {
    let template = || -> Option<&[u8]> {
        let buffer: &[u8] = operands(device, &[NAME], b"_CRS")?.strip_prefix(&[BUFFER])?;
        Some(integer(sized(buffer)?)?.1)
    };
    let mut rest: &[u8] = template().unwrap_or_default();
    let next = move || -> Option<(u8, &[u8])> {
        let tag: u8 = rest.u8_at(0)?;
        let (header, length): (usize, usize) = match tag {
            0x80.. => (3, rest.u16_at(1)?.into()),
            _ => (1, (tag & 0b111).into()),
        };
        let data: &[u8];
        (data, rest) = rest.get(header..)?.split_at_checked(length)?;
        Some((tag, data))
    };
    core::iter::from_fn(next).filter_map(move |(tag, data)| (tag == kind).then_some(data))
}

/// The address and size in a device's first `Memory32Fixed` (§6.4.3.4).
pub fn window(device: &[u8]) -> Option<(u64, usize)> {
    let data: &[u8] = resources(device, 0x86).next()?;
    Some((data.u32_at(1)?.into(), data.u32_at(5)? as usize))
}

/// The first port in a device's first `IO` (§6.4.2.5).
pub fn port(device: &[u8]) -> Option<u16> {
    resources(device, 0x47).next()?.u16_at(1)
}

/// The first line in each of a device's `Interrupt` descriptors (§6.4.3.6).
pub fn lines(device: &[u8]) -> impl Iterator<Item = Line> {
    resources(device, 0x89).filter_map(|data| {
        let flags: u8 = data.u8_at(0)?;
        Some(Line {
            number: data.u32_at(2)?,
            level: flags & 0b010 == 0,
            active_low: flags & 0b100 != 0,
        })
    })
}
