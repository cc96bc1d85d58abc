//! PEM (RFC 7468), read as leniently as its §2 allows, and in the shapes that pasting gives it.

use base64::prelude::{BASE64_STANDARD, Engine};

/// The bytes on each line that is written.
const BYTES_PER_LINE: usize = 48;

pub struct Block {
    /// Such as `CERTIFICATE`.
    pub label: String,
    /// Where it begins, from 1.
    pub line: usize,
    pub contents: Result<Vec<u8>, Flaw>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    NoEnd,
    NotBase64,
    /// By the headers of RFC 1421.
    Encrypted,
}

/// The blocks of a file. Whatever is around them is passed over.
pub fn blocks(bytes: &[u8]) -> Vec<Block> {
    let text: String = decode_text(bytes);
    let mut parts = text.split("-----BEGIN ");
    let count_lines = |text: &str| -> usize { text.matches('\n').count() };
    let mut line: usize = 1 + parts.next().map_or(0, count_lines);
    let mut blocks: Vec<Block> = Vec::new();
    for part in parts {
        let (label, rest) = part.split_once("-----").unwrap_or_default();
        blocks.push(Block {
            label: label.trim().to_owned(),
            line,
            contents: decode_body(rest),
        });
        line += count_lines(part);
    }
    blocks
}

/// PowerShell's `>` writes UTF-16. Only ASCII matters here, so dropping the zero bytes decodes it.
fn decode_text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).replace('\0', "")
}

fn decode_body(rest: &str) -> Result<Vec<u8>, Flaw> {
    let (body, _) = rest.split_once("-----END ").ok_or(Flaw::NoEnd)?;
    if body.contains("Proc-Type:") && body.contains("ENCRYPTED") {
        return Err(Flaw::Encrypted);
    }
    // A copy from a JSON string has its line ends escaped.
    let mut body: String = body.replace("\\n", "").replace("\\r", "");
    body.retain(|character| !character.is_whitespace() && character != '\u{FEFF}');
    BASE64_STANDARD.decode(body).map_err(|_| Flaw::NotBase64)
}

/// One block, as text.
pub fn encode(label: &str, der: &[u8]) -> String {
    let mut text: String = format!("-----BEGIN {label}-----\n");
    for line in der.chunks(BYTES_PER_LINE) {
        BASE64_STANDARD.encode_string(line, &mut text);
        text.push('\n');
    }
    text + &format!("-----END {label}-----\n")
}
