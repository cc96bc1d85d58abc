//! Links the guest with the C library's script, which has thread-local storage and constructors.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(eyot_std)");
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var_os("CARGO_CFG_EYOT_STD").is_some() {
        println!("cargo::rustc-link-arg-bins=-Tprogram.ld");
    }
}
