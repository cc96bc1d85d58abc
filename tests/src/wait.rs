//! Waiting for a condition, since no test may depend on how fast the machine is.

use std::thread;
use std::time::{Duration, Instant};

/// How long any one wait lasts before the test fails. It allows for a heavily loaded machine.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(90);

/// Polls `condition` until it holds. Panics, naming `what`, when [`WAIT_TIMEOUT`] runs out.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for_value(what, || condition().then_some(()));
}

#[track_caller]
pub(crate) fn wait_for_value<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(start.elapsed() < WAIT_TIMEOUT, "gave up waiting for {what}");
        thread::sleep(
            (start.elapsed() / 8).clamp(Duration::from_millis(1), Duration::from_millis(100)),
        );
    }
}
