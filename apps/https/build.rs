//! Links the guest with the C library's script, which has thread-local storage and constructors.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(eyot_std)");
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-changed=no-unwinding.ld");
    if std::env::var_os("CARGO_CFG_EYOT_STD").is_some() {
        let folder: &str = env!("CARGO_MANIFEST_DIR");
        println!("cargo::rustc-link-arg-bins=-T{folder}/no-unwinding.ld");
        println!("cargo::rustc-link-arg-bins=-Tprogram.ld");
    }
}
