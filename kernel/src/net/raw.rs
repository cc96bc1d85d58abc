//! The stack itself, for a layer that keeps sockets of its own.

use super::{announce, layer};
use core::net::IpAddr;
use eyot_net::{Event, Stack};

/// Lends the stack to `action`, which must make no other socket call.
#[inline]
pub fn with_stack<R>(action: impl FnOnce(&mut Stack) -> R) -> R {
    layer::with(|layer| action(&mut layer.stack))
}

/// Shows `observer` every event of the stack. It runs while the stack is lent.
pub fn observe_events(observer: fn(Event)) {
    layer::OBSERVER.set(Some(observer));
}

/// Keeps a stopping guest up, as an open stream does, until the result is called.
pub fn hold_stop() -> impl FnOnce() {
    layer::with(|layer| layer.streams += 1);
    || layer::with(|layer| layer.streams -= 1)
}

/// How often the VM has been paused, cloned or moved.
pub fn resume_count() -> u32 {
    layer::RESUME_COUNT.get()
}

/// Logs the `ready` line, if this is the first port.
pub fn announce_listening(address: Option<IpAddr>, port: u16) {
    announce::listening(address, port);
}
