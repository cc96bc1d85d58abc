//! A TCP/IP stack, from Ethernet to TCP, that does no I/O and reads no clock.

#![no_std]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;
#[cfg(test)]
extern crate std;

mod buffer;
mod counters;
mod device;
mod error;
mod secret;
pub mod tcp;
mod time;
mod transport;

pub use buffer::{Chunk, MemoryUse};
pub use device::{ChecksumRequest, Device, Frame, Offloads, Received, SegmentationRequest};
pub use error::Error;
pub use time::Instant;
pub use transport::{IcmpError, SourceRoute};
