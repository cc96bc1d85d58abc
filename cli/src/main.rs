//! The `eyot` command: packs images and starts VMs.

#![forbid(unsafe_code)]

mod site;
fn main() {}
