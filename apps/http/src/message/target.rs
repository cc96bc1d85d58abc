//! The target of a request (RFC 9112 §3.2), and the path in the site that it names.

use super::status::Status;
use super::syntax::{after_prefix, split_once};
use alloc::vec::Vec;

pub struct Target<'a> {
    /// As the client spelt it; it starts with a slash.
    pub path: &'a [u8],
    /// Whatever follows the path.
    rest: &'a [u8],
    /// Whether the path has a percent sign.
    pub is_encoded: bool,
}

impl<'a> Target<'a> {
    /// Reads the origin form or the absolute form.
    #[inline]
    pub fn parse(target: &'a [u8]) -> Result<Self, Status> {
        let local: &[u8] = match target {
            [b'/', ..] => target,
            _ => split_absolute(target).ok_or(Status::BadRequest)?.1,
        };
        let mut is_encoded = false;
        let end: Option<usize> = local.iter().position(|&byte| {
            is_encoded |= byte == b'%';
            matches!(byte, b'?' | b'#')
        });
        let (path, rest): (&[u8], &[u8]) = local.split_at(end.unwrap_or(local.len()));
        Ok(Self {
            path: if path.is_empty() { b"/" } else { path },
            rest,
            is_encoded,
        })
    }

    /// The query with its question mark, or nothing.
    #[inline(never)]
    pub fn query(&self) -> &'a [u8] {
        split_once(self.rest, b'#').map_or(self.rest, |(query, _)| query)
    }

    /// Writes the path to `out`, decoded, with no empty or dot segments (RFC 3986 §5.2.4).
    pub fn normalise(&self, out: &mut Vec<u8>) -> Result<(), Status> {
        out.clear();
        out.push(b'/');
        let mut bytes: core::slice::Iter<'_, u8> = self.path[1..].iter();
        while let Some(&byte) = bytes.next() {
            let byte: u8 = match byte {
                b'%' => unescape(&mut bytes).ok_or(Status::BadRequest)?,
                _ => byte,
            };
            if byte == b'/' {
                resolve_dots(out)?;
            }
            if byte != b'/' || !out.ends_with(b"/") {
                out.push(byte);
            }
        }
        resolve_dots(out)
    }
}

/// The authority of a target in the absolute form, and what follows it.
pub fn split_absolute(target: &[u8]) -> Option<(&[u8], &[u8])> {
    let rest: &[u8] =
        after_prefix(target, "http://").or_else(|| after_prefix(target, "https://"))?;
    let end: Option<usize> = rest.iter().position(|byte| b"/?#".contains(byte));
    let (authority, local): (&[u8], &[u8]) = rest.split_at(end.unwrap_or(rest.len()));
    is_authority(authority).then_some((authority, local))
}

/// Whether `text` is made of what a host and port may hold (RFC 3986 §3.2.2).
#[inline]
pub fn is_authority(text: &[u8]) -> bool {
    static ALLOWED: [bool; 256] = {
        let mut allowed: [bool; 256] = [false; 256];
        let mut byte: u8 = 0;
        while byte < 128 {
            allowed[byte as usize] = is_plain(byte) || matches!(byte, b'%' | b'[' | b']');
            byte += 1;
        }
        allowed
    };
    !text.is_empty() && text.iter().all(|&byte| ALLOWED[usize::from(byte)])
}

/// Unreserved, a sub-delimiter or a colon (RFC 3986 §2).
const fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric()
        || matches!(
            byte,
            b'!' | b'$' | b'&'..=b'.' | b':' | b';' | b'=' | b'_' | b'~'
        )
}

/// Whether `byte` may stand for itself in a path.
pub fn is_path_byte(byte: u8) -> bool {
    is_plain(byte) || matches!(byte, b'/' | b'@')
}

/// Whether `byte` may be copied from a client's path, which is already encoded.
pub fn is_encoded_path_byte(byte: u8) -> bool {
    byte == b'%' || is_path_byte(byte)
}

/// Whether `byte` may be copied from a client's query, which is already encoded.
pub fn is_query_byte(byte: u8) -> bool {
    byte.is_ascii_graphic() && !matches!(byte, b'"' | b'<' | b'>')
}

/// The byte that the next two digits stand for. No name holds a NUL.
fn unescape(bytes: &mut core::slice::Iter<'_, u8>) -> Option<u8> {
    let mut digit = || -> Option<u32> { char::from(*bytes.next()?).to_digit(16) };
    Some((digit()? * 16 + digit()?) as u8).filter(|&byte| byte != 0)
}

/// Acts on the last segment of `path` if it is `.` or `..`.
#[inline(never)]
fn resolve_dots(path: &mut Vec<u8>) -> Result<(), Status> {
    if path.ends_with(b"/.") {
        path.pop();
    } else if let Some(folder) = path.strip_suffix(b"/..") {
        let parent: Option<usize> = folder.iter().rposition(|&byte| byte == b'/');
        path.truncate(parent.ok_or(Status::BadRequest)? + 1);
    }
    Ok(())
}

/// `authority` without its port or a final dot. An IPv6 address ends in a bracket.
pub fn host_name(authority: &[u8]) -> &[u8] {
    let name: &[u8] = match authority.iter().rposition(|byte| !byte.is_ascii_digit()) {
        Some(colon) if authority[colon] == b':' => &authority[..colon],
        _ => authority,
    };
    name.strip_suffix(b".").unwrap_or(name)
}
