//! How far a graceful stop has come. `stop` moves it on; sockets and `/healthz` read it.

use crate::machine::local::local;
use core::cell::Cell;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Running,
    /// `/healthz` fails, and all else goes on.
    Unhealthy,
    /// The app's listeners are closed, and its connections are finishing.
    Draining,
}

local! {
    static PHASE: Cell<Phase> = Cell::new(Phase::Running);
}

pub(crate) fn set(phase: Phase) {
    PHASE.set(phase);
}

/// Whether `/healthz` succeeds.
pub fn is_healthy() -> bool {
    PHASE.get() == Phase::Running
}

/// Whether the app should finish its work. Every task is woken when this turns true.
#[inline]
pub fn is_stopping() -> bool {
    PHASE.get() == Phase::Draining
}
