//! What the fuzz targets share.

mod node;
#[path = "../../net/tests/ip/samples.rs"]
pub mod samples;
mod script;
#[path = "../../net/tests/ip/wire.rs"]
pub mod wire;

pub use node::Node;
pub use script::Script;

/// A small site archive with every kind of entry.
pub const SITE: &[u8] = include_bytes!("../../format/tests/fixtures/format-1.site");
