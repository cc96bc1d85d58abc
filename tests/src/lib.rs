//! A harness for booting images and talking to them from the host's Linux.
//!
//! ```no_run
//! use eyot_tests::*;
//!
//! let network = require!(Network::new());
//! let _vm = Vm::new(Image::welcome()).tap(network.tap()).set(STATIC4).boot();
//! assert_eq!(get((GUEST4, 80), "/").status, 200);
//! ```
//!
//! Helpers panic with an explanation when they fail. Those that depend on what the machine offers
//! return [`Skip`] instead, for [`require!`]. Everything is cleaned up when it is dropped.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod capture;
mod client;
mod command;
mod image;
mod network;
mod outside;
mod package;
mod process;
mod program;
mod qmp;
mod relay;
mod scratch;
mod skip;
mod vm;
mod wait;

pub use capture::{Capture, Direction, Frame};
pub use client::{Reply, connect, connect_once, get, pattern, request};
pub use command::{output, run, sh};
pub use image::{
    Image, cargo, compile, eyot, eyot_path, target, without_package_variables, workspace,
};
pub use network::{GUEST4, GUEST6, HOST4, HOST6, Network, STATIC4, STATIC6};
pub use nix::sys::signal::Signal;
pub use outside::outside;
pub use package::{Unpacked, unpack};
pub use process::Process;
pub use program::Program;
pub use relay::{LongPath, Relay, RelayCounts};
pub use scratch::Scratch;
pub use skip::{Skip, kvm, tool};
pub use vm::{Vm, VmBuilder};
pub use wait::{WAIT_TIMEOUT, wait_until};
