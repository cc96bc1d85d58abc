//! What is wrong with a setting, in one line.

use alloc::string::String;
use core::fmt;

/// A setting that cannot be used. Its message names the key and says what would do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    key: String,
    problem: Problem,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Problem {
    UnknownKey {
        nearest: &'static str,
    },
    NoValue,
    OpenQuote,
    WrongValue {
        value: String,
        expects: &'static str,
    },
}

impl Error {
    pub(super) fn new(key: &str, problem: Problem) -> Self {
        let key: String = key.into();
        Self { key, problem }
    }
}

/// Shows what the user typed, except for characters that would break the line.
struct OneLine<'a>(&'a str);

impl fmt::Display for OneLine<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| {
            let shown: char = if character.is_control() {
                '?'
            } else {
                character
            };
            fmt::Write::write_char(formatter, shown)
        })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key: OneLine<'_> = OneLine(&self.key);
        match &self.problem {
            Problem::UnknownKey { nearest } => write!(
                formatter,
                "unknown setting `{key}`; the nearest is `{nearest}`"
            ),
            Problem::NoValue => write!(formatter, "setting `{key}` has no value; write KEY=VALUE"),
            Problem::OpenQuote => write!(formatter, "setting `{key}` lacks a closing quote"),
            Problem::WrongValue { value, expects } => write!(
                formatter,
                "setting `{key}` cannot be `{}`; it takes {expects}",
                OneLine(value)
            ),
        }
    }
}

impl core::error::Error for Error {}
