//! Memory for data in transit: one budget, a pool of blocks, and references into them.

mod chunk;
mod pool;
mod room;

pub use chunk::Chunk;
pub use pool::MemoryUse;
pub(crate) use pool::Pool;
pub(crate) use room::{Room, try_copy};
