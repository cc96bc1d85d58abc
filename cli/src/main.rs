//! The `eyot` command: packs images and starts VMs.

#![forbid(unsafe_code)]

fn main() {}
