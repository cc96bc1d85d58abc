//! How handshakes end, for the metrics.

use eyot_kernel::metrics::{self, Counter};

#[derive(Clone, Copy)]
pub enum Outcome {
    Full,
    Resumed,
    /// One side sent an alert, or the client's messages were too long.
    Failed,
    /// The client closed or reset the connection.
    Abandoned,
    Timeout,
    /// It was given up for lack of memory.
    Shed,
    /// The client spoke plain HTTP.
    PlainHttp,
}

/// In the order of the variants.
static LABELS: [[(&str, &str); 1]; 7] = [
    [("outcome", "full")],
    [("outcome", "resumed")],
    [("outcome", "failed")],
    [("outcome", "abandoned")],
    [("outcome", "timeout")],
    [("outcome", "shed")],
    [("outcome", "plain_http")],
];
static COUNTERS: [Counter; LABELS.len()] = [const { Counter::new() }; _];

impl Outcome {
    pub fn count(self) {
        COUNTERS[self as usize].increment();
    }
}

pub fn register_metrics() {
    for (labels, counter) in LABELS.iter().zip(&COUNTERS) {
        metrics::register(
            "eyot_tls_handshakes_total",
            "TLS handshakes, by outcome.",
            labels,
            counter,
        );
    }
}
