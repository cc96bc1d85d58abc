//! Runs `eyot-net` in virtual time, for tests and experiments.

#![deny(unsafe_code)]
#![warn(missing_docs)]

pub mod experiments;
pub mod heap;
pub mod http2;
pub mod network;
pub mod packet;
pub mod pattern;
pub mod peer;
