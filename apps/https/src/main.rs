//! The HTTPS appliance. It is a native app that also links `std`, for rustls and `h2`.

#![no_main]

#[cfg(eyot_std)]
#[global_allocator]
static ALLOCATOR: eyot_https::Allocator = eyot_https::Allocator;

eyot_kernel::main!(eyot_https::run);
