//! Shows how far packing has got: one line redrawn on a terminal, an occasional line in a log.

use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// A site that packs sooner than this shows nothing.
const QUIET: Duration = Duration::from_millis(300);
const TERMINAL_PERIOD: Duration = Duration::from_millis(100);
const LOG_PERIOD: Duration = Duration::from_secs(3);
const CLEAR_LINE: &str = "\r\x1b[K";

pub struct Progress {
    files: usize,
    bytes: u64,
    terminal: bool,
    done: Mutex<Done>,
}

struct Done {
    files: usize,
    bytes: u64,
    next_report: Instant,
    on_screen: bool,
}

impl Progress {
    pub fn new(files: usize, bytes: u64) -> Self {
        Self {
            files,
            bytes,
            terminal: io::stderr().is_terminal(),
            done: Mutex::new(Done {
                files: 0,
                bytes: 0,
                next_report: Instant::now() + QUIET,
                on_screen: false,
            }),
        }
    }

    pub fn advance(&self, files: usize, bytes: u64) {
        let Ok(mut done) = self.done.lock() else {
            return;
        };
        done.files += files;
        done.bytes += bytes;
        let now = Instant::now();
        if now < done.next_report {
            return;
        }
        let (start, end, period): (&str, &str, Duration) = match self.terminal {
            true => (CLEAR_LINE, "", TERMINAL_PERIOD),
            false => ("", "\n", LOG_PERIOD),
        };
        done.next_report = now + period;
        done.on_screen = self.terminal;
        let mebibytes = |bytes: u64| -> f64 { bytes as f64 / f64::from(1 << 20) };
        show(&format!(
            "{start}eyot: packing: {} of {} files, {:.1} of {:.1} MiB{end}",
            done.files,
            self.files,
            mebibytes(done.bytes),
            mebibytes(self.bytes)
        ));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.done.get_mut().is_ok_and(|done| done.on_screen) {
            show(CLEAR_LINE);
        }
    }
}

/// Packing is still of use when nobody can be shown its progress.
fn show(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}
