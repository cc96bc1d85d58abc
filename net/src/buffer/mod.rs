//! Memory for data in transit: one budget, a pool of blocks, and references into them.

mod chunk;
mod deque;
mod fallible;
mod pool;

pub use chunk::Chunk;
pub(crate) use deque::LazyDeque;
pub(crate) use fallible::{TryGrow, try_copy};
pub(crate) use pool::Pool;
