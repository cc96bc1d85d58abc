//! Calls a function that Eyot lacks, and so must not link.

fn main() {
    // SAFETY: it takes no arguments.
    println!("{}", unsafe { libc::vhangup() });
}
