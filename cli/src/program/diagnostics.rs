//! Reads the linker's complaints, which rustc buries in a page of arguments.

use std::collections::{BTreeMap, BTreeSet};

/// Why linking failed, if a message of rustc's gives a reason that is known.
pub fn explain(message: &str) -> Option<String> {
    if message.contains("duplicate symbol: ") && message.contains("/libc.a") {
        return Some("links the host's C library, which cannot run on Eyot; see which build script asks for it".into());
    }
    missing_symbols(message).map(|lines| format!("needs C functions that Eyot lacks:{lines}"))
}

/// A line for each missing symbol, with the crates that want it.
fn missing_symbols(message: &str) -> Option<String> {
    let mut wanted: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
    for complaint in message.split("undefined symbol: ").skip(1) {
        let mut lines = complaint.lines();
        let references = lines
            .clone()
            .skip(1)
            .map_while(|line| Some(line.split_once(">>>")?.1));
        wanted
            .entry(lines.next()?.trim())
            .or_default()
            .extend(references.filter_map(crate_of));
    }
    // GNU's linker, which a distribution's Rust may use, words it like this.
    for complaint in message.split("undefined reference to `").skip(1) {
        wanted.entry(complaint.split('\'').next()?).or_default();
    }
    let line =
        |(symbol, crates): (&&str, &BTreeSet<&str>)| match Vec::from_iter(crates.iter().copied())
            .join(", ")
        {
            crates if crates.is_empty() => format!("\n  {symbol}"),
            crates => format!("\n  {symbol}, wanted by {crates}"),
        };
    (!wanted.is_empty()).then(|| wanted.iter().map(line).collect())
}

/// The crate of the archive that `reference` names, or else that of its function.
fn crate_of(reference: &str) -> Option<&str> {
    if let Some((_, archive)) = reference.split_once(" in archive ") {
        let name: &str = archive.rsplit('/').next()?.strip_prefix("lib")?;
        return name.split(['-', '.']).next();
    }
    let (path, _) = reference.rsplit_once(":(")?.1.split_once("::")?;
    path.rsplit(['<', ' ', '&', '$']).next()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crate_is_told_by_its_archive_or_by_its_function() {
        let message = "error: linking with `cc` failed
  = note: rust-lld: error: undefined symbol: ptrace
          >>> referenced by spy.c
          >>>               spy.o:(watch) in archive /t/deps/libspy_sys-12ab.rlib
          >>> referenced by app.1-cgu.0
          >>>               /t/deps/app-34.o:(<nix::Tracer as core::Drop>::drop)

          rust-lld: error: undefined symbol: mount
          >>> referenced by app.1-cgu.0
          >>>               /t/deps/app-34.o:(main)";
        assert_eq!(
            missing_symbols(message).unwrap(),
            "\n  mount\n  ptrace, wanted by nix, spy_sys"
        );
        let by_gnu = "app.rs:5:(.text+0x9): undefined reference to `mount'";
        assert_eq!(missing_symbols(by_gnu).unwrap(), "\n  mount");
        assert_eq!(missing_symbols("error: mismatched types"), None);
    }
}
