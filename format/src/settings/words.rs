//! Words on a command line: white space parts them, except between double quotes.

use super::error::{Error, Problem};
use alloc::string::String;
use core::iter;

/// Writes one setting as a word that survives on a command line, whatever its value holds.
pub fn encode(key: &str, value: &str) -> String {
    let quoted: bool = value.contains(|character: char| is_space(character) || character == '"');
    let mut word: String = [key, "="].concat();
    if !quoted {
        return word + value;
    }
    word.push('"');
    for character in value.chars() {
        if matches!(character, '"' | '\\') {
            word.push('\\');
        }
        word.push(character);
    }
    word + "\""
}

/// The words of `text`, without their quotes. Between quotes, a backslash keeps what follows.
pub(super) fn split(mut text: &str) -> impl Iterator<Item = Result<String, Error>> {
    iter::from_fn(move || {
        text = text.trim_start_matches(is_space);
        (!text.is_empty()).then(|| take_word(&mut text))
    })
}

fn take_word(text: &mut &str) -> Result<String, Error> {
    let mut word = String::new();
    let mut quoted = false;
    let mut characters: core::str::Chars<'_> = text.chars();
    while let Some(character) = characters.next() {
        match character {
            '"' => quoted = !quoted,
            '\\' if quoted => word.extend(characters.next()),
            _ if is_space(character) && !quoted => break,
            _ => word.push(character),
        }
    }
    *text = characters.as_str();
    if quoted {
        let key: &str = word.split('=').next().unwrap_or_default();
        return Err(Error::new(key, Problem::OpenQuote));
    }
    Ok(word)
}

fn is_space(character: char) -> bool {
    character.is_ascii_whitespace()
}
