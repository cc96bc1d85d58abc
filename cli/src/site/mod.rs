//! Packs folders into a site archive.

mod cache;
mod compress;
mod files;
mod limits;
mod listing;
mod media;
mod names;
mod options;
mod pack;
mod precompressed;
mod prepare;
mod progress;
mod rules;
mod scan;
mod source;
#[cfg(test)]
mod tests;
mod welcome;

pub use files::WorkingFolder;
pub use options::{NamedSite, SiteOptions, is_host};
pub use source::Source;
