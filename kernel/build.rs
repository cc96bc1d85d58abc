//! Lets the linker find `eyot.ld`, so that an app's crate needs no script of its own.

fn main() {
    let folder: String = std::env::var("CARGO_MANIFEST_DIR").expect("Cargo names the folder");
    println!("cargo::rustc-link-search={folder}/link");
    println!("cargo::rerun-if-changed=link/eyot.ld");
    println!("cargo::rustc-check-cfg=cfg(eyot_guest, fuzzing)");
}
