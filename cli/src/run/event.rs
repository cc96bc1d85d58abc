//! What other threads report to the supervisor.

use std::io;
use std::net::SocketAddr;
use std::process::ExitStatus;

use super::url::AppUrl;

#[derive(Debug)]
pub enum Event {
    Listening(Vec<SocketAddr>),
    Answered(AppUrl),
    CommandEnded(io::Result<ExitStatus>),
    Signal(i32),
    /// With whether the guest has logged a fatal error.
    VmEnded {
        guest_failed: bool,
    },
}
