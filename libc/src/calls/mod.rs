//! The C functions, one file for each family.
//!
//! A function that C declares as variadic, and that takes only integers and pointers, is defined
//! here with fixed arguments: the System V ABI passes both kinds alike.

pub mod environment;
pub mod netdb;
pub mod process;
pub mod pthread;
pub mod signal;
pub mod syscall;

mod descriptor;
mod directory;
mod error;
mod file;
mod keys;
mod linker;
mod locks;
mod math;
mod memory;
mod poll;
mod printf;
mod refused;
mod scanf;
mod socket;
mod sockopt;
mod state;
mod stdio;
mod stdlib;
mod string;
mod system;
mod time;
