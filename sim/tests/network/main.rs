//! Two whole stacks, over simulated links.

mod bbr;
mod experiments;
mod middleboxes;
mod random_use;
