//! Declares the setting under which the smoltcp guest is linked for a bare VM.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(bare)");
    println!("cargo::rerun-if-changed=guest.ld");
}
