//! Bytes as a script for a live stack. The fuzzer and the seeded tests share this.

mod node;
mod script;
mod two_stacks;

pub use node::Node;
pub use script::Script;
pub use two_stacks::two_stacks;
