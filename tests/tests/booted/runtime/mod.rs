//! The kernel's event loop, sockets, metrics and stop, and its TCP against that of Linux.

mod addresses;
mod bbr;
mod client;
mod echo;
mod fast_open;
mod faults;
mod floods;
mod guide;
mod metrics;
mod mixtures;
mod overload;
mod peer;
mod recovery;
mod settings;
mod soak;
mod sockets;
mod stop;
pub mod support;
mod timers;
