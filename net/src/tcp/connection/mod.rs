//! One connection: its transmission control block (TCB), and the procedures that drive it.
//!
//! The [`Tcb`] is made of parts that each keep their own state: the state machine, a sender and a
//! receiver. RFC 9293 §3.10 has three kinds of event. The user's calls are methods of the TCB;
//! arriving segments go through `input` and `opening`; timeouts go through `timers`. None of them
//! sends anything. They leave work that `output` finds, so that one segment can answer a whole
//! batch of events.

mod handshake;
pub(super) mod input;
mod ip_info;
mod keep_alive;
pub(super) mod opening;
pub(super) mod output;
mod state;
pub(super) mod syn;
mod tcb;
pub(super) mod timers;

pub(super) use tcb::{Origins, Owner, Tcb, TimeWaitState};
