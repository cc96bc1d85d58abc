//! What goes wrong in HTTP/2, for the metrics.

use eyot_kernel::metrics::{self, Counter};

#[derive(Clone, Copy)]
pub enum Incident {
    /// A connection ended because its client broke the protocol.
    ProtocolError,
    /// A connection ended because its client reset too many streams, or flooded it with frames.
    Flood,
    /// A stream was reset because it made no progress.
    StalledStream,
    /// A stream was refused because its connection holds too much.
    RefusedStream,
}

/// In the order of the variants.
static LABELS: [[(&str, &str); 1]; 4] = [
    [("reason", "protocol_error")],
    [("reason", "flood")],
    [("reason", "stalled_stream")],
    [("reason", "refused_stream")],
];
static COUNTERS: [Counter; LABELS.len()] = [const { Counter::new() }; _];

impl Incident {
    pub fn count(self) {
        COUNTERS[self as usize].increment();
    }
}

pub fn register_metrics() {
    let help: &str =
        "HTTP/2 connections and streams that the server ended with an error, by reason.";
    for (labels, counter) in LABELS.iter().zip(&COUNTERS) {
        metrics::register("eyot_http2_errors_total", help, labels, counter);
    }
}
