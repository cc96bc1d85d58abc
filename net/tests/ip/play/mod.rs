//! Bytes as a script for a live stack. The fuzzer and the seeded tests share this.

mod dhcpv6;
mod node;
mod script;
mod two_stacks;

pub use dhcpv6::dhcpv6;
pub use node::Node;
pub use script::Script;
pub use two_stacks::two_stacks;
