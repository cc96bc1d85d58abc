//! Tests that cannot run on this machine, and why.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::PathBuf;
use std::{env, thread};

/// Why the current test goes no further in this process.
#[derive(Debug)]
pub enum Skip {
    /// The machine lacks something that the test needs.
    Because(String),
    /// The test has already run, and passed, in a child process with a namespace of its own.
    RanElsewhere,
}

impl Skip {
    /// Tells the user. It writes past the test runner, which hides the output of passing tests.
    /// With `EYOT_NO_SKIPS` set, the test fails instead.
    pub fn report(&self) {
        if let Self::Because(reason) = self {
            assert!(
                env::var_os("EYOT_NO_SKIPS").is_none(),
                "cannot run: {reason}"
            );
            let line: String = format!("skipped {}: {reason}\n", test_name());
            let _ = io::stderr().write_all(line.as_bytes());
        }
    }
}

/// Unwraps a `Result<T, Skip>`, or says why the test is skipped and returns from it.
#[macro_export]
macro_rules! require {
    ($requirement:expr) => {
        match $requirement {
            Ok(value) => value,
            Err(skip) => return $crate::Skip::report(&skip),
        }
    };
}

/// The test runner names each test's thread after the test.
pub(crate) fn test_name() -> String {
    thread::current().name().unwrap_or("main").to_owned()
}

/// Finds an installed program, in `PATH` or among the administrator's tools.
pub fn tool(name: &str) -> Result<PathBuf, Skip> {
    env::split_paths(&search_path())
        .map(|folder| folder.join(name))
        .find(|path| path.is_file())
        .ok_or_else(|| Skip::Because(format!("{name} is not installed")))
}

/// Debian leaves `sbin` out of an ordinary user's `PATH`.
pub(crate) fn search_path() -> String {
    format!("{}:/usr/sbin:/sbin", env::var("PATH").unwrap_or_default())
}

/// Checks that `/dev/kvm` opens. That does not mean that there is hardware behind it.
pub fn kvm() -> Result<(), Skip> {
    let opened = OpenOptions::new().read(true).write(true).open("/dev/kvm");
    opened
        .map(drop)
        .map_err(|error| Skip::Because(format!("/dev/kvm does not open: {error}")))
}
