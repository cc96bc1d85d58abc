//! Where a redirect or a rewrite leads.
//!
//! Whatever a request puts in a Location is percent-encoded, so it can neither end the field nor
//! start another part of the URL.

use crate::buffer::Buffer;
use crate::message::target::{Target, is_encoded_path_byte, is_path_byte, is_query_byte};
use eyot_format::site::rules::{Captures, Piece, Rule};

/// A rule of `_redirects`, and what its wildcards matched.
pub struct Matched<'p> {
    pub rule: Rule<'static>,
    pub captures: Captures<'p>,
}

impl Matched<'_> {
    /// The length of the rule's target for a request with `query`, before any escapes.
    #[inline(never)]
    pub fn length(&self, query: &[u8]) -> usize {
        let pieces = Piece::all_of(&self.rule);
        pieces.map(|piece| self.text(piece, query).len()).sum()
    }

    /// Appends the target of a redirect, for a request with `query`.
    pub fn write_location(&self, query: &[u8], out: &mut Buffer) {
        for piece in Piece::all_of(&self.rule) {
            let text: &[u8] = after_slash(self.text(piece, query), out);
            match (piece, text) {
                (Piece::Text(_), _) => out.push(text),
                (Piece::Capture(_), _) => out.push_escaped(text, "%", is_path_byte),
                (Piece::QueryCapture(_), _) => out.push_escaped(text, "%", is_value_byte),
                (Piece::Query(separator), [b'?', parameters @ ..]) if !parameters.is_empty() => {
                    out.push([separator]);
                    out.push_escaped(parameters, "%", is_query_byte);
                }
                (Piece::Query(_), _) => {}
            }
        }
    }

    /// Appends the path in the site that a rewrite leads to.
    pub fn write_path(&self, out: &mut Buffer) {
        for piece in Piece::all_of(&self.rule) {
            out.push(after_slash(self.text(piece, b""), out));
        }
    }

    fn text<'t>(&'t self, piece: Piece<'t>, query: &'t [u8]) -> &'t [u8] {
        match piece {
            Piece::Text(text) => text,
            Piece::Capture(number) | Piece::QueryCapture(number) => {
                (self.captures.get(usize::from(number)).copied()).unwrap_or_default()
            }
            Piece::Query(_) => query,
        }
    }
}

/// Pieces never join into `//`, with which a local target would name another host.
#[inline(never)]
fn after_slash<'t>(mut text: &'t [u8], out: &Buffer) -> &'t [u8] {
    while let ([.., b'/'], [b'/', rest @ ..]) = (out.text(), text) {
        text = rest;
    }
    text
}

/// Whether `byte` may stand for itself in the value of a query's parameter.
fn is_value_byte(byte: u8) -> bool {
    is_path_byte(byte) && !matches!(byte, b'&' | b'+' | b';' | b'=')
}

/// Appends the location of the folder that `target` names without its final slash.
///
/// It is relative to the request, so it holds behind a proxy that changes the scheme, host or
/// port, or strips a prefix.
pub fn write_folder(target: &Target<'_>, out: &mut Buffer) {
    let name: &[u8] = (target.path.rsplit(|&byte| byte == b'/').next()).unwrap_or_default();
    out.push("./");
    out.push_escaped(name, "%", is_encoded_path_byte);
    out.push("/");
    out.push_escaped(target.query(), "%", is_query_byte);
}
