//! The C library that Rust's prebuilt `std` is linked against. It calls the kernel directly.
//!
//! | Module | Job |
//! |---|---|
//! | `calls` | The C functions, one file for each family. They check arguments and set `errno` |
//! | `file`, `fs`, `net` | What a descriptor can name |
//! | `thread` | Threads, and the scheduler that runs them as one task of the kernel |
//! | `cpu` | Switching, preemption and stacks |
//! | `native` | For a native app that links `std`, and is built with `--cfg eyot_std` |
//!
//! The program's code may be preempted anywhere, and the library's nowhere: every call that
//! touches shared state runs inside [`gate::enter`]. See `docs/libc.md`.

#![no_std]
#![cfg_attr(eyot_std, allow(dead_code, reason = "a native app starts no program"))]

extern crate alloc;

mod abi;
mod calls;
mod cpu;
mod errno;
mod file;
mod fs;
mod gate;
mod heap;
pub mod native;
mod net;
mod random;
mod shared;
mod sorted;
mod start;
mod thread;
