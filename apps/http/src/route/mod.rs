//! Decides what a request gets: which file, which of its encodings, and how much of it.

mod builder;
mod conditions;
mod negotiate;
mod range;
mod router;

pub use router::{NoFallback, Router, Scratch};
