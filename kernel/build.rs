//! Lets the linker find `eyot.ld`, so that an app's crate needs no script of its own.

fn main() {
    // Cargo keeps this script's output even if the source moves, so it must not name the source.
    let folder: String = std::env::var("OUT_DIR").expect("Cargo names the folder");
    std::fs::copy("link/eyot.ld", format!("{folder}/eyot.ld")).expect("the folder is writable");
    println!("cargo::rustc-link-search={folder}");
    println!("cargo::rerun-if-changed=link/eyot.ld");
    println!("cargo::rustc-check-cfg=cfg(eyot_guest, eyot_std, fuzzing)");
}
