//! Threads, which all run on the one CPU.

pub mod futex;
pub mod scheduler;
mod wait_list;

pub use wait_list::WaitList;
