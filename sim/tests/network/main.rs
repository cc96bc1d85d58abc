//! Two whole stacks, over simulated links.

mod experiments;
mod middleboxes;
mod random_use;
