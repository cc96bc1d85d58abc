//! The kernel's event loop, sockets, metrics and stop, and its TCP against that of Linux.

mod client;
mod echo;
mod faults;
mod floods;
mod guide;
mod metrics;
mod mixtures;
mod overload;
mod peer;
mod settings;
mod soak;
mod sockets;
mod stop;
pub mod support;
mod timers;
