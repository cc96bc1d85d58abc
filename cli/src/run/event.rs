//! What other threads report to the supervisor.

use std::io;
use std::net::SocketAddr;
use std::process::ExitStatus;

use super::launch::Launch;
use super::url::AppUrl;

#[derive(Debug)]
pub enum Event {
    /// From the VM whose VMM has this process id.
    Vm(u32, VmEvent),
    CommandEnded(io::Result<ExitStatus>),
    Signal(i32),
    /// `--watch` has packed a new image.
    Packed(Box<Launch>),
    /// The relay has passed on all that the VM sent.
    Drained,
}

#[derive(Debug)]
pub enum VmEvent {
    Listening(SocketAddr),
    Answered(AppUrl),
    /// With the status that the guest's log gives: zero unless it has a fatal error.
    Ended {
        guest_status: u8,
    },
}
