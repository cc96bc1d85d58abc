//! What the `eyot` command writes into an image and the guest reads, defined once for both.

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;

#[doc(hidden)]
pub mod credentials;
#[doc(hidden)]
pub mod files;
pub mod payload;
pub mod settings;
pub mod site;
#[doc(hidden)]
pub mod state;
