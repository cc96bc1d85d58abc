//! The file system: the packed files, which stay in the image, and `/tmp`, which is in the heap.

mod handle;
mod node;
mod tree;

pub use handle::Handle;
pub use node::{Contents, Node};
pub use tree::{Place, absolute, change_folder, init, read_text, working_folder};
