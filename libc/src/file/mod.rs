//! What a descriptor names, and how a thread waits for it.

pub mod channel;
pub mod device;
pub mod epoll;
pub mod eventfd;
pub mod pipe;
pub mod table;

mod open;
mod waiters;

pub use open::{File, OpenFile};
pub use waiters::{ERR, Events, HUP, IN, OUT, RDHUP, Waiters, when};
