//! Reads a file of rules however an editor saved it, and names the line of whatever is wrong.

use anyhow::{Result, anyhow};
use std::path::Path;

/// Why a line gives no rule.
pub enum Problem {
    /// It stops the packing.
    Mistake(String),
    /// It may work on another host. It is passed over, with a note.
    Unsupported(String),
}

/// A line that is neither blank nor a comment, trimmed.
pub struct Line {
    pub number: usize,
    pub text: String,
}

/// A file of rules, and the notes that it has given rise to.
pub struct RuleFile<'a> {
    pub path: &'a Path,
    pub notes: &'a mut Vec<String>,
}

impl RuleFile<'_> {
    /// `None` if the line is passed over.
    pub fn check<T>(&mut self, line: usize, outcome: Result<T, Problem>) -> Result<Option<T>> {
        let path: std::path::Display<'_> = self.path.display();
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(Problem::Mistake(cause)) => Err(anyhow!("{path}, line {line}: {cause}")),
            Err(Problem::Unsupported(cause)) => {
                (self.notes).push(format!("{path}, line {line} is ignored: {cause}"));
                Ok(None)
            }
        }
    }
}

pub fn lines(bytes: &[u8]) -> Vec<Line> {
    let text: String = decode(bytes).replace("\r\r\n", "\n").replace("\r\n", "\n");
    let mut lines: Vec<Line> = Vec::new();
    for (number, text) in (1..).zip(text.split(['\n', '\r'])) {
        // Files that were joined have a byte-order mark within, and DOS ends one with Ctrl-Z.
        let text: &str = text.trim_matches(|character: char| {
            character.is_whitespace() || matches!(character, '\u{feff}' | '\u{200b}' | '\x1a')
        });
        if !text.is_empty() && !text.starts_with('#') {
            let text: String = text.into();
            lines.push(Line { number, text });
        }
    }
    lines
}

/// Refuses what could not be decoded, and what would break a line of a response.
pub fn check_characters(text: &str) -> Result<(), Problem> {
    const MAX_LINE: usize = 16 << 10;
    let cause: String = if text.contains(char::REPLACEMENT_CHARACTER) {
        "this is not UTF-8; save the file as UTF-8".into()
    } else if let Some(control) = text
        .chars()
        .find(|&found| found.is_control() && found != '\t')
    {
        format!("it holds the control character {control:?}; remove that")
    } else if text.len() > MAX_LINE {
        format!("it is longer than {MAX_LINE} bytes, the limit of a line")
    } else {
        return Ok(());
    };
    Err(Problem::Mistake(cause))
}

/// The words of a line, up to one that starts a comment.
pub fn words(line: &str) -> Vec<&str> {
    let words = line.split_whitespace();
    words.take_while(|word| !word.starts_with('#')).collect()
}

/// UTF-16 shows itself by a byte-order mark, or else by the zero half of an ASCII character.
fn decode(bytes: &[u8]) -> String {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xFF, 0xFE, ..] | [_, 0, ..] => u16::from_le_bytes,
        [0xFE, 0xFF, ..] | [0, _, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units)
}
