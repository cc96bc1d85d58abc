//! Chooses an encoding by Accept-Encoding (RFC 9110 §12.5.3).

use crate::message::syntax::{after_prefix, decimal, split_once};
use crate::message::{Fields, Name};
use eyot_format::site::{Encoding, File, Representation};

/// The weight that a client gives each coding that it names, in thousandths.
#[derive(Default)]
struct Weights {
    identity: Option<u16>,
    gzip: Option<u16>,
    brotli: Option<u16>,
    others: Option<u16>,
}

/// The representation that the client likes best. Among equals brotli comes first, then gzip.
///
/// A client that accepts none of them gets the file as it is, as from nginx.
#[inline]
pub fn choose(
    file: &File<'static>,
    fields: &Fields<'_>,
    is_for_range: bool,
) -> Representation<'static> {
    if !fields.has(Name::AcceptEncoding) {
        return file.identity();
    }
    choose_encoded(file, fields, is_for_range).unwrap_or(file.identity())
}

/// [`choose`] as a call, for wherever size matters more than speed.
#[inline(never)]
pub fn choose_outlined(
    file: &File<'static>,
    fields: &Fields<'_>,
    is_for_range: bool,
) -> Representation<'static> {
    choose(file, fields, is_for_range)
}

#[inline(never)]
fn choose_encoded(
    file: &File<'static>,
    fields: &Fields<'_>,
    is_for_range: bool,
) -> Option<Representation<'static>> {
    let gzip: Option<Representation<'static>> = file.encoded(Encoding::Gzip);
    let brotli: Option<Representation<'static>> = file.encoded(Encoding::Brotli);
    gzip.or(brotli)?;
    let mut weights = Weights::default();
    fields.each_member(Name::AcceptEncoding, |member| weights.add(member));
    let weight = |named: Option<u16>| -> u16 { named.or(weights.others).unwrap_or(0) };
    // Few clients can decode a part of a compressed stream, whatever they say of a whole one.
    if is_for_range && weights.identity.or(weights.others) != Some(0) {
        return None;
    }
    let gzip_weight: u16 = gzip.map_or(0, |_| weight(weights.gzip));
    let brotli_weight: u16 = brotli.map_or(0, |_| weight(weights.brotli));
    let best: u16 = gzip_weight.max(brotli_weight);
    if best == 0 || best < weight(weights.identity) {
        None
    } else if best == brotli_weight {
        brotli
    } else {
        gzip
    }
}

impl Weights {
    fn add(&mut self, member: &[u8]) {
        let (coding, weight): (&[u8], u16) = match split_once(member, b';') {
            Some((coding, parameter)) => (coding.trim_ascii(), quality(parameter).unwrap_or(0)),
            None => (member, 1000),
        };
        let is = |name: &[u8]| -> bool { coding.eq_ignore_ascii_case(name) };
        let slot: &mut Option<u16> = match coding.len() {
            1 if is(b"*") => &mut self.others,
            2 if is(b"br") => &mut self.brotli,
            4 if is(b"gzip") => &mut self.gzip,
            6 if is(b"x-gzip") => &mut self.gzip,
            8 if is(b"identity") => &mut self.identity,
            _ => return,
        };
        *slot = Some(weight);
    }
}

/// Reads `q=0.5` (RFC 9110 §12.4.2).
fn quality(parameter: &[u8]) -> Option<u16> {
    let number: &[u8] = after_prefix(parameter.trim_ascii(), "q=")?;
    let (whole, fraction): (&[u8], &[u8]) = split_once(number, b'.').unwrap_or((number, b""));
    let mut digits: [u8; 4] = *b"0000";
    [digits[0]] = *whole.as_array()?;
    (digits[1..].get_mut(..fraction.len())?).copy_from_slice(fraction);
    let thousandths: u16 = decimal(&digits)? as u16;
    (thousandths <= 1000).then_some(thousandths)
}
