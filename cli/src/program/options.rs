//! `--bin`, `--env` and `--arg`.

use anyhow::{Context, Result};
use eyot_format::files::{ARGUMENT_KEY, VARIABLE_PREFIX};

#[derive(Debug, Default)]
pub struct ProgramOptions {
    pub binary: Option<String>,
    /// Each is `NAME=VALUE`.
    pub variables: Vec<String>,
    pub arguments: Vec<String>,
}

impl ProgramOptions {
    /// Whether there are options that only an ordinary program takes.
    pub fn needs_program(&self) -> bool {
        !(self.variables.is_empty() && self.arguments.is_empty())
    }

    /// The `KEY=VALUE` words that carry the variables and the arguments to the guest.
    pub fn settings(&self) -> Result<Vec<String>> {
        let is_name = |name: &str| {
            !name.is_empty()
                && name
                    .bytes()
                    .all(|byte| byte.is_ascii_graphic() && byte != b'"')
        };
        let variable = |word: &String| -> Result<String> {
            word.split_once('=')
                .filter(|(name, _)| is_name(name))
                .map(|_| format!("app.{VARIABLE_PREFIX}{word}"))
                .with_context(|| format!("--env cannot be `{word}`; it takes NAME=VALUE"))
        };
        let arguments = self
            .arguments
            .iter()
            .map(|word| Ok(format!("app.{ARGUMENT_KEY}={word}")));
        self.variables
            .iter()
            .map(variable)
            .chain(arguments)
            .collect()
    }
}
