//! What `eyot` itself tells the user.

use std::fmt::Display;
use std::io::{self, Write};

/// Writes one line to standard error. A reader that has gone away must not end a running VM.
pub fn say(message: impl Display) {
    let _ = io::stderr().write_all(format!("eyot: {message}\n").as_bytes());
}
