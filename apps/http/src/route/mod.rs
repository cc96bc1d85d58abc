//! Decides what a request gets: which site, which file, which of its encodings, and how much of it.

mod builder;
mod caching;
mod conditions;
mod hosts;
mod location;
mod negotiate;
mod overrides;
mod range;
mod resolve;
mod responder;
mod router;
mod select;

pub use hosts::NoFallback;
pub use overrides::Override;
pub use router::{Router, Scratch};
