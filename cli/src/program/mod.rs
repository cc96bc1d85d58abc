//! Ordinary Rust programs, which are linked against Eyot's C library.

mod binary;
mod build;
mod diagnostics;
mod library;
mod options;
mod roots;

pub use binary::Binary;
pub use build::build;
pub use options::ProgramOptions;
pub use roots::{ca_bundle, mentions_roots};
