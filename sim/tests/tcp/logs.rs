//! Counts what the stack logs, for each test's thread by itself.

use log::{LevelFilter, Log, Metadata, Record};
use std::cell::Cell;

thread_local!(static WARNINGS: Cell<usize> = const { Cell::new(0) });

struct Counter;

impl Log for Counter {
    fn enabled(&self, _: &Metadata) -> bool {
        true
    }

    fn log(&self, _: &Record) {
        WARNINGS.set(WARNINGS.get() + 1);
    }

    fn flush(&self) {}
}

/// How many warnings or errors `work` logs.
pub fn count_warnings(work: impl FnOnce()) -> usize {
    // Only the first call installs it, and that is enough.
    let _ = log::set_logger(&Counter);
    log::set_max_level(LevelFilter::Warn);
    WARNINGS.set(0);
    work();
    WARNINGS.get()
}
