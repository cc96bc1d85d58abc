//! What the fuzz targets share.

#[path = "../../net/tests/ip/play/mod.rs"]
mod play;
#[path = "../../net/tests/ip/samples.rs"]
pub mod samples;
#[path = "../../net/tests/ip/wire.rs"]
pub mod wire;

pub use play::{Node, Script, dhcpv6, two_stacks};

/// A small site archive with every kind of entry.
pub const SITE: &[u8] = include_bytes!("../../format/tests/fixtures/format-1.site");
/// One with attributes, rules and a named site.
pub const EXTENDED_SITE: &[u8] =
    include_bytes!("../../format/tests/fixtures/format-1-extended.site");
