//! `_redirects` and `_headers`, in the formats of Netlify and Cloudflare Pages.

mod compiled;
mod headers;
mod pattern;
mod redirects;
mod text;

pub use compiled::{FileRules, SiteRules};
